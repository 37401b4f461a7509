"""The immutable records that a model is made of."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.arrays import Bools, Floats, Ints, freeze
from rcsd_envs.model.placement import Placement

STEPS = np.array([(0, 0), (0, -1), (0, 1), (-1, 0), (1, 0)])  # A grid's actions: stay, up, down, left, right.
OPPOSITE = np.array([0, 2, 1, 4, 3])


def free_cells(free: Bools) -> Ints:
    """Return the (x, y) of each free cell, in the order of their numbers."""
    return np.argwhere(free)[:, ::-1]


class ReadOnlyArrays:
    """Keeps a record's arrays read-only, after unpickling too."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
            elif type(value) is csr_array:
                freeze(value.data, value.indices, value.indptr)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


class Orders(NamedTuple):
    """Marks errands that end with the move onto the goal, so that the next goal is known before the next move.

    That move fails with the chance `slip`, and its row pays `stop_reward` times the chance that it does not.
    """

    stop_reward: float
    slip: float


@dataclass(frozen=True, eq=False)
class Agent(ReadOnlyArrays):
    """One agent's own MDP.

    Pair rewards see an agent through its *event*, of which `events` has one for each state or, if `by_action` is set,
    for each row s*A + a. An event has one position.

    On a grid an agent may have modes, and its state is then mode * cells + cell. `goals` has the cell that each mode
    sends it to, or -1 while it is idle or dwells at a stop.
    """

    name: str
    kernel: csr_array
    reward: Floats
    positions: Floats
    start: int
    events: Ints
    by_action: bool
    controllers: Ints | None = None
    goals: Ints | None = None
    orders: Orders | None = None

    @property
    def tables(self) -> tuple[Any, ...]:
        """All but the name and the start. Agents of one kind share these objects."""
        return self.kernel, self.reward, self.positions, self.events, self.controllers, self.goals

    @property
    def n_states(self) -> int:
        return self.reward.shape[0]

    @property
    def n_actions(self) -> int:
        return self.reward.shape[1]

    @property
    def n_cells(self) -> int:
        return self.n_states if self.goals is None else self.n_states // len(self.goals)

    @property
    def has_errands(self) -> bool:
        return self.goals is not None and bool(self.goals[0] >= 0)

    @property
    def has_calls(self) -> bool:
        return self.goals is not None and bool(self.goals[0] < 0)

    @functools.cached_property
    def largest_reward(self) -> float:
        return float(np.abs(self.reward).max())

    def action_values(self, values: Floats, gamma: float) -> Floats:
        """Return each action's own reward plus the discounted `values` of where it leads, (states, actions)."""
        return self.reward + gamma * (self.kernel @ values).reshape(self.reward.shape)

    def row_events(self) -> Ints:
        """Return the event of each row s*A + a."""
        return self.events if self.by_action else self.events.repeat(self.n_actions)

    def event_matrix(self, n_events: int) -> csr_array:
        """Return the 0-1 matrix, (rows, events), that says which event each row is."""
        rows = self.reward.size
        return csr_array((np.ones(rows), self.row_events(), np.arange(rows + 1)), shape=(rows, n_events))

    def stop_states(self) -> Bools:
        """Return the states in which the agent stands on its errand's goal, so that any step completes the errand."""
        return (self.state_goals() == np.arange(self.n_states) % self.n_cells) & self.has_errands

    def stop_chances(self) -> Floats:
        """Return the chance that a step completes an errand, (states, actions)."""
        chances = np.repeat(1.0 * self.stop_states(), self.n_actions)
        if self.orders is not None:
            origin, landing = np.arange(self.n_cells).repeat(self.n_actions), self.landings().ravel()
            for mode, goal in enumerate(self.goals if self.goals is not None else ()):
                arriving = np.flatnonzero((landing == goal) & (origin != goal))
                chances[mode * len(landing) + arriving] = 1 - self.orders.slip
        return chances.reshape(self.reward.shape)

    def landings(self) -> Ints:
        """Return the cell in which each move ends if it does not slip, (cells, actions), in any mode."""
        n_rows = self.n_cells * self.n_actions
        # With orders, a robot on its goal stays there, so a mode with another goal is read as well.
        modes = [0] if self.orders is None or self.goals is None else [0, int((self.goals != self.goals[0]).argmax())]
        landing = np.repeat(np.arange(self.n_cells), self.n_actions)
        for mode in modes:
            entries = self.kernel[mode * n_rows : (mode + 1) * n_rows].tocoo()
            target = entries.col % self.n_cells
            # Where a move can also go astray, its likeliest end is written last.
            moving = np.flatnonzero(target != entries.row // self.n_actions)
            moving = moving[np.argsort(entries.data[moving], kind="stable")]
            landing[entries.row[moving]] = target[moving]
        return landing.reshape(self.n_cells, self.n_actions)

    def state_visits(self) -> Ints:
        """Return, for each state, how many earlier errands have the same stop: 0 unless a stop is listed twice."""
        if self.goals is None or not self.has_errands:
            return np.zeros(self.n_states, dtype=np.int64)
        return np.tril(self.goals[:, None] == self.goals, -1).sum(axis=1).repeat(self.n_cells)

    def state_goals(self) -> Ints:
        """Return the goal's cell in each state, or -1."""
        return np.full(self.n_states, -1) if self.goals is None else self.goals.repeat(self.n_cells)


@dataclass(frozen=True, eq=False)
class Scene(ReadOnlyArrays):
    """The floor of a grid or corridor: `free[y, x]`, and the (x, y) of its sites or ports.

    Sites are the waypoint planner's targets; ports are only drawn. A task file names its sites.
    """

    free: Bools
    sites: Ints
    ports: Ints
    default_observation: str = "one_hot"
    site_names: tuple[str, ...] = ()
    placement: Placement | None = None

    @functools.cached_property
    def neighbours(self) -> Ints:
        """The cell one step away for each free cell and action, or the cell itself at a wall."""
        cells = np.arange(np.count_nonzero(self.free))
        numbers = np.full(np.add(self.free.shape, 2), -1)
        numbers[1:-1, 1:-1][self.free] = cells
        y, x = np.nonzero(self.free)
        beside = numbers[y[:, None] + 1 + STEPS[:, 1], x[:, None] + 1 + STEPS[:, 0]]
        return np.where(beside < 0, cells[:, None], beside)

    def landings(self, speed: int) -> Ints:
        """Return where each action ends from each cell: up to `speed` cells straight on, stopping before a wall."""
        landing = np.repeat(self.neighbours[:, :1], len(STEPS), axis=1)
        for _ in range(min(speed, max(self.free.shape))):
            landing = np.take_along_axis(self.neighbours, landing, axis=0)
        return landing

    def cell_numbers(self, places: Ints) -> Ints:
        """Return the number of each free (x, y). Cells count row by row."""
        return np.flatnonzero(self.free).searchsorted(places[:, 1] * self.free.shape[1] + places[:, 0])

    def place_name(self, cell: Any) -> str:
        """Word a cell for a message, with the name of its site if it has one."""
        x, y = map(int, cell)
        names = dict(zip(map(tuple, self.sites.tolist()), self.site_names, strict=False))
        return f"{names[x, y]!r} at [{x}, {y}]" if (x, y) in names else f"[{x}, {y}]"

    def place_with_metres(self, cell: Any) -> str:
        """Word a cell as `place_name` does, and add its middle in metres if the map has a scale."""
        if self.placement is None or self.placement.fault:
            return self.place_name(cell)
        x, y = self.placement.to_metres(cell)
        return f"{self.place_name(cell)} ({x:g}, {y:g} in metres)"
