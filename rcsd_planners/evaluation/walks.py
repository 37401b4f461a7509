"""The value of a plain policy in a small deterministic model: walk it until the joint state comes round.

The lap is found as Brent does (1980). Propagating the marginals gives the same value, but the paper's reproduction
scores many such policies, and takes an eighth longer that way.
"""

import math
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import EPSILON, Floats, Ints
from rcsd_envs.compilation import compiled
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.bellman.team_tables import TeamTables, reward_scale, team_tables
from rcsd_planners.policies.policy import Policy
from rcsd_planners.policies.strategies import PureStrategy

_MOST_STEPS = 256
_MOST_ROWS = 500  # of all agents
_MOST_STATES = 20_000  # of one team


class Walked(NamedTuple):
    value: float
    cut_value: float
    error: float


def walk_if_deterministic(model: FactoredMDP, policy: Policy, labels: Ints) -> Walked | None:
    """Return a policy's value, and its value among agents that share a label; None if it is not of this kind."""
    tables = _deterministic_tables(model)
    plain = [
        strategy.actions
        for strategy in policy.strategies
        if isinstance(strategy, PureStrategy) and not len(strategy.exceptions) and len(strategy.actions) <= _MOST_STATES
    ]
    if tables is None or len(plain) < len(policy.strategies):
        return None
    members = np.array([member for team in policy.teams for member in team])
    sizes = np.array([len(team) for team in policy.teams])
    totals = np.zeros(2)
    actions = np.concatenate(plain, dtype=np.int64)
    steps = _walk(tables, members, sizes, actions, labels, model.gamma, np.array(model.start), totals)
    if steps > _MOST_STEPS:
        return None
    n_roundings = 4 * steps + model.n_agents**2
    value, cut_value = totals.tolist()
    return Walked(value, cut_value, n_roundings * EPSILON * reward_scale(model) / (1 - model.gamma))


@remembered
def _deterministic_tables(model: FactoredMDP) -> TeamTables | None:
    """Return a small deterministic model's tables, in which `successor` is indexed by row."""
    is_small = sum(agent.kernel.data.size for agent in model.agents) <= _MOST_ROWS
    return team_tables(model) if is_small and all((agent.kernel.data == 1).all() for agent in model.agents) else None


@compiled
def _walk(
    tables: TeamTables,
    members: Ints,
    sizes: Ints,
    actions: Ints,
    labels: Ints,
    gamma: float,
    state: Ints,
    totals: Floats,
) -> int:
    """Fill `totals` with the value and the cut value, and return the number of steps taken.

    `members` and `actions` are the teams', end to end. The state is marked at each power of two, and a return to the
    mark closes a lap that repeats for ever.
    """
    n_agents = len(state)
    rows = np.empty(n_agents, np.int64)
    mark = np.empty(n_agents, np.int64)
    weight = 1.0
    lap_value = lap_cut_value = 0.0
    marked_at = 0
    for step in range(_MOST_STEPS):
        # At a power of two, bank what was earned and move the mark here.
        if step & (step - 1) == 0:
            totals[0] += lap_value
            totals[1] += lap_cut_value
            lap_value = lap_cut_value = 0.0
            marked_at = step
            for agent in range(n_agents):
                mark[agent] = state[agent]

        # Look up each team's joint action, and take it apart into its members' rows.
        begin = first_state = 0
        for size in sizes:
            joint_state = 0
            n_states = 1
            for place in range(begin, begin + size):
                joint_state = joint_state * tables.n_states[members[place]] + state[members[place]]
                n_states *= tables.n_states[members[place]]
            joint_action = actions[first_state + joint_state]
            for place in range(begin + size - 1, begin - 1, -1):
                agent = members[place]
                joint_action, action = divmod(joint_action, tables.n_actions[agent])
                rows[agent] = tables.first_row[agent] + state[agent] * tables.n_actions[agent] + action
            begin += size
            first_state += n_states

        within = across = 0.0
        back_at_mark = True
        for agent in range(n_agents):
            within += tables.reward[rows[agent]]
            for other in range(agent):
                paid = tables.pair[tables.profile[rows[agent]], tables.profile[rows[other]]]
                if labels[agent] == labels[other]:
                    within += paid
                else:
                    across += paid
            state[agent] = tables.successor[rows[agent]]
            back_at_mark &= state[agent] == mark[agent]
        lap_value += weight * (within + across)
        lap_cut_value += weight * within
        weight *= gamma

        if back_at_mark:
            # The sum of the discounts of all laps, 1 / (1 - gamma^length).
            laps = -1 / math.expm1((step + 1 - marked_at) * math.log(gamma))
            totals[0] += laps * lap_value
            totals[1] += laps * lap_cut_value
            return step + 1
    return _MOST_STEPS + 1
