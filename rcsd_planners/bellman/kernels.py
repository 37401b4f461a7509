"""The compiled loops of one Bellman backup, V(s) = max over a of r(s, a) + gamma E[V(s') | s, a].

Members move independently, so the expectation is taken over one after another. A team is split into *outer* members
and the last few, the *inner* group, whose rows (state and action) are the columns of a tile. For each tile:

1. `_expect_over_inner` gives a table of outer states by columns;
2. `_expect_over_member` takes one outer member out of it, for one of that member's rows, depth first;
3. `_keep_better` does so for the last outer member, and keeps the best outer action in each column;
4. `_best_inner_action` takes the best of each inner state's columns.

So neither the joint transition matrix nor a joint state-by-action table ever exists. Every innermost loop but the
first runs along the columns, in vector registers. Tiles share nothing, so threads cannot change a result.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled_in_place, inlined, subroutine
from rcsd_planners.bellman.groups import LANES, Group, Tile
from rcsd_planners.bellman.team_tables import TeamTables

# An action of the last outer member: two rows of expected values and their weights, a profile, a reward, its code.
_Candidate = tuple[int, int, float, float, int, float, int]
_NO_ACTION = 1 << 62


class Scratch(NamedTuple):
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


def scratch_for(outer_states: tuple[int, ...], tile: Tile) -> Scratch:
    below = [math.prod(outer_states[k:]) for k in range(len(outer_states) + 1)]
    level, width, n_states = [0, *itertools.accumulate(below[:-1])], len(tile.rows), len(tile.states)
    first_best, first_choice, n_rows = itertools.accumulate([level[-1] + 2, below[1], below[1]])
    room = np.empty(n_rows * width + LANES)
    skipped = -(room.__array_interface__["data"][0] // room.itemsize) % LANES  # so that rows begin with a cache line
    rows = room[skipped : skipped + n_rows * width].reshape(n_rows, width)
    return Scratch(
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
    scratch: Scratch,
    gamma: float,
    tie: float,
    values: Floats,
    backed: Floats,
    policy: Ints,
) -> None:
    """Write the best action and its value for every state whose inner part is in the tile.

    Tables are (outer states, inner states). The action is the lowest within `2 * tie` of the best.
    """
    _expect_over_inner(team, inner, tile, gamma, values, scratch.expected)
    for lead_state in range(team.n_states[0]):
        _best_outer_actions(team, lead_state, tile.cross, tie, scratch)
        for rest in range(len(scratch.best)):
            _best_inner_action(inner.n_actions, tile, tie, scratch, rest)
            state = lead_state * len(scratch.best) + rest
            for k in range(len(tile.states)):
                own = np.uint64(tile.states[k])
                backed[state, own], policy[state, own] = scratch.top[1, k], scratch.lowest[k]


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
        w, x, y, z = (
            np.uint64(first),
            np.uint64(min(first + 1, last)),
            np.uint64(min(first + 2, last)),
            np.uint64(min(first + 3, last)),
        )
        for c in range(len(reward)):
            at_w = at_x = at_y = at_z = 0.0
            low, high = inner.row_start[np.uint64(tile.rows[c])], inner.row_start[np.uint64(tile.rows[c] + 1)]
            for entry in range(np.uint64(low), np.uint64(high)):
                there, chance = inner.successor[entry], inner.chance[entry]
                at_w, at_x = at_w + chance * values[w, there], at_x + chance * values[x, there]
                at_y, at_z = at_y + chance * values[y, there], at_z + chance * values[z, there]
            expected[w, c], expected[x, c] = reward[c] + gamma * at_w, reward[c] + gamma * at_x
            expected[y, c], expected[z, c] = reward[c] + gamma * at_y, reward[c] + gamma * at_z


@subroutine
def _best_outer_actions(team: TeamTables, lead_state: int, cross: Floats, tie: float, scratch: Scratch) -> None:
    """Fill `best` and `choice` by trying all the outer members' rows, depth first, for one state of the first."""
    tried, place, action, earned = scratch.path[0], scratch.path[1], scratch.path[2], scratch.earned
    for rest in range(len(scratch.best)):
        for c in range(cross.shape[1]):
            scratch.best[rest, c] = -np.inf
    k, last, tried[0] = 0, len(earned) - 1, lead_state * team.n_actions[0] - 1
    waiting, earlier = False, (0, 0, 0.0, 0.0, 0, 0.0, 0)
    while k >= 0:
        tried[k] += 1
        if tried[k] == team.n_actions[k] * (team.n_states[k] if k else lead_state + 1):
            k -= 1
            continue
        row = team.first_row[k] + tried[k]
        own_state, own_action = divmod(tried[k], team.n_actions[k])
        rest, code = place[k] * team.n_states[k] + own_state if k else 0, action[k] * team.n_actions[k] + own_action
        current = earlier
        if team.useful[row]:
            reward, low, high = earned[k] + team.reward[row], team.row_start[row], team.row_start[row + 1]
            for j in range(k):
                reward += team.pair[team.profile[team.first_row[j] + tried[j]], team.profile[row]]
            if k < last or high - low > 2:
                target = scratch.level[k + 1] + waiting
                _expect_over_member(team, row, cross, scratch.expected, scratch.level[k], target, scratch.below[k + 1])
                if k < last:
                    k += 1
                    tried[k], earned[k], place[k], action[k] = -1, reward, rest, code
                    continue
                current = (target, target, 1.0, 0.0, 0, reward, code)
            else:
                one, two = scratch.level[k] + team.successor[low], scratch.level[k] + team.successor[high - 1]
                weights = team.chance[low], team.chance[high - 1] * (high - low - 1)
                current = (one, two, weights[0], weights[1], team.profile[row], reward, code)
            if not waiting:
                waiting, earlier = True, current
        # Actions are compared two at a time, which halves the stores; a state's odd one is compared with itself.
        if waiting and (current[6] != earlier[6] or own_action == team.n_actions[k] - 1):
            _keep_better(scratch.expected, cross, earlier, current, tie, scratch.best, scratch.choice, rest)
            waiting = False


@inlined
def _expect_over_member(
    team: TeamTables, row: int, cross: Floats, expected: Floats, source: int, target: int, size: int
) -> None:
    """Average blocks of `size` rows over a member's next states, and add what it earns with the inner group."""
    low, profile = team.row_start[row], team.profile[row]
    for rest in range(size):
        there, chance = source + team.successor[low] * size + rest, team.chance[low]
        for c in range(expected.shape[1]):
            expected[target + rest, c] = cross[profile, c] + chance * expected[there, c]
        for entry in range(low + 1, team.row_start[row + 1]):
            there, chance = source + team.successor[entry] * size + rest, team.chance[entry]
            for c in range(expected.shape[1]):
                expected[target + rest, c] += chance * expected[there, c]


@inlined
def _keep_better(
    expected: Floats, cross: Floats, a: _Candidate, b: _Candidate, tie: float, best: Floats, choice: Ints, rest: int
) -> None:
    for c in range(expected.shape[1]):
        held, code = best[rest, c], choice[rest, c]
        value = a[2] * expected[a[0], c] + a[3] * expected[a[1], c] + cross[a[4], c] + a[5]
        better = value > held + tie
        held, code = value if better else held, a[6] if better else code
        value = b[2] * expected[b[0], c] + b[3] * expected[b[1], c] + cross[b[4], c] + b[5]
        better = value > held + tie
        best[rest, c], choice[rest, c] = value if better else held, b[6] if better else code


@subroutine
def _best_inner_action(n_actions: int, tile: Tile, tie: float, scratch: Scratch, rest: int) -> None:
    """For each inner state, put the lowest joint action that ties with the best in `lowest`, its value in `top[1]`."""
    best, choice, top, lowest = scratch.best, scratch.choice, scratch.top, scratch.lowest
    for k in range(len(lowest)):
        top[0, k], lowest[k] = best[rest, k], _NO_ACTION
    for rank in range(1, len(tile.first_of_rank) - 1):
        first = tile.first_of_rank[rank]
        for k in range(tile.first_of_rank[rank + 1] - first):
            value = best[rest, np.uint64(first + k)]
            top[0, k] = value if value > top[0, k] else top[0, k]
    for rank in range(len(tile.first_of_rank) - 1):
        first = tile.first_of_rank[rank]
        for k in range(tile.first_of_rank[rank + 1] - first):
            c = np.uint64(first + k)
            value, code, held, kept = best[rest, c], choice[rest, c] * n_actions + tile.actions[c], lowest[k], top[1, k]
            better = (value >= top[0, k] - tie) & (code < held)
            lowest[k], top[1, k] = code if better else held, value if better else kept
