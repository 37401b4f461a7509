"""What each capacity gives: the paper's rule for how large teams must be, and what a channel is really worth."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from rcsd_envs.errors import TooLargeError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, count_links, cut_weight
from rcsd_envs.registry import Plugin
from rcsd_envs.validation import real_number, whole_number
from rcsd_planners.certificates.pair_optimal import pair_spans
from rcsd_planners.harness.methods import Method, can_plan
from rcsd_planners.harness.planner_calls import PlannerCall
from rcsd_planners.harness.results import Solution, gap
from rcsd_planners.harness.solving import run
from rcsd_planners.harness.workspace import Workspace
from rcsd_planners.partitioning.problem import resolution
from rcsd_planners.partitioning.solvers import partition
from rcsd_planners.progress import track
from rcsd_planners.selectors.baselines import InfeasibleError

_MOST_LISTED_BY_DEFAULT = 20


@dataclass(frozen=True)
class CapacityOption:
    """One capacity's teams, what they certify and what they cost. The table sizes are the largest team's.

    If plans were asked for, `value` is the best found at this capacity or a smaller one, and `planned_teams` earn it.
    """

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
    value: float | None = None
    gap: float | None = None
    planned_teams: Teams | None = None
    optimal_value: float | None = None
    upper_bound: float | None = None


def capacity_options(
    model: FactoredMDP,
    tolerance: float | None = None,
    *,
    planner: str | Plugin = "vi",
    solver: str | Plugin = "exact",
    certificate: str = "paper",
    max_capacity: int | None = None,
    time_limit: float | None = 5.0,
    plan: bool = False,
    selector: str | Plugin = "rcsd",
    seed: int = 0,
    planner_options: Mapping[str, Any] | None = None,
) -> list[CapacityOption]:
    """List the capacities from 1 up, with `chosen` set on the smallest whose regret bound is within `tolerance`.

    A planner that declares its error in advance is not run. With `plan`, or with no tolerance, `selector`'s teams are
    also planned at each capacity, for their exact value and gap.
    """
    workspace, plan = Workspace(model), plan or tolerance is None
    tolerance = None if tolerance is None else real_number("tolerance", tolerance, 0)
    method = Method(1, selector, planner, solver, False, seed, time_limit, None, certificate, planner_options)
    largest = _MOST_LISTED_BY_DEFAULT if max_capacity is None else whole_number("max_capacity", max_capacity, 1)
    weights = pair_spans(model) if certificate == "pair_optimal" else 2 * workspace.affinity
    options: list[CapacityOption] = []
    best = partition(weights, 1)
    for capacity in track(range(1, min(largest, model.n_agents) + 1), "capacities"):
        found = partition(weights, capacity, solver, time_limit=time_limit)
        # Smaller teams are still allowed, and may beat a search that was cut short.
        best = found if found.cut <= best.cut + resolution(best.cut) else replace(best, optimal=False)
        error, library, plannable = _planning(workspace, best.teams, method.planner_call)
        bound = None if error is None else best.cut + error
        meets = bound is not None and tolerance is not None and bound <= tolerance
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
    return _with_values(workspace, method, options) if plan else options


def _planning(workspace: Workspace, teams: Teams, planner: PlannerCall) -> tuple[float | None, bool, bool]:
    """Return the planning error, whether it is against the library, and whether the teams can be planned here."""
    model = workspace.model
    if planner.traits.error:
        return planner.traits.error(model, teams), False, all(can_plan(planner, model.restrict(team)) for team in teams)
    try:
        plan = workspace.plan(teams, planner)
    except TooLargeError:
        return None, False, False
    return plan.error, plan.library, True


def _with_values(workspace: Workspace, method: Method, options: list[CapacityOption]) -> list[CapacityOption]:
    """A plan for smaller teams is allowed at any larger capacity, so the value never falls."""
    solutions: list[Solution | None] = []
    for option in track(options, "planning capacities"):
        try:
            solutions.append(run(workspace, replace(method, capacity=option.capacity), None))
        except (TooLargeError, InfeasibleError):
            solutions.append(None)
    if not (found := [solution for solution in solutions if solution]):
        return options
    bound = min(solution.upper_bound for solution in found)
    optima = [solution.optimal_value for solution in found if solution.regret_against == "optimum"]
    optimum = next((value for value in optima if value is not None), None)
    valued, best = [], None
    for option, solution in zip(options, solutions, strict=True):
        if solution and (best is None or solution.value > best.value):
            best = solution
        if best:
            option = replace(option, value=best.value, gap=gap(bound, best.value, best.error), planned_teams=best.teams)
        valued.append(replace(option, optimal_value=optimum, upper_bound=bound))
    return valued
