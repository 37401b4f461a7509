"""One agent: its moves, its modes, and how the two are numbered as one state."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.arrays import Floats, Ints, freeze
from rcsd_envs.limits import MemorySetting
from rcsd_envs.memo import derived
from rcsd_envs.model.modes import NO_GOAL, Calls, Errands, Modes, Orders
from rcsd_envs.model.scenes import ReadOnlyArrays
from rcsd_envs.model.tables import Tables
from rcsd_envs.model.tabulation import Block, blocks_of, tabulated

_ONE_MODE = np.array([NO_GOAL])
freeze(_ONE_MODE)


class Whereabouts(NamedTuple):
    """A state taken apart. `goal` is a cell, or NO_GOAL while the agent is idle or dwells at a stop."""

    mode: Any
    cell: Any
    goal: Any


def locate(states: Any, n_cells: Any, goals: Ints, first_mode: Any = 0) -> Whereabouts:
    """Take states apart. The agent's modes stand in `goals` from `first_mode` on."""
    mode, cell = np.divmod(states, n_cells)
    return Whereabouts(mode, cell, goals[first_mode + mode])


def state_of(mode: Any, cell: Any, n_cells: Any) -> Any:
    return mode * n_cells + cell


@dataclass(frozen=True, eq=False)
class Agent(ReadOnlyArrays):
    """`moves` is the agent's MDP over its cells. Without `modes` that is all of it, and any state counts as a cell.

    With them, `tables` multiplies the two out when it is first read, and so do `kernel`, `reward`, `positions` and
    `events`. An archive before version 5 held only that product. It is kept as `stored`, to its last digit.
    """

    name: str
    start: int
    moves: Tables
    modes: Modes | None = None
    controllers: Ints | None = None
    stored: Tables | None = None

    @property
    def parts(self) -> tuple[Any, ...]:
        """All but the name and the start. Agents of one kind share these objects."""
        return self.moves, self.modes, self.controllers, self.stored

    @property
    def n_cells(self) -> int:
        return self.moves.reward.shape[0]

    @property
    def n_actions(self) -> int:
        return self.moves.reward.shape[1]

    @derived
    def n_states(self) -> int:
        return len(self.goals) * self.n_cells

    @derived
    def n_transitions(self) -> int:
        """The kernel's entries, which are known without it."""
        return self.moves.kernel.nnz if self.modes is None else self.modes.count_transitions(self.moves.moving)

    @property
    def goals(self) -> Ints:
        """The cell that each mode sends the agent to, or NO_GOAL."""
        return _ONE_MODE if self.modes is None else self.modes.goals

    @property
    def has_errands(self) -> bool:
        return isinstance(self.modes, Errands | Orders)

    @property
    def has_orders(self) -> bool:
        return isinstance(self.modes, Orders)

    @property
    def has_calls(self) -> bool:
        return isinstance(self.modes, Calls)

    def locate(self, states: Any) -> Whereabouts:
        return locate(states, self.n_cells, self.goals)

    def state_of(self, mode: Any, cell: Any) -> Any:
        return state_of(mode, cell, self.n_cells)

    def position(self, states: Any) -> Floats:
        return self.moves.positions[self.locate(states).cell]

    def event(self, state: int, action: int) -> int:
        mode, cell, goal = self.locate(state)
        if isinstance(self.modes, Calls) and cell == goal:
            return self.modes.events[mode - 1][action]
        return int(self.moves.events[cell * self.n_actions + action if self.by_action else cell])

    def events_and_cells(self) -> tuple[Ints, Ints]:
        """Return the events that the agent can be in, some repeated, and the cell of each."""
        events, cells = self.moves.events, np.arange(self.n_cells).repeat(self.n_actions if self.by_action else 1)
        if isinstance(self.modes, Calls):
            return np.append(events, self.modes.events), np.append(cells, np.repeat(self.modes.sites, self.n_actions))
        return events, cells

    def visits(self) -> Ints:
        """Return, for each mode, how many earlier ones have the same goal: 0 unless an errand is listed twice."""
        order = np.argsort(self.goals, kind="stable")
        visits = np.empty(len(order), dtype=np.int64)
        visits[order] = np.arange(len(order)) - self.goals[order].searchsorted(self.goals[order])
        return visits * self.has_errands

    def tabulate(self, memory_limit: MemorySetting = None) -> Tables:
        """Return the tables over all states. If they are not made yet, they must fit under the limit."""
        if self.modes is None:
            return self.moves
        return self.stored or tabulated(self.moves, self.modes, memory_limit=memory_limit)

    def blocks(self) -> Iterator[Block]:
        """Yield the same tables in pieces, which take little memory."""
        if self.modes is None or self.stored:
            return iter([Block.of(self.tables)])
        return blocks_of(self.moves, self.modes)

    def with_tables(self, **changes: Any) -> "Agent":
        """Return the agent as its tables alone, some of them changed."""
        return Agent(self.name, self.start, replace(self.tables, **changes), controllers=self.controllers)

    @derived
    def tables(self) -> Tables:
        return self.tabulate()

    @property
    def kernel(self) -> csr_array:
        return self.tables.kernel

    @property
    def reward(self) -> Floats:
        return self.tables.reward

    @property
    def positions(self) -> Floats:
        return self.tables.positions

    @property
    def events(self) -> Ints:
        return self.tables.events

    @property
    def by_action(self) -> bool:
        return self.moves.by_action

    @derived
    def largest_reward(self) -> float:
        return float(np.abs(self.reward).max())

    def action_values(self, values: Floats, gamma: float) -> Floats:
        """Return each action's own reward plus the discounted `values` of where it leads, (states, actions)."""
        return self.reward + gamma * (self.kernel @ values).reshape(self.reward.shape)

    def row_events(self) -> Ints:
        """Return the event of each row s*A + a."""
        return self.tables.row_events()

    def event_matrix(self, n_events: int) -> csr_array:
        """Return the 0-1 matrix, (rows, events), that says which event each row is."""
        rows = self.reward.size
        return csr_array((np.ones(rows), self.row_events(), np.arange(rows + 1)), shape=(rows, n_events))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "tables"}
