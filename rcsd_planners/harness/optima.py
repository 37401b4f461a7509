"""The optimum that a plan's regret is measured against."""

from rcsd_envs.errors import RcsdError
from rcsd_envs.model.teams import Teams, is_within
from rcsd_envs.registry import plugin_name
from rcsd_planners.harness.planner_calls import PlannerCall
from rcsd_planners.harness.results import Optimum
from rcsd_planners.harness.workspace import EXACT, Workspace
from rcsd_planners.planners.waypoints import waypoint
from rcsd_planners.plugins.registries import call_trait


def centralized(workspace: Workspace, planner: PlannerCall) -> Optimum:
    """Return a planner's result for one team of all agents."""
    plan = workspace.team_plan(workspace.everyone, planner)
    if plan.error is None:
        raise RcsdError(f"the planner {plugin_name(planner.function)!r} states no error, so its plan is no optimum")
    return Optimum(workspace.team_value(workspace.everyone, planner), plan.error, plan.policy, plan.library)


def reference_for(workspace: Workspace, planner: PlannerCall, teams: Teams) -> Optimum | None:
    """Return the optimum for a plan. Unless told, only if it takes a few seconds at most, or the plan is that one."""
    model, plan = workspace.model, workspace.plan(teams, planner)
    reference = PlannerCall(planner.traits.reference or waypoint, effort=planner.effort) if plan.library else EXACT
    if (wanted := workspace.optimum) is None:
        cuts_nothing = len(teams) == 1 or (not plan.library and is_within(model.components, teams))
        is_planned = cuts_nothing and plan.error is not None and workspace.planned_optimum(reference) is not None
        is_quick = (
            _is_quick(workspace, reference) if plan.library else workspace.settings(teams, planner).solves_optimum
        )
        wanted = is_planned or is_quick
    return centralized(workspace, reference) if wanted else None


def _is_quick(workspace: Workspace, reference: PlannerCall) -> bool:
    return reference.traits.quick is not None and call_trait(
        reference.traits.quick,
        workspace.model,
        effort=lambda: reference.effort,
        job_settings=lambda: workspace.settings((workspace.everyone,), reference),
    )
