"""The compiled loops of one Bellman backup, V(s) = max over a of r(s, a) + gamma E[V(s') | s, a].

Members move independently, so the joint kernel is a Kronecker product, and the expectation is taken over one member
after another, as in the shuffle algorithm (Davio, 1981). A team is split into *outer* members and the last few, the
*inner* group, whose rows (state and action) are the columns of a tile. For each tile:

1. `_expect_over_inner` gives a table of outer states by columns;
2. `_expect_over_member` takes one outer member out of it, for one of that member's rows, depth first;
3. `_best_last_actions` does so for the last outer member, and keeps the best outer action in each column;
4. `_best_inner_action` takes the best of each inner state's columns.

So neither the joint transition matrix nor a joint state-by-action table ever exists. Every innermost loop but the
first runs along the columns, in vector registers. Indices are unsigned where that spares a check for
negative ones. Tiles share nothing, so threads cannot change a result.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled_in_place, inlined, subroutine
from rcsd_planners.bellman.groups import LANES, Group, Tile
from rcsd_planners.bellman.team_tables import TeamTables

_NO_ACTION = 1 << 62


class _Candidate(NamedTuple):
    """An action of the last outer member, whose worth mixes two rows of expected values."""

    one: Any
    two: Any
    weight_one: float
    weight_two: float
    profile: Any
    reward: float
    code: int


class TileBuffers(NamedTuple):
    """Working memory for one tile.

    From row `level[k]`, `expected` has a row for each of the `below[k]` joint states of the outer members from k on.
    `best` and `choice` have one for each state of the outer members after the first. For each outer member, `path`
    holds the row being tried and the joint state and action of the members before it, and `earned` their reward.
    """

    below: Ints
    level: Ints
    expected: Floats
    best: Floats
    choice: Ints
    path: Ints
    earned: Floats
    top: Floats
    lowest: Ints


def buffers_for(outer_states: tuple[int, ...], tile: Tile) -> TileBuffers:
    below = [math.prod(outer_states[k:]) for k in range(len(outer_states) + 1)]
    level = [0, *itertools.accumulate(below[:-1])]
    width = len(tile.rows)
    n_states = len(tile.states)
    first_best, first_choice, n_rows = itertools.accumulate([level[-1] + 2, below[1], below[1]])
    memory = np.empty(n_rows * width + LANES)
    # Rows begin with a cache line.
    skipped = -(memory.__array_interface__["data"][0] // memory.itemsize) % LANES
    rows = memory[skipped : skipped + n_rows * width].reshape(n_rows, width)
    return TileBuffers(
        np.array(below),
        np.array(level),
        rows[:first_best],
        rows[first_best:first_choice],
        rows[first_choice:].view(np.int64),
        np.zeros((3, len(outer_states)), np.int64),
        np.zeros(len(outer_states)),
        np.empty((2, n_states)),
        np.empty(n_states, np.int64),
    )


@compiled_in_place
def back_up_tile(
    team: TeamTables,
    inner: Group,
    tile: Tile,
    buffers: TileBuffers,
    gamma: float,
    tie: float,
    values: Floats,
    backed: Floats,
    policy: Ints,
) -> None:
    """Write the best action and its value for every state whose inner part is in the tile.

    Tables are (outer states, inner states). The action is the lowest within `2 * tie` of the best.
    """
    _expect_over_inner(team, inner, tile, gamma, values, buffers.expected)
    for lead_state in range(team.n_states[0]):
        _best_outer_actions(team, lead_state, tile.cross, tie, buffers)
        for rest in range(len(buffers.best)):
            _best_inner_action(inner.n_actions, tile, tie, buffers, rest)
            state = lead_state * len(buffers.best) + rest
            for k in range(len(tile.states)):
                inner_state = np.uint64(tile.states[k])
                backed[state, inner_state], policy[state, inner_state] = buffers.top[1, k], buffers.lowest[k]


@subroutine
def _expect_over_inner(
    team: TeamTables, inner: Group, tile: Tile, gamma: float, values: Floats, expected: Floats
) -> None:
    """Fill a row for each outer state with the inner group's reward and discounted next value, four rows at a time."""
    reward, last = expected[len(expected) - 1], len(values) - 1
    for c in range(len(reward)):
        reward[c] = tile.among[c]
        for member in range(inner.members.shape[1]):
            reward[c] += team.reward[inner.members[tile.rows[c], member]]
    for first in range(0, len(values), 4):
        # Four outer states share each read of the kernel. Past the end, the last one is repeated.
        w = np.uint64(first)
        x = np.uint64(min(first + 1, last))
        y = np.uint64(min(first + 2, last))
        z = np.uint64(min(first + 3, last))
        for c in range(len(reward)):
            at_w = at_x = at_y = at_z = 0.0
            low = inner.row_start[np.uint64(tile.rows[c])]
            high = inner.row_start[np.uint64(tile.rows[c] + 1)]
            for entry in range(np.uint64(low), np.uint64(high)):
                there, chance = inner.successor[entry], inner.chance[entry]
                at_w = at_w + chance * values[w, there]
                at_x = at_x + chance * values[x, there]
                at_y = at_y + chance * values[y, there]
                at_z = at_z + chance * values[z, there]
            expected[w, c], expected[x, c] = reward[c] + gamma * at_w, reward[c] + gamma * at_x
            expected[y, c], expected[z, c] = reward[c] + gamma * at_y, reward[c] + gamma * at_z


@inlined
def _best_outer_actions(team: TeamTables, lead_state: int, cross: Floats, tie: float, buffers: TileBuffers) -> None:
    """Fill `best` and `choice` by trying all the outer members' rows, depth first, for one state of the first."""
    tried = buffers.path[0]
    place = buffers.path[1]
    action = buffers.path[2]
    earned = buffers.earned
    for rest in range(len(buffers.best)):
        for c in range(cross.shape[1]):
            buffers.best[rest, c] = -np.inf
    # A recursion over the members, unrolled: k is its depth, and `tried[k]` the loop's counter there.
    k, last, tried[0] = 0, len(earned) - 1, lead_state * team.n_actions[0] - 1
    while k >= 0:
        first_state = lead_state * (k == 0)
        stop_state = team.n_states[k] if k else lead_state + 1
        tried[k] += 1
        row = team.first_row[k] + tried[k]
        if k == last:
            _best_last_actions(team, first_state, stop_state, cross, tie, buffers)
            k -= 1
        elif tried[k] == team.n_actions[k] * stop_state:  # This member has no rows left.
            k -= 1
        elif team.useful[row]:
            member_state, member_action = divmod(tried[k], team.n_actions[k])
            _expect_over_member(team, k, row, cross, buffers, buffers.level[k + 1])
            tried[k + 1], earned[k + 1] = -1, earned[k] + _reward_of(team, k, row, tried)
            place[k + 1] = place[k] * team.n_states[k] + member_state if k else 0
            action[k + 1] = action[k] * team.n_actions[k] + member_action
            k += 1


@subroutine
def _best_last_actions(
    team: TeamTables, first: int, stop: int, cross: Floats, tie: float, buffers: TileBuffers
) -> None:
    """Try the last outer member's actions in these states. They are compared two at a time, which halves the stores."""
    k = len(buffers.earned) - 1
    n_actions = team.n_actions[k]
    source = buffers.level[k]
    zero = np.uint64(0)
    for state in range(first, stop):
        rest = np.uint64(buffers.path[1, k] * team.n_states[k] + state - first)
        waiting = False
        earlier = _Candidate(zero, zero, 0.0, 0.0, zero, 0.0, 0)
        for action in range(n_actions):
            row = np.uint64(team.first_row[k] + state * n_actions + action)
            current = earlier
            if team.useful[row]:
                reward = buffers.earned[k] + _reward_of(team, k, row, buffers.path[0])
                code = buffers.path[2, k] * n_actions + action
                low = np.uint64(team.row_start[row])
                high = np.uint64(team.row_start[row + np.uint64(1)] - 1)
                if high > low + np.uint64(1):
                    spare_row = np.uint64(buffers.level[k + 1] + waiting)
                    _expect_over_member(team, k, row, cross, buffers, spare_row)
                    current = _Candidate(spare_row, spare_row, 1.0, 0.0, zero, reward, code)
                else:  # With one or two next states, the expectation is fused with the comparison.
                    one = np.uint64(source + team.successor[low])
                    two = np.uint64(source + team.successor[high])
                    second = team.chance[high] if high > low else 0.0
                    current = _Candidate(one, two, team.chance[low], second, np.uint64(team.profile[row]), reward, code)
                if not waiting:
                    waiting, earlier = True, current
            if waiting and (current.code != earlier.code or action == n_actions - 1):  # An odd one is its own rival.
                _keep_better(buffers.expected, cross, earlier, current, tie, buffers.best, buffers.choice, rest)
                waiting = False


@subroutine
def _reward_of(team: TeamTables, k: int, row: Any, tried: Ints) -> float:
    """Return what member k earns in a row, alone and with the members before it."""
    reward, profile = team.reward[row], np.uint64(team.profile[row])
    for j in range(k if profile else 0):
        reward += team.pair[np.uint64(team.profile[np.uint64(team.first_row[j] + tried[j])]), profile]
    return reward


@inlined
def _expect_over_member(team: TeamTables, k: int, row: Any, cross: Floats, buffers: TileBuffers, target: Any) -> None:
    """Average level k over member k's next states, and add what it earns with the inner group."""
    expected = buffers.expected
    source = buffers.level[k]
    size = buffers.below[k + 1]
    low = np.uint64(team.row_start[row])
    high = np.uint64(team.row_start[np.uint64(row) + np.uint64(1)])
    profile = np.uint64(team.profile[row])
    for rest in range(size):
        here = np.uint64(np.int64(target) + rest)
        there, chance = np.uint64(source + team.successor[low] * size + rest), team.chance[low]
        for c in range(expected.shape[1]):
            expected[here, c] = cross[profile, c] + chance * expected[there, c]
        for entry in range(low + np.uint64(1), high):
            there = np.uint64(source + team.successor[entry] * size + rest)
            chance = team.chance[entry]
            for c in range(expected.shape[1]):
                expected[here, c] += chance * expected[there, c]


@inlined
def _keep_better(
    expected: Floats, cross: Floats, a: _Candidate, b: _Candidate, tie: float, best: Floats, choice: Ints, rest: Any
) -> None:
    """Try two candidates in each column. The loop has no branch, so it runs in vector registers."""
    for c in range(expected.shape[1]):
        held, code = best[rest, c], choice[rest, c]
        value = a.weight_one * expected[a.one, c] + a.weight_two * expected[a.two, c] + cross[a.profile, c] + a.reward
        better = value > held + tie
        held = value if better else held
        code = a.code if better else code
        value = b.weight_one * expected[b.one, c] + b.weight_two * expected[b.two, c] + cross[b.profile, c] + b.reward
        better = value > held + tie
        best[rest, c] = value if better else held
        choice[rest, c] = b.code if better else code


@subroutine
def _best_inner_action(n_actions: int, tile: Tile, tie: float, buffers: TileBuffers, rest: int) -> None:
    """For each inner state, put the lowest joint action that ties with the best in `lowest`, its value in `top[1]`."""
    best = buffers.best
    choice = buffers.choice
    top = buffers.top
    lowest = buffers.lowest
    for k in range(len(lowest)):
        top[0, k], lowest[k] = best[rest, k], _NO_ACTION
    # First the best value of each state, over its columns.
    for rank in range(1, len(tile.first_of_rank) - 1):
        first = tile.first_of_rank[rank]
        for k in range(tile.first_of_rank[rank + 1] - first):
            value = best[rest, np.uint64(first + k)]
            top[0, k] = value if value > top[0, k] else top[0, k]
    # Then the lowest action within a tie of it.
    for rank in range(len(tile.first_of_rank) - 1):
        first = tile.first_of_rank[rank]
        for k in range(tile.first_of_rank[rank + 1] - first):
            c = np.uint64(first + k)
            value = best[rest, c]
            code = choice[rest, c] * n_actions + tile.actions[c]
            held = lowest[k]
            kept = top[1, k]
            better = (value >= top[0, k] - tie) & (code < held)
            lowest[k], top[1, k] = code if better else held, value if better else kept
