"""One case, from a method to its solution. Solving, comparing and sweeping all come here."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from statistics import fmean
from typing import Any

from rcsd_envs.model.teams import Teams, cut_weight
from rcsd_envs.registry import plugin_name
from rcsd_planners.bellman.iteration import work_of_solving
from rcsd_planners.bellman.operators import state_actions
from rcsd_planners.harness.bounds import Bounds
from rcsd_planners.harness.methods import Method, select
from rcsd_planners.harness.optima import centralized, reference_for
from rcsd_planners.harness.results import Solution
from rcsd_planners.harness.workspace import EXACT, Workspace
from rcsd_planners.networks.sampled import SampledPolicy
from rcsd_planners.partitioning.listing import count_coalitions, count_partitions, partitions
from rcsd_planners.planners import baselines
from rcsd_planners.planners.plan import Plan
from rcsd_planners.policies.policy import Policy
from rcsd_planners.sizing import allowances
from rcsd_planners.sizing.for_bounds import solves_pairs
from rcsd_planners.sizing.memory_budget import losses_text

_MOST_PARTITIONS = 1_000
_READS_STATE = (
    "this plan reads its teams' states, and not the task's observations; the optimum and the bounds do too, "
    "so they are ceilings for any policy that observes"
)


def run(workspace: Workspace, method: Method, given: Teams | None = None) -> Solution:
    """Choose teams unless they are given, plan for them, score the plan, and add what is proved of it."""
    planner = method.planner_call
    seconds: dict[str, Any] = {}
    if workspace.optimum and (planner.traits.error or planner.trains):
        centralized(workspace, EXACT)  # If it is too large, say so before any other work.
    with _timed(seconds, "select_seconds"):
        teams, partition = (given, None) if given else select(workspace, method)
    with _timed(seconds, "plan_seconds"):
        plan = workspace.plan(teams, planner)
    with _timed(seconds, "evaluate_seconds"):
        earned = workspace.score(teams, planner)
    reference = reference_for(workspace, planner, teams)
    reads_state = workspace.model.hides_state and plan.policy.reads_state()
    notes = plan.note, losses_text(workspace.settings(teams, planner).losses), _READS_STATE if reads_state else None
    solution = Solution(
        model=workspace.model,
        teams=teams,
        policy=plan.policy,
        value=earned.value,
        cut_value=earned.cut_value,
        error=earned.error + (reference.error if reference else 0),
        optimal_value=reference.value if reference else None,
        optimum_error=reference.error if reference else None,
        expected_value=None,
        capacity=method.capacity,
        effort=method.effort,
        memory_limit=workspace.memory_limit,
        selector="given" if given else plugin_name(method.selector),
        solver=plugin_name(method.solver) if partition else None,
        teams_optimal=partition.optimal if partition else None,
        planner=plugin_name(method.planner),
        planner_note="; ".join(filter(None, notes)) or None,
        **_certificates(workspace, method, teams, plan, chosen=not given),
        **_training(workspace, method, plan),
        **_sampling(workspace, plan.policy),
        **seconds,
    )
    return _with_gap_as_bound(solution) if plan.refined else solution


def with_expectation(workspace: Workspace, method: Method, solution: Solution) -> Solution:
    """Add the exact mean over the uniform selector's draws, where they are few enough to plan them all."""
    if not method.selector_traits.uniform_draw or not few_to_try(workspace, replace(method, full=True), "partition"):
        return solution
    draws = partitions(workspace.model.n_agents, method.capacity, full=True)
    return replace(solution, expected_value=fmean(workspace.score(teams, method.planner_call).value for teams in draws))


def few_to_try(workspace: Workspace, method: Method, every: str) -> bool:
    """Say whether planning every coalition, or every partition, takes seconds and not minutes."""
    model, planner = workspace.model, method.planner_call
    n_agents = model.n_agents
    capacity = min(method.capacity, n_agents)
    too_many = every == "partition" and count_partitions(n_agents, capacity, method.full) > _MOST_PARTITIONS
    if planner.trains or too_many:
        return False
    team_work = planner.traits.team_work or state_actions
    work = count_coalitions(n_agents, capacity, method.full) * work_of_solving(
        team_work(model.restrict(range(capacity)))
    )
    return work <= method.effort * allowances.EVERY_TEAM


@contextmanager
def _timed(seconds: dict[str, float], name: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    seconds[name] = time.perf_counter() - began


def _certificates(workspace: Workspace, method: Method, teams: Teams, plan: Plan, *, chosen: bool) -> dict[str, Any]:
    certificate = cut_weight(workspace.affinity, teams)
    wants_pairs = method.certificate == "pair_optimal" or (
        chosen and method.selector_traits.certificate == "pair_optimal"
    )
    if not wants_pairs and plan.refined and plan.error is not None:
        wants_pairs = solves_pairs(
            workspace.model, workspace.admission.memory_budget(), method.effort * allowances.PAIR_CERTIFICATE
        )
    pair_bound = cut_weight(Bounds(workspace.admission, 1).pair_spans(teams), teams) if wants_pairs else None
    cost_of_cut = 2 * certificate if pair_bound is None else min(2 * certificate, pair_bound)
    return {
        "certificate": certificate,
        "pair_optimal_bound": pair_bound,
        "planning_error": plan.error,
        "regret_bound": None if plan.error is None else cost_of_cut + plan.error,
        "regret_against": "library" if plan.library else "optimum",
        "thorough_bound": plan.refined,
    }


def _sampling(workspace: Workspace, policy: Policy | SampledPolicy) -> dict[str, Any]:
    low, high = _ends(workspace, policy) or (None, None)
    has_memory = isinstance(policy, SampledPolicy) and policy.has_memory
    return {"low": low, "high": high, "has_memory": has_memory, "passes_messages": policy.passes_messages}


def _ends(workspace: Workspace, policy: Policy | SampledPolicy) -> tuple[float, float] | None:
    """Return the interval of a value that is sampled."""
    return None if isinstance(policy, Policy) else (workspace.estimate(policy).low, workspace.estimate(policy).high)


def _training(workspace: Workspace, method: Method, plan: Plan) -> dict[str, Any]:
    """Return a planner's options and, if it learns, its curve and the baselines that go beside it."""
    planner = method.planner_call
    options = {"planner_options": dict(planner.options), "options_in_effect": planner.options_for(workspace.model)}
    if not method.trains and not plan.checkpoints:
        return options
    return options | {
        "training_seed": planner.seed if method.trains else None,
        "learning_curve": tuple((steps, workspace.value_of(policy).value) for steps, policy in plan.checkpoints),
        "learning_intervals": tuple(_ends(workspace, policy) for _, policy in plan.checkpoints),
        "idle_value": workspace.idle_value,
        "random_value": workspace.value_of(baselines.random(workspace.model)).value,
    }


def _with_gap_as_bound(solution: Solution) -> Solution:
    promised = solution.regret_bound
    return replace(solution, regret_bound=solution.gap if promised is None else min(promised, solution.gap or 0.0))
