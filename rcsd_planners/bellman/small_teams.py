"""Small teams whose moves are certain, each solved in one compiled call on the whole model's tables.

A sweep solves dozens of these for each instance, and setting up `Operators` would take longer than solving them. The
answer is accepted on the same residual as in `iteration`, and a team that does not reach it is solved there.
"""

import math

import numpy as np

from rcsd_envs.arrays import EPSILON, Floats, Ints
from rcsd_envs.compilation import compiled, subroutine
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.bellman.iteration import FixedPoint, Tolerances
from rcsd_planners.bellman.team_tables import TeamTables, certain_tables

_MOST_STATE_ACTIONS = 20_000
_MOST_BACKUPS = 60


def solve_if_small(model: FactoredMDP, team: Team) -> FixedPoint | None:
    """Solve one team of a model as if it were alone, or return None if it is not of this kind."""
    tables = certain_tables(model)
    n_states = math.prod([model.n_states[i] for i in team])
    n_actions = math.prod([model.n_actions[i] for i in team])
    if tables is None or n_states * n_actions > _MOST_STATE_ACTIONS:
        return None
    members = np.array(team)
    scale = sum([model.agents[i].largest_reward for i in team]) + float(model.envelopes[members][:, members].sum())
    tolerances = Tolerances(model.gamma, scale)
    values = np.zeros(n_states)
    actions = np.zeros(n_states, np.int32)
    spread, backups = _solve(
        tables, members, n_actions, model.gamma, tolerances.tie, tolerances.settled, values, actions
    )
    if spread > tolerances.widest_spread:
        return None
    return FixedPoint(values, actions, tolerances.error(spread), backups)


@compiled
def _solve(
    tables: TeamTables,
    members: Ints,
    n_actions: int,
    gamma: float,
    tie: float,
    settled: float,
    values: Floats,
    actions: Ints,
) -> tuple[float, int]:
    """Run policy iteration in place. Return the spread of the last residual, and the number of backups."""
    n_states = len(values)
    reward = np.empty(n_states * n_actions)
    successor = np.empty(n_states * n_actions, np.int64)
    profiles = np.empty(len(members), np.int64)
    _write_out(tables, members, n_actions, profiles, reward, successor)
    worth = np.empty(n_actions)
    earned = np.empty(2 * n_states)
    reached = np.empty(2 * n_states, np.int64)
    for backup in range(_MOST_BACKUPS):
        low = high = 0.0
        for state in range(n_states):
            first = state * n_actions
            best = -np.inf
            for action in range(n_actions):
                row = np.uint64(first + action)
                worth[action] = reward[row] + gamma * values[np.uint64(successor[row])]
                best = max(best, worth[action])
            chosen = 0
            while worth[chosen] < best - tie:
                chosen += 1
            actions[state] = chosen
            earned[state] = reward[first + chosen]
            reached[state] = successor[first + chosen]
            low = min(low, worth[chosen] - values[state])
            high = max(high, worth[chosen] - values[state])
        if high <= settled and backup > 0:
            return high - low, backup + 1
        _evaluate(gamma, earned, reached, values)
    return np.inf, _MOST_BACKUPS


@subroutine
def _write_out(
    tables: TeamTables, members: Ints, n_actions: int, profiles: Ints, reward: Floats, successor: Ints
) -> None:
    """Fill the joint tables, whose row is state * n_actions + action."""
    last = members[-1]
    n_others = len(members) - 1
    for choice in range(len(reward) // (tables.n_states[last] * tables.n_actions[last])):
        # What the other members add to the reward, the successor and the row, whatever the last one does.
        their_reward = 0.0
        their_successor = their_row = 0
        state_stride = tables.n_states[last]
        action_stride = tables.n_actions[last]
        rest = choice
        for place in range(n_others - 1, -1, -1):
            member = members[place]
            rest, own = divmod(rest, tables.n_states[member] * tables.n_actions[member])
            state, action = divmod(own, tables.n_actions[member])
            own += tables.first_row[member]
            profiles[place] = tables.profile[own]
            their_reward += tables.reward[own]
            for later in range(place + 1, n_others):
                their_reward += tables.pair[profiles[place], profiles[later]]
            their_successor += state_stride * tables.successor[own]
            their_row += state_stride * state * n_actions + action_stride * action
            state_stride *= tables.n_states[member]
            action_stride *= tables.n_actions[member]

        own = tables.first_row[last]
        for state in range(tables.n_states[last]):
            for action in range(tables.n_actions[last]):
                total = their_reward + tables.reward[own]
                for place in range(n_others if tables.profile[own] else 0):
                    total += tables.pair[profiles[place], tables.profile[own]]
                row = their_row + state * n_actions + action
                reward[row] = total
                successor[row] = their_successor + tables.successor[own]
                own += 1


@subroutine
def _evaluate(gamma: float, earned: Floats, reached: Ints, values: Floats) -> None:
    """Find a policy's values by doubling its step. The two halves of `earned` and `reached` take turns."""
    n_states = len(values)
    source = 0
    discount = gamma
    while discount > EPSILON * EPSILON:
        target = n_states - source
        for state in range(n_states):
            onward = source + reached[source + state]
            earned[target + state] = earned[source + state] + discount * earned[onward]
            reached[target + state] = reached[onward]
        source = target
        discount *= discount
    for state in range(n_states):
        values[state] = earned[source + state]
