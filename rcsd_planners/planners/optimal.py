"""The paper's team planner."""

import math

from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams
from rcsd_planners.bellman.components import solve_apart
from rcsd_planners.bellman.iteration import guaranteed_error
from rcsd_planners.planners.optimal_sizing import ValueIterationSizing
from rcsd_planners.planners.plan import Plan
from rcsd_planners.plugins.traits import traits
from rcsd_planners.policies.policy import Policy
from rcsd_planners.policies.strategies import PureStrategy
from rcsd_planners.runtime.job_settings import Settings


def planning_error(model: FactoredMDP, teams: Teams) -> float:
    """Return the most error that `vi` can state for these teams, without running it."""
    return sum(guaranteed_error(model.restrict(team)) for team in model.split(teams))


@traits(sizing=ValueIterationSizing(), error=planning_error, any_start=True)
def vi(model: FactoredMDP, job_settings: Settings) -> Plan:
    """Each team's best policy if the others were not there, by value iteration, to within 1e-9."""
    strategies: dict[Team, PureStrategy] = {}
    values, error = [], 0.0
    for alike, solution in solve_apart(model, 1 if job_settings.teams_at_once else job_settings.threads):
        n_actions = tuple(model.n_actions[member] for member in alike[0])
        strategies |= dict.fromkeys(alike, PureStrategy.of(solution.actions, n_actions))
        values += [solution.start_value(model, group) for group in alike]
        error += len(alike) * solution.error
    groups = model.components
    policy = Policy(groups, model.n_states, model.n_actions, tuple(strategies[group] for group in groups))
    return Plan(policy, error, math.fsum(values))
