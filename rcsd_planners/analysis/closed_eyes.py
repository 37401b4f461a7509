"""What a plan that observes nothing earns, as a baseline that comes unasked."""

import warnings

from rcsd_envs.errors import TooLargeError
from rcsd_envs.limits import MemorySetting
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import lone_teams
from rcsd_planners.harness.planner_calls import PlannerCall
from rcsd_planners.harness.workspace import Workspace
from rcsd_planners.planners.blind import blind, is_quick
from rcsd_planners.policies.policy import Policy


@remembered
def quick_blind_plan(model: FactoredMDP, effort: float, *, memory_limit: MemorySetting) -> Policy | None:
    """Return the plan of "blind", or None if that would take more than some seconds or would not fit."""
    if not is_quick(model):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Nobody asked for this plan, so nobody needs advice on it.
            workspace = Workspace(model, memory_limit, optimum=False)
            return workspace.plan(lone_teams(model.n_agents), PlannerCall(blind, effort=effort)).policy
    except TooLargeError:
        return None
