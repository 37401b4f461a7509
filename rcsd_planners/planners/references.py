"""Whose plan for one team of all agents is the optimum that a regret is measured against."""

from rcsd_envs.registry import Plugin
from rcsd_planners.declarations import traits_of
from rcsd_planners.planners.optimal import vi as exact_planner
from rcsd_planners.planners.plan import Plan

__all__ = ["exact_planner", "reference_planner"]


def reference_planner(planner: Plugin, plan: Plan) -> Plugin:
    if not plan.library:
        return exact_planner
    from rcsd_planners.planners.waypoints import waypoint

    return traits_of(planner).reference or waypoint
