"""Modified policy iteration that stops only once its error is proved small.

Let pi be greedy for V up to a slack s, and let the residual T_pi V - V lie in [-l, h] with l, h >= 0. Then

    V - l / (1 - gamma)  <=  V_pi  <=  V*  <=  V + (h + s) / (1 - gamma),

so V, V_pi and V* all agree within (l + h + s) / (1 - gamma), however V was reached. After the first safe step V only
rises, which rules out cycling among tied actions. Teams that never park try a shortcut, for as long as it helps.
"""

import math
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np

from rcsd_envs.arrays import EPSILON, Floats, Ints, flat_index
from rcsd_envs.limits import describe_count, fits_in_memory, require_at_most, require_memory
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.bellman.operators import Operators, memory_needed, state_actions
from rcsd_planners.bellman.shortcuts import shortcut_for
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.bellman.warm_start import first_guess
from rcsd_planners.budget import CALL

MAX_STATE_ACTIONS = 10**12
MAX_JOINT_ACTIONS = 2**31 - 1
_USUAL_BACKUPS = 20  # A solve takes about this many, whatever the discount.
_SETTLING_STEPS = 2
_PATIENCE = 20  # A shortcut is given up after so many idle steps,
_WORST_SETBACK = 1e3  # or if the residual grows by this factor.
_CEILINGS: weakref.WeakKeyDictionary[FactoredMDP, float] = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class FixedPoint:
    """Optimal values and actions by flat joint state. Both are within `error` of optimal, in every state."""

    values: Floats
    actions: Ints
    error: float
    backups: int

    def start_value(self, model: FactoredMDP) -> float:
        return float(self.values[flat_index(model.start, model.n_states)])


@dataclass(frozen=True)
class Tolerances:
    """What counts as a tie and as converged. On very large values, double precision sets the floor."""

    gamma: float
    scale: float

    @property
    def rounding(self) -> float:
        return 4 * EPSILON * self.scale / (1 - self.gamma)

    @property
    def tie(self) -> float:
        return max(2.5e-11 * (1 - self.gamma), 2 * self.rounding)

    @property
    def settled(self) -> float:
        return max(self.tie * (1 - self.gamma) / 2, self.rounding)

    def error(self, spread: float) -> float:
        return (spread + 2 * self.tie + 2 * self.rounding) / (1 - self.gamma)

    @property
    def widest_spread(self) -> float:
        return 4 * self.tie


def solve_exactly(model: FactoredMDP) -> FixedPoint:
    """Solve a model as one team."""
    require_solvable(model)
    operators = Operators(model)
    tolerances = Tolerances(model.gamma, reward_scale(model))
    solution = iterate(operators, tolerances, guess=first_guess(model, operators.tables, tolerances.settled))
    _CEILINGS[model] = solution.start_value(model) + solution.error
    return solution


def ceiling_of(model: FactoredMDP) -> float:
    """Return the optimum from the start, rounded up by its error. A model that was solved is not solved again."""
    if model not in _CEILINGS:
        solve_exactly(model)
    return _CEILINGS[model]


def iterate(
    operators: Operators, tolerances: Tolerances, bonus: Floats | None = None, guess: Floats | None = None
) -> FixedPoint:
    """Iterate to the fixed point. `bonus` adds to the local rewards, and a first `guess` is overwritten."""
    gamma, settled = operators.gamma, tolerances.settled
    values = np.zeros(operators.shape) if guess is None else guess.reshape(operators.shape)
    gain, correction = np.empty(operators.shape), np.empty(operators.shape)
    policy = np.empty(operators.shape, dtype=np.int32)
    # Plain value iteration would be done in this many steps. Shortcuts get as many, and the safe steps twice that.
    enough = 50 + math.ceil(math.log(EPSILON * (1 - gamma)) / math.log(gamma))
    shortcut = None
    tried = False
    below_optimum = False
    least = math.inf
    least_at = 0
    for step in range(3 * enough):
        operators.back_up(values, tolerances.tie, gain, policy, bonus)
        gain -= values
        low, high = float(gain.min()), float(gain.max())
        spread = max(high, 0) - min(low, 0)
        if high <= settled and spread <= tolerances.widest_spread:
            return FixedPoint(values.ravel(), policy.ravel(), tolerances.error(spread), backups=step + 1)

        # Where the team ends up parked, the best state is the first to reach its final value.
        if not tried and step >= _SETTLING_STEPS and gain.flat[values.argmax()] > settled:
            shortcut = shortcut_for(operators, settled)
            tried = True
        if shortcut:
            least, least_at = min((least, least_at), (spread, step))
            if step < enough and step - least_at < _PATIENCE and spread < _WORST_SETBACK * least:
                # The true correction lies between these; `fmax` also replaces what a breakdown left.
                values += np.fmin(np.fmax(shortcut(gain, policy), low / (1 - gamma)), high / (1 - gamma))
                continue
            shortcut = None
            below_optimum = False

        rising = below_optimum and high > settled
        below_optimum = True
        np.add(gain, gamma * (max(low, 0) if rising else low) / (1 - gamma), out=correction)
        if operators.can_follow:
            operators.follow(policy, gain, values + correction, correction, max(settled / 4, 1e-3 * high))
        if rising:
            np.maximum(correction, np.maximum(gain, 0, out=gain), out=correction)
        values += correction
    raise ArithmeticError(f"value iteration stalled at a residual of {spread:g} after {3 * enough:,} steps")


def guaranteed_error(model: FactoredMDP) -> float:
    """Return the most error that `solve_exactly` can report, without running it."""
    tolerances = Tolerances(model.gamma, reward_scale(model))
    return tolerances.error(tolerances.widest_spread)


def solving_work(model: FactoredMDP) -> int:
    """Estimate the work of `solve_exactly`, which cannot be cut short."""
    return work_of_solving(state_actions(model))


def work_of_solving(n_state_actions: Any) -> Any:
    return _USUAL_BACKUPS * n_state_actions + 10 * CALL


def is_solvable(model: FactoredMDP) -> bool:
    within_limits = state_actions(model) <= MAX_STATE_ACTIONS and math.prod(model.n_actions) <= MAX_JOINT_ACTIONS
    return within_limits and fits_in_memory(memory_needed(model))


def smaller_teams_advice(size_that_fits: int) -> str:
    smaller = f"a smaller capacity (teams of {size_that_fits} fit), " if size_that_fits else ""
    return f"use {smaller}the planner best_response, which plans a large team's members apart, or the waypoint planner"


def require_solvable(model: FactoredMDP) -> None:
    """Refuse a team that is too large, saying what size would fit."""
    if is_solvable(model):
        return
    size = next(k for k in range(model.n_agents) if not is_solvable(model.restrict(range(k + 1))))
    way_out = smaller_teams_advice(size)
    what = f"planning for {model.n_agents} agents together ({describe_count(math.prod(model.n_states))} states)"
    require_memory(what, memory_needed(model), way_out)
    require_at_most("state-action pairs in one team", state_actions(model), MAX_STATE_ACTIONS, way_out)
    require_at_most("joint actions in one team", math.prod(model.n_actions), MAX_JOINT_ACTIONS, way_out)
