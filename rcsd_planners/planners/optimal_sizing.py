"""What value iteration takes, and which teams are too large for it."""

import math
from collections.abc import Sequence

from rcsd_envs.limits import describe_count, require_at_most
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams
from rcsd_planners.bellman.components import distinct_groups
from rcsd_planners.runtime.job_settings import Settings
from rcsd_planners.sizing import estimates
from rcsd_planners.sizing.admission import FEWER_AGENTS, MAX_INDEX, Admission, PlannerSizing
from rcsd_planners.sizing.memory_budget import MemoryBudget, MemoryEstimate

MAX_STATE_ACTIONS = 10**12
_WORTH_THREADS = 2000  # states of a team
_TEAMS_PER_THREAD = 2  # With fewer, the threads are better spent inside each team's backups.
_BYTES_PER_ACTION = 4
_BYTES_PER_VALUE = 8


class ValueIterationSizing(PlannerSizing):
    tabulates_teams = True

    def reserve(self, admission: Admission, memory: MemoryBudget, teams: Teams, effort: float) -> Settings:
        has_thread_each = _reserve(admission.model, memory, distinct_groups(admission.model, teams))
        if len(teams) > 1:  # One team's value is its own solve's.
            memory.take(estimates.scoring(admission.model.shapes, admission.model.split(teams)))
        return Settings(teams_at_once=has_thread_each and len(teams) > 1)

    def check(self, admission: Admission, memory: MemoryBudget, teams: Teams) -> None:
        _refuse_unsolvable(admission, memory, distinct_groups(admission.model, teams))

    def for_team(self, admission: Admission, team: Team) -> Settings:
        return Settings(threads_for_team(admission, team))

    def can_plan(self, admission: Admission, team: Team) -> bool:
        return all(_fits_whole(admission, group) for group in distinct_groups(admission.model, [team]))


def threads_for_team(admission: Admission, team: Team, kept_per_state: int = _BYTES_PER_ACTION) -> int:
    """Admit value iteration for one team."""
    memory, groups = admission.memory_budget(), distinct_groups(admission.model, [team])
    _reserve(admission.model, memory, groups, kept_per_state)
    _refuse_unsolvable(admission, memory, groups)
    admission.require(memory, "planning")
    return memory.threads


def threads_for_state_values(admission: Admission) -> int:
    """Admit the optimum, with each component's values kept and copied once."""
    return threads_for_team(admission, tuple(range(admission.model.n_agents)), 2 * _BYTES_PER_VALUE)


def _reserve(
    model: FactoredMDP, memory: MemoryBudget, groups: Sequence[Team], kept_per_state: int = _BYTES_PER_ACTION
) -> bool:
    """Say whether each thread gets a group of its own."""
    sizes = [estimates.n_states(model.shapes, group) for group in groups]
    estimate = estimates.solving(model.shapes, groups[sizes.index(max(sizes))])
    memory.held += kept_per_state * (sum(sizes) - max(sizes))  # what is kept of the other groups
    memory.take(estimate)
    n_alike = sum(size >= max(_WORTH_THREADS, max(sizes) // 2) for size in sizes)
    return n_alike >= _TEAMS_PER_THREAD * memory.threads and memory.fits(
        MemoryEstimate(0, sum(estimate)), memory.threads
    )


def _fits_whole(admission: Admission, team: Team) -> bool:
    memory = admission.memory_budget()
    _reserve(admission.model, memory, [team])
    return memory.suffices and _is_within_limits(admission.model, team)


def _is_within_limits(model: FactoredMDP, group: Team) -> bool:
    return estimates.n_state_actions(model.shapes, group) <= MAX_STATE_ACTIONS and _n_actions(model, group) <= MAX_INDEX


def _refuse_unsolvable(admission: Admission, memory: MemoryBudget, groups: Sequence[Team]) -> None:
    """Refuse a group that is too large, saying what size would fit."""
    model = admission.model
    too_large = [group for group in groups if not _is_within_limits(model, group)]
    if memory.suffices and not too_large:
        return
    team = max(too_large or groups, key=lambda group: estimates.n_states(model.shapes, group))
    fitting = next((size for size in range(len(team)) if not _fits_whole(admission, team[: size + 1])), len(team) - 1)
    smaller = f"a smaller capacity (teams of {fitting} fit), " if fitting else ""
    way_out = (
        f"use {smaller}the planner best_response, which plans a large team's members apart, or the waypoint planner"
    )
    if not memory.suffices:
        what = f"planning for teams of {len(team)} ({describe_count(estimates.n_states(model.shapes, team))} states)"
        admission.require(memory, what, way_out if len(team) > 1 else FEWER_AGENTS)
    n_rows = estimates.n_state_actions(model.shapes, team)
    require_at_most("state-action pairs in one team", n_rows, MAX_STATE_ACTIONS, way_out)
    require_at_most("joint actions in one team", _n_actions(model, team), MAX_INDEX, way_out)


def _n_actions(model: FactoredMDP, team: Team) -> int:
    return math.prod([model.n_actions[member] for member in team])
