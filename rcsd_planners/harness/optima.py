"""The optimum that a plan's regret is measured against."""

from rcsd_envs.errors import RcsdError
from rcsd_envs.memo import remembered
from rcsd_envs.model.teams import Teams
from rcsd_envs.registry import plugin_name
from rcsd_planners.harness.planner_calls import PlannerCall
from rcsd_planners.harness.results import Optimum
from rcsd_planners.harness.workspace import Workspace
from rcsd_planners.planners.references import reference_planner
from rcsd_planners.plugins import with_effort


def centralized(workspace: Workspace, planner: PlannerCall) -> Optimum:
    """Return a planner's result for one team of all agents."""
    plan = workspace.team_plan(workspace.everyone, planner)
    if plan.error is None:
        raise RcsdError(f"the planner {plugin_name(planner.function)!r} states no error, so its plan is no optimum")
    return Optimum(workspace.team_value(workspace.everyone, planner), plan.error, plan.policy, plan.library)


def reference_for(workspace: Workspace, planner: PlannerCall, teams: Teams, wanted: bool | None) -> Optimum | None:
    """Return the optimum for a plan. Unless told, only if it takes a few seconds at most, or the plan is that one."""
    plan = workspace.plan(teams, planner)
    reference = PlannerCall(reference_planner(planner.function, plan))
    if wanted is None:
        is_planned = len(teams) == 1 and plan.error is not None and workspace.has_planned(teams[0], reference)
        wanted = is_planned or _is_quick(workspace, reference, planner.effort)
    return centralized(workspace, reference) if wanted else None


def _is_quick(workspace: Workspace, reference: PlannerCall, effort: float) -> bool:
    known, quick = _verdicts(workspace), reference.traits.quick
    if (reference.key, effort) not in known:
        known[reference.key, effort] = quick is not None and with_effort(quick, effort)(workspace.model)
    return known[reference.key, effort]


@remembered
def _verdicts(workspace: Workspace) -> dict[object, bool]:
    return {}
