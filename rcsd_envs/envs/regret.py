"""Each step's exact regret, V(x) - Q(x, a), against the centralized optimum. Import this late: it loads Numba.

For any policy at all, the discounted sum of these over T steps has the mean V(start) - J, where J is the value of
acting so for T steps and optimally afterwards. V is a sum over the model's independent groups.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats, Ints, offsets
from rcsd_envs.compilation import compiled_in_place
from rcsd_envs.errors import TooLargeError
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import Kinds
from rcsd_envs.model.teams import Team
from rcsd_envs.model.transitions import StepTables, step_tables
from rcsd_envs.registry import Registry

# The solver lives in a package above this one, which offers it as an entry point.
_ORACLES = Registry("oracle", {})
_MOST_TABULATED = 4_000_000  # partial expectations


class GroupTables(NamedTuple):
    """A table for each group of each instance, end to end. Instance k's groups begin at `first_group[k]`.

    Group g is `members[first_member[g] : first_member[g + 1]]`, and its table begins at `first_entry[g]`. That is
    indexed by the states and actions of its first `n_averaged[g]` members, over whose moves it is the mean of V, and
    then by the others' states.
    """

    first_group: Ints
    first_member: Ints
    members: Ints
    n_states: Ints  # of each of the `members`
    n_averaged: Ints
    first_entry: Ints
    entries: Floats


class _Group(NamedTuple):
    members: Team
    agents: list[Agent]
    values: Floats


class RegretMeter:
    """Holds each instance's V. For a batch, the mean over each group's first agents' moves is worked out once."""

    def __init__(self, models: Sequence[FactoredMDP], *, is_batch: bool) -> None:
        groups = [_groups_of(model) for model in models]
        most_entries = _MOST_TABULATED // sum(map(len, groups))
        self._gamma = models[0].gamma
        kinds = Kinds(*models)
        self._kind = kinds.kind
        self._kernels = step_tables([(agent.tables, None) for agent in kinds.agents])
        self._values = _group_tables(groups, most_entries=0)
        self._expected = _group_tables(groups, most_entries) if is_batch else self._values
        # The widest range of one group's V.
        self.span = max(float(np.ptp(group.values)) for of_instance in groups for group in of_instance)

    def values(self, instances: Ints, states: Ints) -> Floats:
        """Return V in some joint states, (copies, agents)."""
        values = np.empty(len(states))
        _look_up(self._values, instances, states, values)
        return values

    def regrets(self, instances: Ints, states: Ints, actions: Ints, rewards: Floats) -> Floats:
        """Return the regret of each copy's step, given its reward in the uncut model."""
        expected = np.zeros(len(states))
        scratch = np.empty((3, states.shape[1]), dtype=np.int64)
        _expect(self._kernels, self._kind, self._expected, instances, states, actions, scratch, expected)
        return np.maximum(self.values(instances, states) - rewards - self._gamma * expected, 0)  # Only rounding is cut.


def _groups_of(model: FactoredMDP) -> list[_Group]:
    try:
        values: dict[Team, Floats] = _ORACLES.get("optimum")(model)
    except TooLargeError as error:
        raise TooLargeError(
            f"record_regret needs the centralized optimum, and {str(error).partition(';')[0]}; use fewer agents or "
            "a smaller floor, or leave it off and read the certified gap of rcsd_planners.evaluate"
        ) from None
    return [_Group(group, [model.agents[member] for member in group], table) for group, table in values.items()]


def _group_tables(by_instance: list[list[_Group]], most_entries: int) -> GroupTables:
    """Groups that share their values share a table."""
    groups = [group for of_instance in by_instance for group in of_instance]
    owners = {id(group.values): group for group in groups}
    averaged = {key: _averaged(group.agents, group.values, most_entries) for key, group in owners.items()}
    tables = [table for _, table in averaged.values()]
    first_entry = dict(zip(averaged, offsets([len(table) for table in tables]), strict=False))
    return GroupTables(
        first_group=offsets([len(of_instance) for of_instance in by_instance]),
        first_member=offsets([len(group.members) for group in groups]),
        members=np.array([member for group in groups for member in group.members]),
        n_states=np.array([agent.n_states for group in groups for agent in group.agents]),
        n_averaged=np.array([averaged[id(group.values)][0] for group in groups]),
        first_entry=np.array([first_entry[id(group.values)] for group in groups]),
        entries=tables[0] if len(tables) == 1 else np.concatenate(tables),
    )


def _averaged(agents: Sequence[Agent], values: Floats, most_entries: int) -> tuple[int, Floats]:
    """Take the mean over the moves of as many of the first agents as fits. Return how many, and the flat table."""
    table, count = values.reshape(1, -1), 0
    for agent in agents[:-1]:
        if agent.kernel.nnz == agent.reward.size or table.size * agent.n_actions > most_entries:
            break
        by_state = table.reshape(len(table), agent.n_states, -1).transpose(1, 0, 2)
        by_row = (agent.kernel @ by_state.reshape(agent.n_states, -1)).reshape(agent.reward.size, len(table), -1)
        table = by_row.transpose(1, 0, 2).reshape(len(table) * agent.reward.size, -1)
        count += 1
    return count, table.ravel()


@compiled_in_place
def _look_up(groups: GroupTables, instances: Ints, states: Ints, values: Floats) -> None:
    """Add up the groups' values, each at its members' joint state."""
    for copy in range(len(states)):
        total = 0.0
        for group in range(groups.first_group[instances[copy]], groups.first_group[instances[copy] + 1]):
            place = 0
            for k in range(groups.first_member[group], groups.first_member[group + 1]):
                place = place * groups.n_states[k] + states[copy, groups.members[k]]
            total += groups.entries[groups.first_entry[group] + place]
        values[copy] = total


@compiled_in_place
def _expect(
    tables: StepTables,
    kinds: Ints,
    groups: GroupTables,
    instances: Ints,
    states: Ints,
    actions: Ints,
    scratch: Ints,
    expected: Floats,
) -> None:
    """Add each group's mean of V after the step, counting through its members' next states like an odometer."""
    first, stop, entry = scratch[0], scratch[1], scratch[2]
    for copy in range(len(states)):
        instance = instances[copy]
        for group in range(groups.first_group[instance], groups.first_group[instance + 1]):
            begin, counted = groups.first_member[group], groups.n_averaged[group]
            last = groups.first_member[group + 1] - begin - 1
            # The averaged members pick a block of the table. Each of the others has a run of kernel entries.
            block = 0
            for k in range(last + 1):
                i = groups.members[begin + k]
                kind = tables.kinds[kinds[instance, i]]
                row = states[copy, i] * kind.n_actions + actions[copy, i]
                if k < counted:
                    block = block * groups.n_states[begin + k] * kind.n_actions + row
                else:
                    first[k] = entry[k] = tables.row_start[kind.first_row + row]
                    stop[k] = tables.row_start[kind.first_row + row + 1]
            total = 0.0
            turning = last
            while turning >= counted:
                chance, place = 1.0, block
                for k in range(counted, last):
                    chance *= tables.chance[entry[k]]
                    place = place * groups.n_states[begin + k] + tables.successor[entry[k]]
                place = groups.first_entry[group] + place * groups.n_states[begin + last]
                for move in range(first[last], stop[last]):
                    total += chance * tables.chance[move] * groups.entries[place + tables.successor[move]]
                # Turn the last wheel but one, and carry to those before it.
                turning = last - 1
                while turning >= counted:
                    entry[turning] += 1
                    if entry[turning] < stop[turning]:
                        break
                    entry[turning] = first[turning]
                    turning -= 1
            expected[copy] += total
