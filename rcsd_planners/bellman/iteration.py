"""Modified policy iteration (Puterman and Shin, 1978) that stops only once its error is proved small.

Let pi be greedy for V up to a slack s, and let the residual T_pi V - V lie in [-l, h] with l, h >= 0. Then

    V - l / (1 - gamma)  <=  V_pi  <=  V*  <=  V + (h + s) / (1 - gamma),

so V, V_pi and V* all agree within (l + h + s) / (1 - gamma), however V was reached. After the first safe step V only
rises, which rules out cycling among tied actions. Teams that keep moving try a shortcut, for as long as it helps.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rcsd_envs.arrays import EPSILON, Floats, Ints, flat_index
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.bellman.operators import Operators
from rcsd_planners.bellman.shortcuts import Shortcut, by_factoring, can_factor, shortcut_for
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.bellman.warm_start import first_guess
from rcsd_planners.runtime.budget import CALL

_USUAL_BACKUPS = 20  # A solve takes about this many, whatever the discount.
_SETTLING_STEPS = 2
_PATIENCE = 20  # idle steps, after which a shortcut is given up
_WORST_SETBACK = 1e3  # A shortcut is given up if the residual grows by this factor.
_SLOW_STEPS = 150  # From here on, a small team's policies are evaluated exactly.
_MOST_EXACT_STEPS = 5000  # If those do not settle, double precision is at its end.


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
    gamma = operators.gamma
    values = np.zeros(operators.shape) if guess is None else guess.reshape(operators.shape)
    gain = np.empty(operators.shape)
    policy = np.empty(operators.shape, dtype=np.int32)
    shortcuts = _ShortcutSteps(operators, tolerances.settled)
    safe_steps = _SafeSteps(operators, tolerances.settled)
    # Plain value iteration would be done in this many steps. Shortcuts get as many, and the safe steps twice that.
    enough = 50 + math.ceil(math.log(EPSILON * (1 - gamma)) / math.log(gamma))
    factors = can_factor(operators)
    for step in range(min(3 * enough, _MOST_EXACT_STEPS) if factors else 3 * enough):
        operators.back_up(values, tolerances.tie, gain, policy, bonus)
        gain -= values
        backup = _Backup(step, policy, gain, float(gain.min()), float(gain.max()))
        if backup.high <= tolerances.settled and backup.spread <= tolerances.widest_spread:
            return FixedPoint(values.ravel(), policy.ravel(), tolerances.error(backup.spread), backups=step + 1)

        is_exact = factors and step >= _SLOW_STEPS
        if step < enough and not is_exact and shortcuts.try_one(values, backup):
            safe_steps.start_over()
        else:
            safe_steps.take_one(values, backup, is_exact=is_exact)
    cause = f"gamma = {gamma} is too near 1"
    raise RcsdError(f"value iteration stalls at a residual of {backup.spread:g}, as {cause}; lower it")


class _Backup(NamedTuple):
    """One step's greedy policy, and what it adds to each value: the `gain`, which lies from `low` to `high`."""

    step: int
    policy: Ints
    gain: Floats
    low: float
    high: float

    @property
    def spread(self) -> float:
        return max(self.high, 0) - min(self.low, 0)


class _ShortcutSteps:
    """A shortcut is begun once, if the team keeps moving, and is given up for good when it stops helping."""

    def __init__(self, operators: Operators, settled: float) -> None:
        self._operators = operators
        self._settled = settled
        self._shortcut: Shortcut | None = None
        self._has_begun = False
        self._least_spread = math.inf
        self._least_at = 0

    def try_one(self, values: Floats, backup: _Backup) -> bool:
        """Correct the values in place, or say that no shortcut applies."""
        if not self._has_begun and self._keeps_moving(values, backup):
            self._shortcut = shortcut_for(self._operators, self._settled)
            self._has_begun = True
        if self._shortcut and not self._is_helping(backup):
            self._shortcut = None
        if not self._shortcut:
            return False
        # The true correction lies between these; `fmax` also replaces what a breakdown left.
        least, most = (end / (1 - self._operators.gamma) for end in (backup.low, backup.high))
        values += np.fmin(np.fmax(self._shortcut(backup.gain, backup.policy), least), most)
        return True

    def _keeps_moving(self, values: Floats, backup: _Backup) -> bool:
        """Where the team ends in an absorbing state, the best one is the first to reach its final value."""
        return backup.step >= _SETTLING_STEPS and float(backup.gain.flat[values.argmax()]) > self._settled

    def _is_helping(self, backup: _Backup) -> bool:
        if backup.spread < self._least_spread:
            self._least_spread, self._least_at = backup.spread, backup.step
        return backup.step - self._least_at < _PATIENCE and backup.spread < _WORST_SETBACK * self._least_spread


class _SafeSteps:
    """Each evaluates the greedy policy, in part or exactly. The first goes below the optimum, and the others rise."""

    def __init__(self, operators: Operators, settled: float) -> None:
        self._operators = operators
        self._settled = settled
        self._correction = np.empty(operators.shape)
        self._is_below_optimum = False

    def start_over(self) -> None:
        """Note that something else has changed the values, which may have overshot."""
        self._is_below_optimum = False

    def take_one(self, values: Floats, backup: _Backup, *, is_exact: bool) -> None:
        operators, correction, gain = self._operators, self._correction, backup.gain
        is_rising = self._is_below_optimum and backup.high > self._settled
        self._is_below_optimum = True
        least_gain = max(backup.low, 0) if is_rising else backup.low
        np.add(gain, operators.gamma * least_gain / (1 - operators.gamma), out=correction)
        if is_exact:
            correction[:] = by_factoring(operators, gain, backup.policy)
        elif operators.can_follow:
            tolerance = max(self._settled / 4, 1e-3 * backup.high)
            operators.follow(backup.policy, gain, values + correction, correction, tolerance)
        if is_rising:
            np.maximum(correction, np.maximum(gain, 0, out=gain), out=correction)
        values += correction


def guaranteed_error(model: FactoredMDP) -> float:
    """Return the most error that `solve_exactly` can report, without running it."""
    tolerances = Tolerances(model.gamma, reward_scale(model))
    return tolerances.error(tolerances.widest_spread)


def work_of_solving(n_state_actions: Any) -> Any:
    """Estimate the work of `solve_exactly`, which cannot be cut short."""
    return _USUAL_BACKUPS * n_state_actions + 10 * CALL
