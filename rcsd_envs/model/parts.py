"""The immutable records that a model is made of."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.arrays import Bools, Floats, Ints, freeze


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

    def state_goals(self) -> Ints:
        """Return the goal's cell in each state, or -1."""
        return np.full(self.n_states, -1) if self.goals is None else self.goals.repeat(self.n_cells)


@dataclass(frozen=True, eq=False)
class Scene(ReadOnlyArrays):
    """The floor of a grid or corridor: `free[y, x]`, and the (x, y) of its sites or ports.

    Sites are the waypoint planner's targets; ports are only drawn.
    """

    free: Bools
    sites: Ints
    ports: Ints
    default_observation: str = "one_hot"
