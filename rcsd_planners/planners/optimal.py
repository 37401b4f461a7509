"""The paper's team planner."""

from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.bellman.iteration import solve_exactly
from rcsd_planners.planners.plan import Plan
from rcsd_planners.policies.policy import joint_policy
from rcsd_planners.policies.rules import ActionRule


def vi(model: FactoredMDP) -> Plan:
    """Each team's optimal policy in the cut model, by value iteration, to within 1e-9."""
    solution = solve_exactly(model)
    policy = joint_policy(model, ActionRule.of(solution.actions, model.n_actions))
    return Plan(policy, solution.error, solution.start_value(model))
