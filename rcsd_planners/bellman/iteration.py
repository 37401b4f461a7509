"""Modified policy iteration (Puterman and Shin, 1978) that stops only once its error is proved small.

Let pi be greedy for V up to a slack s, and let the residual T_pi V - V lie in [-l, h] with l, h >= 0. Then

    V - l / (1 - gamma)  <=  V_pi  <=  V*  <=  V + (h + s) / (1 - gamma),

so V, V_pi and V* all agree within (l + h + s) / (1 - gamma), however V was reached. After the first safe step V only
rises, which rules out cycling among tied actions. Teams that keep moving try a shortcut, for as long as it helps.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rcsd_envs.arrays import EPSILON, Floats, Ints, flat_index
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.bellman.operators import Operators
from rcsd_planners.bellman.shortcuts import by_factoring, can_factor, shortcut_for
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.bellman.warm_start import first_guess
from rcsd_planners.budget import CALL

_USUAL_BACKUPS = 20  # A solve takes about this many, whatever the discount.
_SETTLING_STEPS = 2
_PATIENCE = 20  # A shortcut is given up after so many idle steps,
_WORST_SETBACK = 1e3  # or if the residual grows by this factor.
_SLOW_STEPS = 150  # From here on, a small team's policies are evaluated exactly,
_MOST_EXACT_STEPS = 5000  # and if that does not settle, double precision is at its end.


@dataclass(frozen=True)
class FixedPoint:
    """Optimal values and actions by flat joint state. Both are within `error` of optimal, in every state."""

    values: Floats
    actions: Ints
    error: float
    backups: int

    def start_value(self, model: FactoredMDP, members: Team) -> float:
        """Return the value from the start of the members that it was solved for."""
        start, n_states = ([sizes[member] for member in members] for sizes in (model.start, model.n_states))
        return float(self.values[flat_index(start, n_states)])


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


def solve_exactly(model: FactoredMDP, threads: int = 1) -> FixedPoint:
    """Solve a model in one table of all its joint states."""
    operators = Operators(model, threads)
    tolerances = Tolerances(model.gamma, reward_scale(model))
    return iterate(operators, tolerances, guess=first_guess(model, operators.tables, tolerances.settled))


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
    factors = can_factor(operators)
    for step in range(min(3 * enough, _MOST_EXACT_STEPS) if factors else 3 * enough):
        is_exact = factors and step >= _SLOW_STEPS
        operators.back_up(values, tolerances.tie, gain, policy, bonus)
        gain -= values
        low, high = float(gain.min()), float(gain.max())
        spread = max(high, 0) - min(low, 0)
        if high <= settled and spread <= tolerances.widest_spread:
            return FixedPoint(values.ravel(), policy.ravel(), tolerances.error(spread), backups=step + 1)

        # Where the team ends in an absorbing state, the best one is the first to reach its final value.
        if not tried and step >= _SETTLING_STEPS and gain.flat[values.argmax()] > settled:
            shortcut = shortcut_for(operators, settled)
            tried = True
        if shortcut:
            least, least_at = min((least, least_at), (spread, step))
            if step < enough and not is_exact and step - least_at < _PATIENCE and spread < _WORST_SETBACK * least:
                # The true correction lies between these; `fmax` also replaces what a breakdown left.
                values += np.fmin(np.fmax(shortcut(gain, policy), low / (1 - gamma)), high / (1 - gamma))
                continue
            shortcut = None
            below_optimum = False

        rising = below_optimum and high > settled
        below_optimum = True
        np.add(gain, gamma * (max(low, 0) if rising else low) / (1 - gamma), out=correction)
        if is_exact:
            correction[:] = by_factoring(operators, gain, policy)
        elif operators.can_follow:
            operators.follow(policy, gain, values + correction, correction, max(settled / 4, 1e-3 * high))
        if rising:
            np.maximum(correction, np.maximum(gain, 0, out=gain), out=correction)
        values += correction
    raise RcsdError(f"value iteration stalls at a residual of {spread:g}, as gamma = {gamma} is too near 1; lower it")


def guaranteed_error(model: FactoredMDP) -> float:
    """Return the most error that `solve_exactly` can report, without running it."""
    tolerances = Tolerances(model.gamma, reward_scale(model))
    return tolerances.error(tolerances.widest_spread)


def work_of_solving(n_state_actions: Any) -> Any:
    """Estimate the work of `solve_exactly`, which cannot be cut short."""
    return _USUAL_BACKUPS * n_state_actions + 10 * CALL
