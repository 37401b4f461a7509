"""What each capacity gives: the paper's rule for how large teams must be, and what communication is really worth."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from rcsd_envs.errors import RcsdError, TooLargeError, warn_of_no_effect
from rcsd_envs.limits import MemorySetting
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, count_links, cut_weight, lone_teams
from rcsd_envs.registry import Plugin
from rcsd_envs.validation import real_number, whole_number
from rcsd_planners.harness.bounds import Bounds
from rcsd_planners.harness.cases import run
from rcsd_planners.harness.idle_robots import warn_of_skipped_errands
from rcsd_planners.harness.methods import Method
from rcsd_planners.harness.planner_calls import PlannerCall
from rcsd_planners.harness.results import Solution, gap
from rcsd_planners.harness.workspace import Workspace
from rcsd_planners.partitioning.problem import resolution
from rcsd_planners.partitioning.solvers import partition
from rcsd_planners.planners.rounds import least_gain
from rcsd_planners.plugins.registries import call_trait
from rcsd_planners.runtime.progress import track
from rcsd_planners.selectors.baselines import InfeasibleError
from rcsd_planners.sizing.estimates import n_states

_MOST_LISTED_BY_DEFAULT = 20


@dataclass(frozen=True)
class CapacityOption:
    """One capacity's teams, what they certify and what they cost.

    If plans were asked for, the row shows the best one found up to this capacity, since a plan for smaller teams is
    allowed too. Every figure is then that plan's, except `teams_bound`.

    Attributes
    ----------
    capacity, teams, teams_optimal, links
        As in `Solution`.
    certificate, pair_optimal_bound, planning_error, regret_bound, regret_against
        As in `Solution`.
    team_states, team_actions : int
        The sizes of the largest team's joint MDP.
    plannable : bool
        Whether the planner can take teams so large.
    meets_tolerance, chosen : bool
        Whether the regret bound is within the tolerance, and whether this is the row to use.
    value, gap, optimal_value, upper_bound : float or None
        As in `Solution`, if plans were asked for.
    planned_capacity, planned_teams
        The capacity at which that plan was made, and its teams.
    teams_bound, teams_gap : float or None
        No teams of this capacity can earn more; and the plan's distance from that.
    worth_at_least, worth_at_most : float or None
        Proved limits on what this much communication adds to having none.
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
    planned_capacity: int | None = None
    teams_bound: float | None = None
    teams_gap: float | None = None
    worth_at_least: float | None = None
    worth_at_most: float | None = None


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
    selector: str | Plugin | None = None,
    seed: int = 0,
    planner_options: Mapping[str, Any] | None = None,
    effort: float = 1.0,
    teams_bound: bool | None = None,
    memory_limit: MemorySetting = None,
) -> list[CapacityOption]:
    """List what each limit on team size promises, and optionally what its plan earns.

    A planner that declares its error in advance is not run unless plans are asked for.

    Parameters
    ----------
    model : FactoredMDP
        The problem.
    tolerance : float, optional
        The most regret that you accept. The smallest capacity whose bound meets it is `chosen`.
    planner : str or callable
        Plans for the teams. `rcsd list` shows the names.
    solver : str or callable
        Splits the agents, given a weight for each pair.
    certificate : str
        "paper", or "pair_optimal" to compute that tighter bound as well.
    max_capacity : int, optional
        The largest to list. By default, up to 20.
    time_limit : float, optional
        Seconds for the solver, after which its best teams so far are used. None is no limit.
    plan : bool
        Plan at each capacity. Without a tolerance, that is always done.
    selector : str or callable, optional
        Chooses the teams to plan. By default, those with the least `certificate`.
    seed : int
        Seeds whatever is random in the selector, the solver and a trainer.
    planner_options : dict, optional
        Passed to the planner by name, such as {"steps": 50000} for a trainer.
    effort : float
        Scales the optional work on plans and bounds. More is slower, and usually better.
    teams_bound : bool, optional
        Whether to bound what any teams of each size can earn. By default, only where that is quick.
    memory_limit : str or int, optional
        The most memory that the job may take, such as "4GB". By default, 80% of what is free.

    Returns
    -------
    list of CapacityOption
        One for each capacity from 1 up.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> model = rcsd_envs.make_model("corridor")
    >>> [option.links for option in rp.capacity_options(model, tolerance=0, max_capacity=2)]
    [0, 4]
    """
    workspace = Workspace(model, memory_limit)
    tolerance = None if tolerance is None else real_number("tolerance", tolerance, 0)
    largest = _MOST_LISTED_BY_DEFAULT if max_capacity is None else whole_number("max_capacity", max_capacity, 1)
    method = Method(
        capacity=1,
        selector=selector or ("pair_optimal" if certificate == "pair_optimal" else "rcsd"),
        planner=planner,
        solver=solver,
        seed=seed,
        time_limit=time_limit,
        certificate=certificate,
        planner_options=planner_options,
        effort=effort,
    )
    options = list(_certified(workspace, method, min(largest, model.n_agents)))
    if plan or teams_bound or tolerance is None:
        options = _with_plans(workspace, method, options)
        options = list(
            map(_with_least_gap, _with_bounds(Bounds(workspace.admission, method.effort), options, teams_bound))
        )
    elif selector not in (None, "pair_optimal" if certificate == "pair_optimal" else "rcsd"):
        warn_of_no_effect("selector", "a tolerance alone makes no plans; add plan=True (--plan)")
    return options if tolerance is None else _with_choice(options, tolerance)


def _certified(workspace: Workspace, method: Method, largest: int) -> Iterator[CapacityOption]:
    """Yield each capacity's teams with the least certificate."""
    model = workspace.model
    by_pairs = method.certificate == "pair_optimal"
    weights = (
        Bounds(workspace.admission, 1).pair_spans(lone_teams(model.n_agents)) if by_pairs else 2 * workspace.affinity
    )
    best = partition(weights, 1)
    for capacity in track(range(1, largest + 1), "capacities"):
        found = partition(weights, capacity, method.solver, seed=method.seed, time_limit=method.time_limit)
        # Smaller teams are still allowed, and may beat a search that was cut short.
        best = found if found.cut <= best.cut + resolution(best.cut) else replace(best, optimal=False)
        error, library, plannable = _planning(workspace, best.teams, method.planner_call)
        yield CapacityOption(
            capacity=capacity,
            teams_optimal=best.optimal,
            certificate=cut_weight(workspace.affinity, best.teams),
            pair_optimal_bound=best.cut if by_pairs else None,
            planning_error=error,
            regret_bound=None if error is None else best.cut + error,
            regret_against="library" if library else "optimum",
            plannable=plannable,
            meets_tolerance=False,
            chosen=False,
            **_sizes(model, best.teams),
        )


def _sizes(model: FactoredMDP, teams: Teams) -> dict[str, Any]:
    return {
        "teams": teams,
        "links": count_links(teams),
        "team_states": max(n_states(model.shapes, team) for team in teams),
        "team_actions": max(math.prod(model.n_actions[i] for i in team) for team in teams),
    }


def _planning(workspace: Workspace, teams: Teams, planner: PlannerCall) -> tuple[float | None, bool, bool]:
    """Return the planning error, whether it is against the library, and whether the teams can be planned here."""
    try:
        if planner.traits.error:
            inputs = {"effort": lambda: planner.effort, "job_settings": lambda: workspace.settings(teams, planner)}
            error = call_trait(planner.traits.error, workspace.model, teams, **inputs)
            return error, False, all(workspace.can_plan(team, planner) for team in teams)
        plan = workspace.plan(teams, planner)
    except TooLargeError:
        return None, False, False
    return plan.error, plan.library, True


def _with_plans(workspace: Workspace, method: Method, options: list[CapacityOption]) -> list[CapacityOption]:
    """A plan for smaller teams is allowed at any larger capacity, so the value never falls."""
    solutions: dict[int, Solution] = {}
    for option in track(options, "planning capacities"):
        with contextlib.suppress(TooLargeError, InfeasibleError):
            solutions[option.capacity] = run(workspace, replace(method, capacity=option.capacity))
    if not solutions:
        return options
    if any(solution.low is not None or solution.passes_messages for solution in solutions.values()):
        raise RcsdError(
            "a capacity's worth is proved by exact plans that keep to their teams; sweep this planner instead"
        )
    warn_of_skipped_errands(max(solutions.values(), key=lambda solution: solution.value))
    bound = min(solution.upper_bound for solution in solutions.values())
    optima = [solution.optimal_value for solution in solutions.values() if solution.regret_against == "optimum"]
    optimum = next((value for value in optima if value is not None), None)

    planned = []
    for option in options:
        allowed = [solution for capacity, solution in solutions.items() if capacity <= option.capacity]
        shown = _showing(option, allowed, bound) if allowed else option
        planned.append(replace(shown, optimal_value=optimum, upper_bound=bound))
    return planned


def _showing(option: CapacityOption, allowed: list[Solution], bound: float) -> CapacityOption:
    """Put the best of these plans in a row. Of two that tie within their error, that is the one for larger teams."""
    highest = max(solution.value for solution in allowed)
    best = [solution for solution in allowed if solution.value >= highest - solution.error][-1]
    # What is proved of another plan's regret holds for this one's, plus what the other is worth more.
    proved = [
        other.regret_bound + max(0.0, other.value - best.value) for other in allowed if other.regret_bound is not None
    ]
    return replace(
        option,
        teams_optimal=best.teams_optimal is not False,
        certificate=best.certificate,
        pair_optimal_bound=None if option.pair_optimal_bound is None else best.pair_optimal_bound,
        planning_error=best.planning_error,
        regret_bound=min(proved, default=None),
        regret_against=best.regret_against,
        plannable=option.plannable or allowed[-1].capacity == option.capacity,
        value=best.value,
        gap=gap(bound, best.value, best.error),
        planned_teams=best.teams,
        planned_capacity=best.capacity,
        **_sizes(best.model, best.teams),
    )


def _with_bounds(prover: Bounds, options: list[CapacityOption], wanted: bool | None) -> list[CapacityOption]:
    """Bound each capacity. What its links are worth lies between its plan and bound, less those of the capacity 1."""
    centralized = options[0].upper_bound
    if centralized is None:
        return options
    bounds: dict[int, float] = {}
    least = centralized
    for option in reversed(options):  # A larger capacity's bound holds for a smaller one.
        closed = option.gap is not None and option.gap <= least_gain(centralized)
        if closed or wanted or (wanted is None and prover.capacity_is_quick(option.capacity)):
            least = bounds[option.capacity] = least if closed else prover.of_capacity(option.capacity, least)

    def error_of(option: CapacityOption) -> float:
        return (option.gap or 0.0) - (centralized - (option.value or 0.0))

    alone = options[0]
    bounded = []
    for option in options:
        bound = None if wanted is False else bounds.get(option.capacity)
        if option.value is not None and bound is not None:
            option = replace(option, teams_bound=bound, teams_gap=gap(bound, option.value, error_of(option)))
        if option.value is not None and alone.value is not None and option.capacity > 1:
            at_least = max(0.0, option.value - error_of(option) - bounds.get(1, least))
            at_most = gap(bounds.get(option.capacity, centralized), alone.value, error_of(alone))
            option = replace(option, worth_at_least=at_least, worth_at_most=at_most)
        bounded.append(option)
    return bounded


def _with_least_gap(option: CapacityOption) -> CapacityOption:
    if option.gap is None or option.regret_bound is None or option.regret_against != "optimum":
        return option
    return replace(option, gap=min(option.gap, option.regret_bound))


def _with_choice(options: list[CapacityOption], tolerance: float) -> list[CapacityOption]:
    meeting = [
        option.capacity for option in options if option.regret_bound is not None and option.regret_bound <= tolerance
    ]
    return [
        replace(option, meets_tolerance=option.capacity in meeting, chosen=[option.capacity] == meeting[:1])
        for option in options
    ]
