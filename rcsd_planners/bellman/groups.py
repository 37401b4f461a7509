"""Several members of a team taken as one agent, and the tiles into which its rows are cut.

A backup treats a team as an outer and an inner *group*, each with the product of its members' kernels. A *row* is a
state and an action of a group. A *tile* holds the inner group's rows for some of its states, laid side by side, so that
one thread can back them up in vector registers.
"""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled
from rcsd_planners.bellman.team_tables import TeamTables

LANES = 8  # doubles in the widest vector register, and in a cache line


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
    """Merge the members from `first` up to `stop`, by the Kronecker product of their kernels."""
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
        begin = row_start[row]
        size = 1
        stride = 1
        # The row begins as one sure entry. Each member multiplies its entries by that member's branches.
        successor[begin], chance[begin] = 0, 1.0
        for k in range(stop - 1, first - 1, -1):
            state, member_state = divmod(state, team.n_states[k])
            action, member_action = divmod(action, team.n_actions[k])
            member_row = members[row, k - first] = team.first_row[k] + member_state * team.n_actions[k] + member_action
            low, count = team.row_start[member_row], team.row_start[member_row + 1] - team.row_start[member_row]
            for branch in range(count - 1, -1, -1):  # Backward, so that branch 0 overwrites its sources last.
                for entry in range(begin, begin + size):
                    successor[entry + branch * size] = successor[entry] + stride * team.successor[low + branch]
                    chance[entry + branch * size] = chance[entry] * team.chance[low + branch]
            size *= count
            stride *= team.n_states[k]
        row_start[row + 1] = begin + size
    return Group(n_states, n_actions, row_start, successor, chance, members)


class Tile(NamedTuple):
    """The useful rows of some of a group's states, as *columns*.

    First comes each state's lowest action, then each one's second, and so on: rank r has the columns from
    `first_of_rank[r]`. States with more actions come first, so the k-th column of any rank belongs to `states[k]`.
    `among[c]` is the pair reward within the group, and `cross[p, c]` that with an outside member of profile p.
    """

    states: Ints
    first_of_rank: Ints
    rows: Ints
    actions: Ints
    among: Floats
    cross: Floats


@compiled
def tile_of(team: TeamTables, group: Group, first: int, stop: int) -> Tile:
    """Lay out the states from `first` up to `stop` of the group of a team's last members."""
    n_states, n_members = stop - first, group.members.shape[1]
    # For each state, the joint actions in which no member's is dominated.
    useful = np.empty((n_states, group.n_actions), np.int64)
    counts = np.zeros(n_states, np.int64)
    total = most = 0
    for k in range(n_states):
        for action in range(group.n_actions):
            wanted = True
            for m in range(n_members):
                wanted &= team.useful[group.members[(first + k) * group.n_actions + action, m]]
            useful[k, counts[k]] = action
            counts[k] += wanted
        total, most = total + counts[k], max(most, counts[k])

    # The jagged diagonal layout: states by falling count of actions, and then the columns rank by rank.
    states = np.zeros(n_states, np.int64)
    first_of_rank = np.zeros(most + 1, np.int64)
    listed = 0
    for count in range(most, 0, -1):
        for k in range(n_states):
            if counts[k] == count:
                states[listed], listed = first + k, listed + 1
        first_of_rank[count] = listed
    width = total + -total % LANES  # The extra columns only fill the last vector.
    rows, actions = np.zeros(width, np.int64), np.zeros(width, np.int64)
    for rank in range(most):
        for k in range(first_of_rank[rank + 1]):
            c = first_of_rank[rank] + k
            actions[c] = useful[states[k] - first, rank]
            rows[c] = states[k] * group.n_actions + actions[c]
        first_of_rank[rank + 1] += first_of_rank[rank]

    # Each column's pair rewards, inside the group and with any row of the members before it.
    n_profiles = 1
    for row in range(team.first_row[len(team.n_states) - n_members]):
        n_profiles = max(n_profiles, team.profile[row] + 1)
    among, cross = np.zeros(width), np.zeros((n_profiles, width))
    for c in range(total):
        for m in range(n_members):
            member_profile = team.profile[group.members[rows[c], m]]
            for earlier in range(m):
                among[c] += team.pair[member_profile, team.profile[group.members[rows[c], earlier]]]
            for profile in range(n_profiles if member_profile else 0):
                cross[profile, c] += team.pair[member_profile, profile]
    return Tile(states, first_of_rank, rows, actions, among, cross)
