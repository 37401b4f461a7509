"""One agent's MDP laid out for planning alone, whole or only near its best routes.

Backward induction reads every row at every step, so the sparse kernel is padded into dense tables, in which a *branch*
is one next state of a row. States are sorted by their distance from the start, since an early step needs only the near
ones.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.compilation import compiled
from rcsd_envs.model.agents import Agent

_FEW_BRANCHES = 4  # A row is wide if it has more than this, and over three times the mean.


class WideRows(NamedTuple):
    """The few rows with very many branches, such as those that draw a new goal. `row` is state * n_actions + action."""

    row: Ints
    reward: Floats
    first: Ints
    successor: Ints
    chance: Floats


class SingleAgentTables(NamedTuple):
    """States are renumbered by their distance from the start, so step t concerns only the first `reach[t]` of them.

    Tables are (action, state), or (action, branch, state) for the moves that leave the state. `event` has one row if
    pair rewards do not see actions. It indexes `met`, the events that these states have. A forbidden action has
    the reward -inf, and so has one whose moves are in `wide`.
    """

    state: Ints
    reach: Ints
    reward: Floats
    stay: Floats
    successor: Ints
    chance: Floats
    event: Ints
    met: Ints
    wide: WideRows


def single_agent_tables(agent: Agent, kept: Bools | None = None, numbers: Ints | None = None) -> SingleAgentTables:
    """Lay out the `kept` states, and forbid the actions that could leave them. `numbers` renumbers the events."""
    kernel = agent.kernel
    events = agent.events if numbers is None else numbers[agent.events]
    return _lay_out(
        np.array(kernel.indptr, dtype=np.int32),
        np.array(kernel.indices, dtype=np.int32),
        np.array(kernel.data),
        np.array(agent.reward, order="C"),
        np.array(events, dtype=np.int64).reshape(agent.n_states, -1),
        agent.start,
        np.ones(agent.n_states, dtype=bool) if kept is None else kept,
    )


def near_best_routes(agent: Agent, gamma: float, values: Floats, count: int) -> Bools:
    """Mark the `count` states that the agent can reach by giving up least of its optimal `values`, and any that tie.

    A best action gives up nothing, so it never leads out of them.
    """
    worth = agent.action_values(values, gamma)
    given_up = (worth.max(axis=1, keepdims=True) - worth).ravel()
    given_up[given_up < 1e-9 * agent.largest_reward] = 0
    kernel = agent.kernel
    edges = given_up.repeat(np.diff(kernel.indptr)), kernel.indices, kernel.indptr[:: agent.n_actions].copy()
    detour = csgraph.dijkstra(sparse.csr_array(edges, shape=(agent.n_states,) * 2), indices=agent.start)
    return np.isfinite(detour) & (detour <= np.partition(detour, count - 1)[count - 1])


@compiled
def _lay_out(
    row_start: Ints, successor: Ints, chance: Floats, reward: Floats, events: Ints, start: int, kept: Bools
) -> SingleAgentTables:
    """Turn a sparse kernel into padded tables by action and branch (the ELLPACK layout), with wide rows apart."""
    n_states, n_actions = reward.shape
    # Which actions stay among the kept states, and how many branches of each leave their state.
    allowed = np.zeros((n_states, n_actions), np.bool_)
    leaving = np.zeros((n_states, n_actions), np.int32)
    total = 0
    for origin in range(n_states):
        for action in range(n_actions if kept[origin] else 0):
            row = origin * n_actions + action
            allowed[origin, action] = True
            for entry in range(row_start[row], row_start[row + 1]):
                allowed[origin, action] &= kept[successor[entry]]
                leaving[origin, action] += successor[entry] != origin
            total += leaving[origin, action]
    # The tables are padded to the most branches of any row that is not wide.
    widest = max(_FEW_BRANCHES, 3 * total // leaving.size)
    n_branches, n_wide, n_wide_entries = 1, 0, 0
    for row in range(leaving.size):
        count = int(leaving.flat[row])
        if count > widest:
            n_wide, n_wide_entries = n_wide + 1, n_wide_entries + count
        else:
            n_branches = max(n_branches, count)
    state, number, reach = _by_distance(row_start, successor, allowed, start, kept)

    size = len(state)
    laid_reward = np.empty((n_actions, size))
    stay = np.zeros((n_actions, size))
    target = np.empty((n_actions, n_branches, size), np.uint32)
    target_chance = np.zeros((n_actions, n_branches, size))
    wide_row, wide_reward, first = np.empty(n_wide, np.int64), np.empty(n_wide), np.zeros(n_wide + 1, np.int64)
    wide_target, wide_chance = np.empty(n_wide_entries, np.uint32), np.empty(n_wide_entries)
    n_wide = 0
    for k in range(size):
        for action in range(n_actions):
            row, is_allowed = state[k] * n_actions + action, allowed[state[k], action]
            is_wide = is_allowed and leaving[state[k], action] > widest
            laid_reward[action, k] = reward[state[k], action] if is_allowed and not is_wide else -np.inf
            # Padding leads to the state itself, with the chance 0.
            for branch in range(n_branches):
                target[action, branch, k] = k
            branch = first[n_wide] if is_wide else 0
            for entry in range(row_start[row], row_start[row + 1] if is_allowed else 0):
                if successor[entry] == state[k]:
                    stay[action, k] = chance[entry]
                    continue
                if is_wide:
                    wide_target[branch], wide_chance[branch] = number[successor[entry]], chance[entry]
                else:
                    target[action, branch, k] = number[successor[entry]]
                    target_chance[action, branch, k] = chance[entry]
                branch += 1
            if is_wide:
                wide_row[n_wide], wide_reward[n_wide] = k * n_actions + action, reward[state[k], action]
                n_wide += 1
                first[n_wide] = branch
    event, met = _events_met(events, state)
    wide = WideRows(wide_row[:n_wide], wide_reward[:n_wide], first[: n_wide + 1], wide_target, wide_chance)
    return SingleAgentTables(state, reach, laid_reward, stay, target, target_chance, event, met, wide)


@compiled
def _by_distance(row_start: Ints, successor: Ints, allowed: Bools, start: int, kept: Bools) -> tuple[Ints, Ints, Ints]:
    """Return the kept states by distance, each state's place among them, and how many lie within each distance."""
    n_states, n_actions = allowed.shape
    distance = np.zeros(n_states, np.int64)  # from 1, and 0 if never reached
    # Breadth-first search from the start.
    queue = np.empty(n_states, np.int64)
    queue[0], distance[start] = start, 1
    head, tail = 0, 1
    while head < tail:
        origin = queue[head]
        head += 1
        for action in range(n_actions):
            row = origin * n_actions + action
            for entry in range(row_start[row], row_start[row + 1] if allowed[origin, action] else 0):
                if not distance[successor[entry]]:
                    distance[successor[entry]] = distance[origin] + 1
                    queue[tail] = successor[entry]
                    tail += 1

    # A counting sort by distance. It keeps the order within a distance, and puts unreached states last.
    farthest = distance[queue[tail - 1]]
    reach = np.zeros(farthest, np.int64)
    free_place = np.zeros(farthest + 1, np.int64)
    for k in range(tail):
        reach[distance[queue[k]] - 1] = free_place[distance[queue[k]]] = k + 1
    number = np.zeros(n_states, np.int64)
    for original in range(n_states):
        if kept[original]:
            rank = distance[original] - 1 if distance[original] else farthest
            number[original] = free_place[rank]
            queue[number[original]] = original
            free_place[rank] += 1
    return queue[: free_place[farthest]], number, reach


@compiled
def _events_met(events: Ints, state: Ints) -> tuple[Ints, Ints]:
    """Number the events of these states as they first come. Return those numbers, and the event of each."""
    most = 0
    for original in state:
        for column in range(events.shape[1]):
            most = max(most, events[original, column])
    place = np.zeros(most + 1, np.int64)  # from 1
    met = np.empty(most + 1, np.int64)
    event = np.empty((events.shape[1], len(state)), np.uint32)
    count = 0
    for k in range(len(state)):
        for column in range(events.shape[1]):
            seen = events[state[k], column]
            if not place[seen]:
                met[count] = seen
                count += 1
                place[seen] = count
            event[column, k] = place[seen] - 1
    return event, met[:count]
