"""The compiled loops of value iteration.

A team is split into *outer* members and a few *inner* ones, the last. The inner members' rows (state and action) are
laid along one contiguous axis, cut into tiles that fit the cache. Within a tile the outer members' kernels are
contracted one at a time, depth first, and the last contraction is fused with the maximum. So neither the joint
transition matrix nor a joint state-by-action table ever exists. Tiles share nothing, so threads cannot change a result.
"""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled, compiled_in_place, inlined
from rcsd_planners.bellman.team_tables import TeamTables

# An action of the last outer member: two rows of expected values and their weights, a profile, a reward, its code.
_Candidate = tuple[int, int, float, float, int, float, int]


class Group(NamedTuple):
    """Some members taken as one agent: their product kernel, and for each of its rows the members' own rows."""

    n_states: int
    n_actions: int
    row_start: Ints
    successor: Ints
    chance: Floats
    members: Ints


@compiled
def group_of(team: TeamTables, first: int, stop: int) -> Group:
    """Merge the members from `first` up to `stop`."""
    n_states = n_actions = n_entries = 1
    for k in range(first, stop):
        n_states *= team.n_states[k]
        n_actions *= team.n_actions[k]
        n_entries *= team.row_start[team.first_row[k + 1]] - team.row_start[team.first_row[k]]
    row_start = np.zeros(n_states * n_actions + 1, np.int64)
    successor, chance = np.empty(n_entries, np.uint32), np.empty(n_entries)
    members = np.empty((n_states * n_actions, stop - first), np.int32)
    for row in range(n_states * n_actions):
        state, action = divmod(row, n_actions)
        begin, size, stride = row_start[row], 1, 1
        successor[begin], chance[begin] = 0, 1.0
        for k in range(stop - 1, first - 1, -1):
            state, own_state = divmod(state, team.n_states[k])
            action, own_action = divmod(action, team.n_actions[k])
            own = members[row, k - first] = team.first_row[k] + own_state * team.n_actions[k] + own_action
            low, count = team.row_start[own], team.row_start[own + 1] - team.row_start[own]
            for branch in range(count - 1, -1, -1):  # Backward, so that branch 0 overwrites its sources last.
                for entry in range(begin, begin + size):
                    successor[entry + branch * size] = successor[entry] + stride * team.successor[low + branch]
                    chance[entry + branch * size] = chance[entry] * team.chance[low + branch]
            size *= count
            stride *= team.n_states[k]
        row_start[row + 1] = begin + size
    return Group(n_states, n_actions, row_start, successor, chance, members)


@compiled
def back_up_tile(
    team: TeamTables,
    inner: Group,
    rows: Ints,
    gamma: float,
    tie: float,
    values: Floats,
    backed: Floats,
    policy: Ints,
) -> None:
    """Write the best action and its value for every state whose inner part is among `rows`' states.

    Tables are (outer states, inner states). The action is the lowest within `2 * tie` of the best.
    """
    last = len(team.n_states) - inner.members.shape[1] - 1
    # Level k of `work` holds the expected values with the inner members and outer members before k contracted.
    below = np.ones(last + 2, np.int64)
    for k in range(last, -1, -1):
        below[k] = below[k + 1] * team.n_states[k]
    level = np.zeros(last + 2, np.int64)
    for k in range(last + 1):
        level[k + 1] = level[k] + below[k]
    work = np.empty((level[-1] + 2, len(rows)))
    _contract_inner(team, inner, rows, gamma, values, work)
    cross = _cross_rewards(team, inner, rows, team.first_row[last + 1])
    best, choice = np.empty((below[1], len(rows))), np.empty((below[1], len(rows)), np.int64)
    path, earned = np.zeros((3, last + 1), np.int64), np.zeros(last + 1)
    for lead_state in range(team.n_states[0]):
        _maximize_outer(team, lead_state, below, level, work, cross, tie, path, earned, best, choice)
        _choose_inner(inner.n_actions, rows, tie, best, choice, lead_state * below[1], backed, policy)


@compiled_in_place
def _maximize_outer(
    team: TeamTables,
    lead_state: int,
    below: Ints,
    level: Ints,
    work: Floats,
    cross: Floats,
    tie: float,
    path: Ints,
    earned: Floats,
    best: Floats,
    choice: Ints,
) -> None:
    """Fill `best` and `choice` with the maximum over the outer members' actions, for one state of the first."""
    row_start, successor, chance, profiles = team.row_start, team.successor, team.chance, team.profile
    # For each outer member: the row being tried, and the state, action and reward of the members before it.
    tried, place, action, last = path[0], path[1], path[2], len(earned) - 1
    for at in range(len(best)):
        for c in range(work.shape[1]):
            best[at, c] = -np.inf
    k, tried[0] = 0, lead_state * team.n_actions[0] - 1
    waiting, earlier = False, (0, 0, 0.0, 0.0, 0, 0.0, 0)
    while k >= 0:
        tried[k] += 1
        if tried[k] == team.n_actions[k] * (team.n_states[k] if k else lead_state + 1):
            k -= 1
            continue
        row = team.first_row[k] + tried[k]
        own_state, own_action = divmod(tried[k], team.n_actions[k])
        at, code = place[k] * team.n_states[k] + own_state if k else 0, action[k] * team.n_actions[k] + own_action
        current = earlier
        if team.useful[row]:
            reward, profile = earned[k] + team.reward[row], profiles[row]
            for j in range(k):
                reward += team.pair[profiles[team.first_row[j] + tried[j]], profile]
            low, high, size = row_start[row], row_start[row + 1], below[k + 1]
            if k < last or high - low > 2:
                first = level[k + 1] + waiting
                for rest in range(size):
                    source, weight = level[k] + successor[low] * size + rest, chance[low]
                    for c in range(work.shape[1]):
                        work[first + rest, c] = cross[profile, c] + weight * work[source, c]
                    for entry in range(low + 1, high):
                        source, weight = level[k] + successor[entry] * size + rest, chance[entry]
                        for c in range(work.shape[1]):
                            work[first + rest, c] += weight * work[source, c]
                if k < last:
                    k += 1
                    tried[k], earned[k], place[k], action[k] = -1, reward, at, code
                    continue
                current = (first, first, 1.0, 0.0, 0, reward, code)
            else:
                one, two = level[k] + successor[low], level[k] + successor[high - 1]
                current = (one, two, chance[low], chance[high - 1] * (high - low - 1), profile, reward, code)
            if not waiting:
                waiting, earlier = True, current
        # Actions are compared two at a time, which halves the stores; a state's odd one is compared with itself.
        if waiting and (current[6] != earlier[6] or own_action == team.n_actions[k] - 1):
            _keep_better(work, cross, earlier, current, tie, best, choice, at)
            waiting = False


@inlined
def _keep_better(
    work: Floats, cross: Floats, a: _Candidate, b: _Candidate, tie: float, best: Floats, choice: Ints, at: int
) -> None:
    for c in range(work.shape[1]):
        held, code = best[at, c], choice[at, c]
        value = a[2] * work[a[0], c] + a[3] * work[a[1], c] + cross[a[4], c] + a[5]
        better = value > held + tie
        held, code = value if better else held, a[6] if better else code
        value = b[2] * work[b[0], c] + b[3] * work[b[1], c] + cross[b[4], c] + b[5]
        better = value > held + tie
        best[at, c], choice[at, c] = value if better else held, b[6] if better else code


@compiled
def _contract_inner(team: TeamTables, inner: Group, rows: Ints, gamma: float, values: Floats, work: Floats) -> None:
    longest = 0
    for row in rows:
        longest = max(longest, inner.row_start[row + 1] - inner.row_start[row])
    successor, weight = np.zeros((longest, len(rows)), np.uint32), np.zeros((longest, len(rows)))
    reward = np.zeros(len(rows))
    for c, row in enumerate(rows):
        for branch in range(inner.row_start[row + 1] - inner.row_start[row]):
            successor[branch, c] = inner.successor[inner.row_start[row] + branch]
            weight[branch, c] = gamma * inner.chance[inner.row_start[row] + branch]
        for m in range(inner.members.shape[1]):
            own = inner.members[row, m]
            reward[c] += team.reward[own]
            for earlier in range(m):
                reward[c] += team.pair[team.profile[inner.members[row, earlier]], team.profile[own]]
    for state in range(len(values)):
        for c in range(len(rows)):
            work[state, c] = reward[c] + weight[0, c] * values[state, successor[0, c]]
        for branch in range(1, longest):
            for c in range(len(rows)):
                work[state, c] += weight[branch, c] * values[state, successor[branch, c]]


@compiled
def _cross_rewards(team: TeamTables, inner: Group, rows: Ints, outer_rows: int) -> Floats:
    """Return what each profile of an outer member earns with the inner members."""
    n_profiles = 1
    for row in range(outer_rows):
        n_profiles = max(n_profiles, team.profile[row] + 1)
    cross = np.zeros((n_profiles, len(rows)))
    for c, row in enumerate(rows):
        for m in range(inner.members.shape[1]):
            other = team.profile[inner.members[row, m]]
            if other:
                for profile in range(n_profiles):
                    cross[profile, c] += team.pair[other, profile]
    return cross


@compiled_in_place
def _choose_inner(
    n_actions: int, rows: Ints, tie: float, best: Floats, choice: Ints, first: int, backed: Floats, policy: Ints
) -> None:
    """Finish the maximum over the inner members' actions."""
    begin = 0
    while begin < len(rows):
        state, end = rows[begin] // n_actions, begin
        while end < len(rows) and rows[end] < (state + 1) * n_actions:
            end += 1
        for at in range(len(best)):
            top = best[at, begin]
            for c in range(np.uint64(begin + 1), np.uint64(end)):
                top = max(top, best[at, c])
            lowest = 1 << 62
            for c in range(np.uint64(begin), np.uint64(end)):
                code = ((choice[at, c] - state) * n_actions + rows[c] << 24) + np.int64(c)
                lowest = min(lowest, code if best[at, c] >= top - tie else 1 << 62)
            backed[first + at, state], policy[first + at, state] = best[at, lowest & 0xFFFFFF], lowest >> 24
        begin = end


@compiled_in_place
def follow_policy(
    outer: Group,
    inner: Group,
    gamma: float,
    policy: Ints,
    gain: Floats,
    old: Floats,
    new: Floats,
    first: int,
    stop: int,
) -> float:
    """Take one step toward the solution of e = gain + gamma P e, for some outer states. Return the largest change.

    A state's return to itself is solved for, so that a plan which ends by standing still converges in a few steps.
    """
    # Unsigned indices spare the checks for negative ones.
    change, one, n_inner = 0.0, np.uint64(1), np.uint32(inner.n_actions)
    for state in range(np.uint64(first), np.uint64(stop)):
        for rest in range(np.uint64(inner.n_states)):
            action = np.uint32(policy[state, rest])
            outer_row = state * np.uint64(outer.n_actions) + action // n_inner
            inner_row = rest * np.uint64(n_inner) + action % n_inner
            low, high = np.uint64(inner.row_start[inner_row]), np.uint64(inner.row_start[inner_row + one])
            expected = staying = 0.0
            for a in range(np.uint64(outer.row_start[outer_row]), np.uint64(outer.row_start[outer_row + one])):
                there = outer.successor[a]
                for b in range(low, high):
                    chance = outer.chance[a] * inner.chance[b]
                    expected += chance * old[there, inner.successor[b]]
                    if there == state and inner.successor[b] == rest:
                        staying = chance
            step = (gain[state, rest] + gamma * expected - old[state, rest]) / (1 - gamma * staying)
            new[state, rest] = old[state, rest] + step
            change = max(change, abs(step))
    return change
