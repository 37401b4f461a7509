"""The immutable records that a model is made of."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.arrays import Bools, Floats, Ints, freeze
from rcsd_envs.model.placement import Placement

STEPS = np.array([(0, 0), (0, -1), (0, 1), (-1, 0), (1, 0)])  # A grid's actions: stay, up, down, left, right.
OPPOSITE = np.array([0, 2, 1, 4, 3])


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


@dataclass(frozen=True, eq=False)
class Agent(ReadOnlyArrays):
    """One agent's own MDP.

    Pair rewards see an agent through its *event*, of which `events` has one for each state or, if `by_action` is set,
    for each row s*A + a. An event has one position.

    On a grid an agent may have modes, and its state is then mode * cells + cell. `goals` has the cell that each mode
    sends it to, or -1 while it is idle.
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

    def row_events(self) -> Ints:
        """Return the event of each row s*A + a."""
        return self.events if self.by_action else self.events.repeat(self.n_actions)

    def event_matrix(self, n_events: int) -> csr_array:
        """Return the 0-1 matrix, (rows, events), that says which event each row is."""
        rows = self.reward.size
        return csr_array((np.ones(rows), self.row_events(), np.arange(rows + 1)), shape=(rows, n_events))

    def stop_states(self) -> Bools:
        """Return the states in which a step completes an errand."""
        return (self.state_goals() == np.arange(self.n_states) % self.n_cells) & self.has_errands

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

    def cell_numbers(self, places: Ints) -> Ints:
        """Return the number of each free (x, y). Cells count row by row."""
        return np.flatnonzero(self.free).searchsorted(places[:, 1] * self.free.shape[1] + places[:, 0])

    def place_name(self, cell: Any) -> str:
        """Word a cell for a message, with the name of its site if it has one."""
        x, y = map(int, cell)
        names = dict(zip(map(tuple, self.sites.tolist()), self.site_names, strict=False))
        return f"{names[x, y]!r} at [{x}, {y}]" if (x, y) in names else f"[{x}, {y}]"
