"""The paper's team planner."""

from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams
from rcsd_planners.bellman.iteration import guaranteed_error, solve_exactly
from rcsd_planners.declarations import traits
from rcsd_planners.planners.plan import Plan
from rcsd_planners.policies.policy import joint_policy
from rcsd_planners.policies.strategies import PureStrategy
from rcsd_planners.settings import Settings


def planning_error(model: FactoredMDP, teams: Teams) -> float:
    """Return the most error that `vi` can state for these teams, without running it."""
    return sum(guaranteed_error(model.restrict(team)) for team in teams)


@traits(algorithm="value_iteration", error=planning_error, any_start=True)
def vi(model: FactoredMDP, job_settings: Settings) -> Plan:
    """Each team's best policy if the others were not there, by value iteration, to within 1e-9."""
    solution = solve_exactly(model, 1 if job_settings.teams_at_once else job_settings.threads)
    strategy = PureStrategy.of(solution.actions, model.n_actions)
    return Plan(joint_policy(model, strategy), solution.error, solution.start_value(model))
