"""Each step's exact regret, V(x) - Q(x, a), against the centralized optimum. Import this late: it loads Numba.

For any policy at all, the discounted sum of these over T steps has the mean V(start) - J, where J is the value of
acting so for T steps and optimally afterwards. V is a sum over the model's independent groups.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats, Ints, offsets
from rcsd_envs.compilation import compiled_in_place
from rcsd_envs.envs.dynamics import StepTables, step_tables
from rcsd_envs.errors import TooLargeError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.parts import Agent
from rcsd_envs.model.teams import Team
from rcsd_envs.registry import Registry

# The solver lives in a package above this one, which offers it as an entry point.
_ORACLES = Registry("oracle", {})
_MOST_TABULATED = 4_000_000  # partial expectations


class GroupTables(NamedTuple):
    """A table for each group, end to end. Group g is `members[first_member[g] : first_member[g + 1]]`.

    Its table begins at `first_entry[g]`. It is indexed by the states and actions of its first `n_averaged[g]` members,
    over whose moves it is the mean of V, and then by the others' states.
    """

    members: Ints
    first_member: Ints
    n_states: Ints  # by agent
    n_averaged: Ints
    first_entry: Ints
    entries: Floats


class RegretMeter:
    """Holds V. For a batch, the expectation over each group's first agents' moves is worked out once."""

    def __init__(self, model: FactoredMDP, *, is_batch: bool) -> None:
        try:
            values: dict[Team, Floats] = _ORACLES.get("optimum")(model)
        except TooLargeError as error:
            raise TooLargeError(
                f"record_regret needs the centralized optimum, and {str(error).partition(';')[0]}; use fewer agents or "
                "a smaller floor, or leave it off and read the certified gap of rcsd_planners.evaluate"
            ) from None
        self._model = model
        self._values = _group_tables(model, values, most_entries=0)
        self._expected = _group_tables(model, values, _MOST_TABULATED // len(values)) if is_batch else self._values
        self.span = max(float(np.ptp(table)) for table in values.values())  # of one group's V over its states

    def values(self, states: Ints) -> Floats:
        """Return V in some joint states, (copies, agents)."""
        values = np.empty(len(states))
        _look_up(self._values, states, values)
        return values

    def regrets(self, states: Ints, actions: Ints, rewards: Floats) -> Floats:
        """Return the regret of each copy's step, given its reward in the uncut model."""
        expected = np.zeros(len(states))
        scratch = np.empty((3, self._model.n_agents), dtype=np.int64)
        _expect(step_tables(self._model), self._expected, states, actions, scratch, expected)
        return np.maximum(self.values(states) - rewards - self._model.gamma * expected, 0)  # Only rounding is cut.


def _group_tables(model: FactoredMDP, values: dict[Team, Floats], most_entries: int) -> GroupTables:
    """Groups that share their values share a table."""
    owners = {id(table): group for group, table in values.items()}
    averaged = {
        key: _averaged([model.agents[member] for member in group], values[group], most_entries)
        for key, group in owners.items()
    }
    tables = [table for _, table in averaged.values()]
    first_entry = dict(zip(averaged, offsets([len(table) for table in tables]), strict=False))
    return GroupTables(
        members=np.concatenate(list(values), dtype=np.int64),
        first_member=offsets([len(group) for group in values]),
        n_states=np.array(model.n_states),
        n_averaged=np.array([averaged[id(table)][0] for table in values.values()]),
        first_entry=np.array([first_entry[id(table)] for table in values.values()]),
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
def _look_up(groups: GroupTables, states: Ints, values: Floats) -> None:
    for copy in range(len(states)):
        total = 0.0
        for group in range(len(groups.first_entry)):
            place = 0
            for k in range(groups.first_member[group], groups.first_member[group + 1]):
                place = place * groups.n_states[groups.members[k]] + states[copy, groups.members[k]]
            total += groups.entries[groups.first_entry[group] + place]
        values[copy] = total


@compiled_in_place
def _expect(
    tables: StepTables, groups: GroupTables, states: Ints, actions: Ints, scratch: Ints, expected: Floats
) -> None:
    """Add each group's mean of V after the step, counting through its members' next states like an odometer."""
    first, stop, entry = scratch[0], scratch[1], scratch[2]
    members, n_states = groups.members, groups.n_states
    for group in range(len(groups.first_entry)):
        begin, last = groups.first_member[group], groups.first_member[group + 1] - 1
        counted = begin + groups.n_averaged[group]
        for copy in range(len(states)):
            # The averaged members pick a block of the table. Each of the others has a run of kernel entries.
            block = 0
            for k in range(begin, last + 1):
                i = members[k]
                row = states[copy, i] * tables.n_actions[i] + actions[copy, i]
                if k < counted:
                    block = block * n_states[i] * tables.n_actions[i] + row
                else:
                    first[k] = entry[k] = tables.row_start[tables.first_row[i] + row]
                    stop[k] = tables.row_start[tables.first_row[i] + row + 1]
            total = 0.0
            turning = last
            while turning >= counted:
                chance, place = 1.0, block
                for k in range(counted, last):
                    chance *= tables.chance[entry[k]]
                    place = place * n_states[members[k]] + tables.successor[entry[k]]
                place = groups.first_entry[group] + place * n_states[members[last]]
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
