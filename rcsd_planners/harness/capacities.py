"""The paper's capacity rule: how large teams must be before 2B plus the planning error is tolerable."""

import math
from dataclasses import dataclass, replace

from rcsd_envs.errors import TooLargeError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, count_links, cut_weight
from rcsd_envs.registry import Plugin
from rcsd_envs.validation import real_number, whole_number
from rcsd_planners.bellman.iteration import guaranteed_error, is_solvable
from rcsd_planners.certificates.pair_optimal import pair_spans
from rcsd_planners.harness.methods import Method, is_tabular
from rcsd_planners.harness.workspace import Workspace
from rcsd_planners.partitioning.problem import resolution
from rcsd_planners.partitioning.solvers import partition
from rcsd_planners.plugins import PLANNERS
from rcsd_planners.progress import track

_MOST_LISTED_BY_DEFAULT = 20


@dataclass(frozen=True)
class CapacityOption:
    """One capacity's teams, what they certify and what they cost. The table sizes are the largest team's."""

    capacity: int
    teams: Teams
    teams_optimal: bool
    certificate: float
    pair_optimal_bound: float | None
    planning_error: float | None
    regret_bound: float | None
    regret_against: str
    links: int
    team_states: int
    team_actions: int
    plannable: bool
    meets_tolerance: bool
    chosen: bool


def capacity_options(
    model: FactoredMDP,
    tolerance: float,
    *,
    planner: str | Plugin = "vi",
    solver: str | Plugin = "exact",
    certificate: str = "paper",
    max_capacity: int | None = None,
    time_limit: float | None = 5.0,
) -> list[CapacityOption]:
    """List the capacities from 1 up, with `chosen` set on the smallest whose regret bound is within `tolerance`.

    Value iteration's error is known in advance, so it is not run; any other planner is.
    """
    workspace, tolerance = Workspace(model), real_number("tolerance", tolerance, 0)
    Method(1, planner=planner, solver=solver, time_limit=time_limit, certificate=certificate)
    largest = _MOST_LISTED_BY_DEFAULT if max_capacity is None else whole_number("max_capacity", max_capacity, 1)
    weights = pair_spans(model) if certificate == "pair_optimal" else 2 * workspace.affinity
    options: list[CapacityOption] = []
    best = partition(weights, 1)
    for capacity in track(range(1, min(largest, model.n_agents) + 1), "capacities"):
        found = partition(weights, capacity, solver, time_limit=time_limit)
        # Smaller teams are still allowed, and may beat a search that was cut short.
        best = found if found.cut <= best.cut + resolution(best.cut) else replace(best, optimal=False)
        error, library, plannable = _planning(workspace, best.teams, PLANNERS.get(planner))
        bound = None if error is None else best.cut + error
        meets = bound is not None and bound <= tolerance
        options.append(
            CapacityOption(
                capacity=capacity,
                teams=best.teams,
                teams_optimal=best.optimal,
                certificate=cut_weight(workspace.affinity, best.teams),
                pair_optimal_bound=best.cut if certificate == "pair_optimal" else None,
                planning_error=error,
                regret_bound=bound,
                regret_against="library" if library else "optimum",
                links=count_links(best.teams),
                team_states=max(math.prod(model.n_states[i] for i in team) for team in best.teams),
                team_actions=max(math.prod(model.n_actions[i] for i in team) for team in best.teams),
                plannable=plannable,
                meets_tolerance=meets,
                chosen=meets and not any(option.chosen for option in options),
            )
        )
    return options


def _planning(workspace: Workspace, teams: Teams, planner: Plugin) -> tuple[float | None, bool, bool]:
    """Return the planning error, whether it is against the library, and whether the teams can be planned here."""
    if is_tabular(planner):
        models = [workspace.model.restrict(team) for team in teams]
        return sum(map(guaranteed_error, models)), False, all(map(is_solvable, models))
    try:
        plan = workspace.plan(teams, planner)
    except TooLargeError:
        return None, False, False
    return plan.error, plan.library, True
