"""An upper bound on what given teams, or any teams of a capacity, can attain. Ours, not the paper's."""

import itertools
import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.limits import MAX_LISTED_PARTITIONS, fits_in_memory, job_holding
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, cut_weight, lone_teams
from rcsd_planners import allowances
from rcsd_planners.budget import CALL, Budget, lesser_effort
from rcsd_planners.certificates.first_order import STEPS_AT_ONCE, Descent, step_work
from rcsd_planners.certificates.lagged_program import Choices, Layout, count_entries, lagged_program, reduced
from rcsd_planners.certificates.lagged_proof import Prover
from rcsd_planners.certificates.reachability import affinity
from rcsd_planners.footprint import resident_bytes
from rcsd_planners.partitioning.listing import count_partitions, partitions
from rcsd_planners.progress import track

_LANES = (4, 8, 16, 24, 32, 48, 64)
_USUAL_STEPS = 9000  # A program settles in about so many, so more lags are taken only if the budget allows them.
_FEWEST_STEPS = 1500  # With fewer, it seldom beats the centralized bound.
_MOST_STEPS = 4 * _USUAL_STEPS
_FIRST_PROOF = 4  # advances; each later proof comes this many times as late as the one before:
_PROOF_SPACING = 1.12
_SETTLED = 1e-5  # The bound has settled once it falls by less than this share over some proofs,
_SETTLED_PROOFS = 4
_CLOSE = 1e-3  # and the program's own value is within this share of it.
_DOMINATED_FACTOR = 8  # Dropping dominated actions seldom shrinks a program by more.
_BYTES_PER_ENTRY = 150
_BYTES_PER_LANE = 12  # of an entry
_MOST_REMEMBERED = 256


class _Outcome(NamedTuple):
    """A bound, and what each agent most often does in the program's solution: its actions, and its exceptions."""

    bound: float
    actions: list[tuple[Ints, Ints]]


_SOLVED: dict[tuple[str, Teams, float, int], _Outcome | None] = {}


def teams_bound(model: FactoredMDP, teams: Teams, centralized: float, effort: float = 1.0) -> float:
    """Return what no policy of these teams can beat, which is at most the given bound on the centralized optimum."""
    if not _separates_any(model, teams):
        return centralized
    with job_holding(resident_bytes(model)):
        outcome = _solved(model, teams, effort)
    if outcome is None:
        _say_too_large("this model is")
        return centralized
    while effort := lesser_effort(effort) or 0:
        if rival := _solved(model, teams, effort):
            centralized = min(centralized, rival.bound)
    return min(centralized, outcome.bound)


def capacity_bound(model: FactoredMDP, capacity: int, centralized: float, effort: float = 1.0) -> float:
    """Return what no teams of at most this size can beat: the largest bound of those that cannot be merged further."""
    if capacity >= model.n_agents:
        return centralized
    if capacity == 1:
        return teams_bound(model, lone_teams(model.n_agents), centralized, effort)
    if lesser := lesser_effort(effort):
        with warnings.catch_warnings(action="ignore"):  # What is too large for it may not be for this effort.
            centralized = capacity_bound(model, capacity, centralized, lesser)
    budget = Budget(allowances.CAPACITY_BOUND, effort)
    listed = _unmergeable(model, capacity)
    each = min(allowances.TEAMS_BOUND, allowances.CAPACITY_BOUND / max(1, len(listed)))
    if not listed or not _n_lanes(model, listed[0], budget.part(each)):
        _say_too_large(f"the partitions of capacity {capacity} are too many, or")
        return centralized
    largest = -math.inf
    for teams in track(listed, f"bounding teams of {capacity}"):
        if largest >= centralized or not _separates_any(model, teams):
            return centralized
        if largest == -math.inf and each == allowances.TEAMS_BOUND:
            largest = teams_bound(model, teams, centralized, effort)
            continue
        outcome = _solve(model, teams, budget.part(each), enough=largest)
        largest = max(largest, outcome.bound if outcome else math.inf)
    return min(centralized, largest)


def is_quick(model: FactoredMDP, teams: Teams, effort: float = 1.0) -> bool:
    """Say whether the bound for these teams should settle within its allowance for being reported unasked."""
    if not _separates_any(model, teams):
        return True
    if not _may_afford(model, Budget(allowances.UNASKED_TEAMS, effort), _USUAL_STEPS):
        return False
    n_lanes = _n_lanes(model, teams, Budget(allowances.TEAMS_BOUND, effort))
    work = _USUAL_STEPS * step_work(count_entries(model, teams), n_lanes)
    return n_lanes > 0 and Budget(allowances.UNASKED_TEAMS, effort).affords(work)


def capacity_is_quick(model: FactoredMDP, capacity: int, effort: float = 1.0) -> bool:
    if capacity >= model.n_agents:
        return True
    listed = _unmergeable(model, capacity) if is_quick(model, lone_teams(model.n_agents), effort) else []
    return bool(listed) and is_quick(model, listed[0], effort / len(listed))


def suggested_actions(model: FactoredMDP, effort: float) -> list[tuple[Ints, Ints]] | None:
    """Return each agent's actions and exceptions in the solution of a short run for lone agents, if it can be had."""
    teams = lone_teams(model.n_agents)
    outcome = _solve(model, teams, Budget(allowances.PROGRAM_START, effort)) if model.rules else None
    return None if outcome is None else outcome.actions


def _solved(model: FactoredMDP, teams: Teams, effort: float) -> _Outcome | None:
    """Remembered by fingerprint, since each training of a sweep builds its instance anew."""
    budget = Budget(allowances.TEAMS_BOUND, effort)
    if not (n_lanes := _n_lanes(model, teams, budget)):
        return None
    key = model.fingerprint, teams, effort, n_lanes
    if key not in _SOLVED:
        if len(_SOLVED) >= _MOST_REMEMBERED:
            del _SOLVED[next(iter(_SOLVED))]
        _SOLVED[key] = _solve(model, teams, budget)
    return _SOLVED[key]


def _solve(model: FactoredMDP, teams: Teams, budget: Budget, enough: float = -math.inf) -> _Outcome | None:
    """Descend until the budget is spent, the program has settled, or its bound is low enough."""
    if not (n_lanes := _n_lanes(model, teams, budget)):
        return None
    program, layout = lagged_program(model, teams, n_lanes)
    descent = Descent(program)
    prover = Prover(model, layout)
    advancing = STEPS_AT_ONCE * step_work(len(program.values), n_lanes)
    proving = CALL * (3 * model.n_agents + n_lanes * len(layout.marginal) // 2)
    n_advances = int(min(budget.left // advancing, max(1, budget.effort) * _MOST_STEPS // STEPS_AT_ONCE))

    bounds = [math.inf]
    next_proof = _FIRST_PROOF
    for done in track(range(1, n_advances + 1), "bounding the teams"):
        descent.advance()
        budget.charge(advancing)
        if done < min(next_proof, n_advances) and budget.lasts:
            continue
        next_proof = max(done + _FIRST_PROOF, round(done * _PROOF_SPACING))
        bounds.append(min(bounds[-1], prover.bound(descent.multipliers)))
        budget.charge(proving)
        value = math.fsum(program.gains * descent.point[:, 0]) / (1 - model.gamma)
        if bounds[-1] <= enough or not budget.lasts or _has_settled(bounds, value, np.abs(program.gains).max()):
            break
    return _Outcome(bounds[-1], list(_favourite_actions(model, layout, descent.point)))


def _has_settled(bounds: list[float], value: float, largest_gain: float) -> bool:
    scale = max(abs(bounds[-1]), largest_gain)
    fall = bounds[-_SETTLED_PROOFS - 1 :][0] - bounds[-1]
    return fall <= _SETTLED * scale and abs(bounds[-1] - value) <= _CLOSE * scale


def _n_lanes(model: FactoredMDP, teams: Teams, budget: Budget) -> int:
    """Return one more than the lags to use, or 0 if the program is too large."""
    if not _may_afford(model, budget, _FEWEST_STEPS):
        return 0
    n_entries = count_entries(model, teams)

    def allows(n_lanes: int, n_steps: int) -> bool:
        size = n_entries * (_BYTES_PER_ENTRY + _BYTES_PER_LANE * n_lanes)
        return budget.affords(n_steps * step_work(n_entries, n_lanes)) and fits_in_memory(size)

    useful = max(_LANES[1], 1.25 / (1 - model.gamma))  # Later lags are discounted away.
    afforded = [n_lanes for n_lanes in _LANES if n_lanes <= useful and allows(n_lanes, _USUAL_STEPS)]
    return max(afforded, default=_LANES[0] if allows(_LANES[0], _FEWEST_STEPS) else 0)


def _may_afford(model: FactoredMDP, budget: Budget, n_steps: int) -> bool:
    """Judge by the tables as they are, since even dropping dominated actions needs each pair's table in full."""
    rows = np.array([agent.reward.size for agent in model.agents], dtype=float)
    entries = np.array([agent.kernel.nnz for agent in model.agents], dtype=float)
    interacting = model.envelopes + model.envelopes.T > 0
    n_entries = float((2 * np.outer(entries + 2 * rows, rows) * interacting).sum()) / _DOMINATED_FACTOR
    return budget.affords(n_steps * step_work(int(n_entries), _LANES[0])) and fits_in_memory(int(40 * n_entries))


def _separates_any(model: FactoredMDP, teams: Teams) -> bool:
    return cut_weight(model.envelopes + model.envelopes.T, teams) > 0


def _unmergeable(model: FactoredMDP, capacity: int) -> list[Teams]:
    """List the partitions in which no two teams fit together, the likeliest best first; none if they are too many."""
    if count_partitions(model.n_agents, capacity, False) > MAX_LISTED_PARTITIONS:
        return []
    weights = affinity(model)
    listed = [
        teams
        for teams in partitions(model.n_agents, capacity)
        if all(len(one) + len(two) > capacity for one, two in itertools.combinations(teams, 2))
    ]
    return sorted(listed, key=lambda teams: cut_weight(weights, teams))


def _favourite_actions(model: FactoredMDP, layout: Layout, point: Floats) -> Iterator[tuple[Ints, Ints]]:
    def likeliest(i: int, choices: Choices, chances: Floats) -> Ints:
        by_row = np.full(model.agents[i].reward.size, -1.0)
        by_row[choices.rows] = chances
        return by_row.reshape(model.n_states[i], -1).argmax(axis=1)

    for i, choices in enumerate(reduced(model).agents):
        actions = likeliest(i, choices, point[layout.occupancy[i], 0])
        by_step = np.array([likeliest(i, choices, chances) for chances in point[layout.first_steps[i]].T[:-1]])
        steps, states = np.nonzero(by_step != actions)
        yield actions, np.column_stack([steps, states, by_step[steps, states]])


def _say_too_large(subject: str) -> None:
    cause = f"{subject} too large for the teams' bound at this effort and memory limit"
    warnings.warn(f"{cause}, so the centralized bound stands in for it", stacklevel=4)
