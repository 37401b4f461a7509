"""From a model to certified teams, a plan and its exact value."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from statistics import fmean
from typing import Any

from rcsd_envs.errors import RcsdError, TooLargeError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, TeamsLike, as_teams, cut_weight
from rcsd_envs.registry import Plugin, plugin_name
from rcsd_planners.bellman.operators import state_actions
from rcsd_planners.certificates.pair_optimal import pair_optimal_bound, pairs_are_quick
from rcsd_planners.evaluation.exact import score
from rcsd_planners.harness.methods import DEFAULT_TIME_LIMIT, Method, select
from rcsd_planners.harness.optima import centralized, reference_for
from rcsd_planners.harness.planner_calls import PlannerCall
from rcsd_planners.harness.results import Evaluation, Optimum, Solution
from rcsd_planners.harness.workspace import Workspace
from rcsd_planners.partitioning.listing import count_coalitions, count_partitions, partitions
from rcsd_planners.planners.plan import Plan
from rcsd_planners.planners.references import exact_planner
from rcsd_planners.plugins import PLANNERS, SELECTORS
from rcsd_planners.policies.policy import Policy
from rcsd_planners.progress import track
from rcsd_planners.selectors.baselines import InfeasibleError

PAPER_SELECTORS = ("rcsd", "distance", "envelope", "current", "uniform", "visibility", "value", "oracle")
_MOST_PARTITIONS = 1_000
_MOST_WORK, _TEAM_OVERHEAD = 10**9, 10**5  # state-action pairs


def solve(
    model: FactoredMDP,
    capacity: int | None = None,
    selector: str | Plugin = "rcsd",
    planner: str | Plugin = "vi",
    *,
    solver: str | Plugin = "exact",
    teams: TeamsLike | None = None,
    full: bool = False,
    certificate: str = "paper",
    optimum: bool | None = None,
    seed: int = 0,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    budget: int | None = None,
    planner_options: Mapping[str, Any] | None = None,
) -> Solution:
    """Choose teams of at most `capacity`, or take the given `teams`; plan for them; and evaluate the plan exactly.

    `optimum` forces or forbids the centralized solve, which by default runs if it takes a few seconds at most.
    `certificate="pair_optimal"` adds that bound. `time_limit` is the partition solver's, and `budget` is `search`'s.
    `planner_options` go to the planner by name, and `seed` also seeds a learner.
    """
    workspace = Workspace(model)
    given = None if teams is None else as_teams(teams, model.n_agents)
    if capacity is None:
        if given is None:
            raise RcsdError("give a capacity, or the teams themselves")
        capacity = max(map(len, given))
    method = Method(capacity, selector, planner, solver, full, seed, time_limit, budget, certificate, planner_options)
    return run(workspace, method, optimum, given and as_teams(given, model.n_agents, method.capacity))


def compare(
    model: FactoredMDP,
    capacity: int,
    selectors: Iterable[str | Plugin] | None = None,
    *,
    optimum: bool | None = None,
    **options: Any,
) -> dict[str, Solution | RcsdError]:
    """Solve one model with several selectors, by default the paper's and all plugins, sharing their planning.

    Options are `solve`'s. A selector with no feasible teams or too many to try, or a broken plugin that was not asked
    for by name, maps to the error that says so.
    """
    workspace = Workspace(model)
    unasked = SELECTORS.added_names() if selectors is None else []
    named = PAPER_SELECTORS if selectors is None else [selectors] if isinstance(selectors, str) else list(selectors)
    methods = {plugin_name(selector): Method(capacity, selector, **options) for selector in named}
    if len(methods) < len(named):
        raise RcsdError("the selectors to compare must have different names")
    results: dict[str, Solution | RcsdError] = {}
    for name in track([*methods, *unasked], "comparing"):
        try:
            method = methods.get(name) or Method(capacity, name, **options)
            tries = method.selector_traits.plans_every
            if selectors is None and tries and not _few_to_try(workspace, method, tries):
                raise TooLargeError("too slow to run by default; name it to run it")
            results[name] = with_expectation(workspace, method, run(workspace, method, optimum))
        except (InfeasibleError, TooLargeError) as error:
            results[name] = error
        except Exception as error:
            if name not in unasked:
                raise
            results[name] = error if isinstance(error, RcsdError) else RcsdError(f"the plugin raised {error!r}")
    if not any(isinstance(result, Solution) for result in results.values()):
        for refusal in results.values():
            if isinstance(refusal, TooLargeError):
                raise refusal
    return results


def optimum(model: FactoredMDP, planner: str | Plugin = "vi") -> Optimum:
    """Return the centralized optimum: the planner run on one team of all agents."""
    return centralized(Workspace(model), PlannerCall(PLANNERS.get(planner)))


def evaluate(model: FactoredMDP, policy: Policy, teams: TeamsLike | None = None) -> Evaluation:
    """Return a policy's exact value from the start and, given teams, its value in their cut model too."""
    if not isinstance(policy, Policy):
        raise RcsdError(
            f"exact evaluation needs a Policy, not {type(policy).__name__}; make one with Policy.from_function or "
            "observation_policy, or use rollout() for a policy with memory"
        )
    policy.require_fit(Workspace(model).model)
    whole = score(model, policy)
    cut = None if teams is None else score(model.cut(teams), policy)
    return Evaluation(model, whole.value, max(whole.error, cut.error if cut else 0), cut.value if cut else None)


def run(workspace: Workspace, method: Method, optimum: bool | None, given: Teams | None = None) -> Solution:
    """Solve one case."""
    model, planner = workspace.model, method.planner_call
    if optimum and (planner.traits.error or planner.trains):
        centralized(workspace, PlannerCall(exact_planner))  # If it is too large, say so before any other work.
    began = time.perf_counter()
    teams, partition = (given, None) if given else select(workspace, method)
    selected = time.perf_counter()
    plan = workspace.plan(teams, planner)
    planned = time.perf_counter()
    earned = workspace.score(teams, planner)
    evaluated = time.perf_counter()
    reference = reference_for(workspace, planner, teams, optimum)

    certificate = cut_weight(workspace.affinity, teams)
    asked = method.certificate == "pair_optimal" or (not given and method.selector_traits.certificate == "pair_optimal")
    pair_bound = (
        pair_optimal_bound(model, teams)
        if asked or (plan.refined and plan.error is not None and pairs_are_quick(model))
        else None
    )
    solution = Solution(
        model=model,
        value=earned.value,
        error=earned.error + (reference.error if reference else 0),
        cut_value=earned.cut_value,
        teams=teams,
        policy=plan.policy,
        capacity=method.capacity,
        selector="given" if given else plugin_name(method.selector),
        planner=plugin_name(method.planner),
        solver=plugin_name(method.solver) if partition else None,
        teams_optimal=partition.optimal if partition else None,
        certificate=certificate,
        pair_optimal_bound=pair_bound,
        planning_error=plan.error,
        regret_bound=_regret_bound(plan, certificate, pair_bound),
        regret_against="library" if plan.library else "optimum",
        optimal_value=reference.value if reference else None,
        expected_value=None,
        select_seconds=selected - began,
        plan_seconds=planned - selected,
        evaluate_seconds=evaluated - planned,
        planner_note=plan.note,
        thorough_bound=plan.refined,
        training_seed=planner.seed if planner.trains else None,
        planner_options=dict(planner.options),
        learning_curve=tuple((steps, score(model, policy).value) for steps, policy in plan.checkpoints),
    )
    if plan.refined:
        return replace(
            solution,
            regret_bound=min(math.inf if solution.regret_bound is None else solution.regret_bound, solution.gap),
        )
    return solution


def with_expectation(workspace: Workspace, method: Method, solution: Solution) -> Solution:
    """Add the exact mean over the uniform selector's draws, where they are few enough to plan them all."""
    n = workspace.model.n_agents
    if not method.selector_traits.uniform_draw or not _few_to_try(workspace, replace(method, full=True), "partition"):
        return solution
    values = [workspace.score(teams, method.planner_call).value for teams in partitions(n, method.capacity, full=True)]
    return replace(solution, expected_value=fmean(values))


def _few_to_try(workspace: Workspace, method: Method, every: str) -> bool:
    """Say whether planning every coalition, or every partition, takes seconds and not minutes."""
    model, planner = workspace.model, method.planner_call
    n, capacity = model.n_agents, min(method.capacity, model.n_agents)
    if planner.trains or (every == "partition" and count_partitions(n, capacity, method.full) > _MOST_PARTITIONS):
        return False
    team = model.restrict(range(capacity))
    work = planner.traits.team_work(team) if planner.traits.team_work else state_actions(team) + _TEAM_OVERHEAD
    return count_coalitions(n, capacity, method.full) * work <= _MOST_WORK


def _regret_bound(plan: Plan, certificate: float, pair_bound: float | None) -> float | None:
    if plan.error is None:
        return None
    return (2 * certificate if pair_bound is None else min(2 * certificate, pair_bound)) + plan.error
