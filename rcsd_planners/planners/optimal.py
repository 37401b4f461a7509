"""The paper's team planner."""

import math

from rcsd_envs.arrays import flat_index
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams
from rcsd_planners import allowances
from rcsd_planners.bellman.iteration import guaranteed_error, is_solvable, require_solvable, solve_exactly, solving_work
from rcsd_planners.bellman.operators import memory_needed
from rcsd_planners.bellman.small_teams import solve_if_small
from rcsd_planners.budget import Budget
from rcsd_planners.declarations import traits
from rcsd_planners.evaluation.exact import scoring_bytes
from rcsd_planners.evaluation.linear_values import note_proved_value
from rcsd_planners.planners.plan import Plan
from rcsd_planners.policies.policy import Policy, joint_policy
from rcsd_planners.policies.strategies import PureStrategy

_WORTH_NOTING = 5000  # states; a smaller team's plan is scored from scratch in no time


def planning_error(model: FactoredMDP, teams: Teams) -> float:
    """Return the most error that `vi` can state for these teams, without running it."""
    return sum(guaranteed_error(model.restrict(team)) for team in teams)


def memory(model: FactoredMDP, teams: Teams) -> int:
    """Return the most bytes that planning for these teams and scoring the plan hold at once."""
    sizes = [math.prod([model.n_states[i] for i in team]) for team in teams]
    largest = teams[sizes.index(max(sizes))]
    return 4 * sum(sizes) + max(memory_needed(model.restrict(largest)), scoring_bytes(model, teams))


def is_quick(model: FactoredMDP, effort: float = 1.0) -> bool:
    return Budget(allowances.OPTIMUM, effort).affords(solving_work(model)) and is_solvable(model)


def small_team(model: FactoredMDP, team: Team) -> Plan | None:
    """Return what `vi` plans for one team of a model, if that can be had without building the team's own model."""
    solution = solve_if_small(model, team)
    if solution is None:
        return None
    n_states = tuple([model.n_states[i] for i in team])
    n_actions = tuple([model.n_actions[i] for i in team])
    policy = Policy((tuple(range(len(team))),), n_states, n_actions, (PureStrategy.of(solution.actions, n_actions),))
    start = flat_index([model.start[i] for i in team], n_states)
    return Plan(policy, solution.error, float(solution.values[start]))


@traits(
    check=require_solvable,
    error=planning_error,
    quick=is_quick,
    memory=memory,
    thread_bytes=memory_needed,
    small_team=small_team,
)
def vi(model: FactoredMDP) -> Plan:
    """Each team's optimal policy in the cut model, by value iteration, to within 1e-9."""
    solution = solve_exactly(model)
    strategy = PureStrategy.of(solution.actions, model.n_actions)
    value = solution.start_value(model)
    if len(solution.actions) >= _WORTH_NOTING:
        note_proved_value(model, strategy, value, solution.error)
    return Plan(joint_policy(model, strategy), solution.error, value)
