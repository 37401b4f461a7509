"""Several members of a team taken as one agent, and the tiles into which its rows are cut."""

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


def tile_of(team: TeamTables, group: Group, first: int, stop: int) -> Tile:
    """Lay out the states from `first` up to `stop` of the group of a team's last members."""
    useful = team.useful[group.members[first * group.n_actions : stop * group.n_actions]].all(axis=1)
    useful = useful.reshape(stop - first, -1)
    counts = useful.sum(axis=1)
    order = np.argsort(-counts, kind="stable")
    rank, place = np.nonzero(np.arange(counts[order[0]])[:, None] < counts[order])
    columns = np.arange(len(rank) + -len(rank) % LANES) % len(rank)  # The extra ones only fill the last vector.
    states = order[place[columns]]
    actions = np.argsort(~useful, axis=1, kind="stable")[states, rank[columns]]
    rows = (first + states) * group.n_actions + actions
    profiles = team.profile[group.members[rows].T]
    outside = team.pair[: team.profile[: team.first_row[-1 - len(profiles)]].max() + 1]
    among, cross = np.zeros(len(rows)), np.zeros((len(outside), len(rows)))
    for k, own in enumerate(profiles):
        cross += outside[:, own]
        for earlier in profiles[:k]:
            among += team.pair[earlier, own]
    return Tile(first + order, rank.searchsorted(np.arange(rank[-1] + 2)), rows, actions, among, cross)
