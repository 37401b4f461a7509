"""What a task says its agents see, and how it is meant to be run. Neither changes the MDP itself."""

from dataclasses import dataclass, replace

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.model.scenes import ReadOnlyArrays

UNSEEN = 0


@dataclass(frozen=True, eq=False)
class Sights(ReadOnlyArrays):
    """A task's `observe`, tabulated. A *block* is the numbers that one agent sees of another, or of itself.

    Agent i in the state s sees of itself `own_blocks[own[i, s]]`. Of j in the state t, it sees
    `blocks[tables[table_of[i, j], s, t]]`. In both lists of blocks, the row UNSEEN is zeros.
    """

    own_blocks: Floats
    own: Ints
    blocks: Floats
    tables: Ints
    table_of: Ints

    def among(self, members: Ints) -> "Sights":
        return replace(self, own=self.own[members], table_of=self.table_of[members[:, None], members])

    def check(self, n_states: tuple[int, ...]) -> None:
        """Refuse tables that are not for these agents, as a damaged file may hold."""
        n_agents, size = len(n_states), n_states[0]
        side = size if self.tables.size else 0  # One agent alone has no others to see.
        shapes = self.own.shape, self.tables.shape[1:], self.table_of.shape, len(set(n_states))
        indices = (self.own, self.own_blocks), (self.tables, self.blocks), (self.table_of, self.tables)
        fits = shapes == ((n_agents, size), (side, side), (n_agents, n_agents), 1) and (side or n_agents == 1)
        if not fits or any(((index < 0) | (index >= len(table))).any() for index, table in indices):
            raise ValueError("the table of observations does not fit the agents")
        if not (np.isfinite(self.blocks).all() and np.isfinite(self.own_blocks).all()):
            raise ValueError("the table of observations is not finite")


@dataclass(frozen=True)
class Setup:
    """What a model's environments and trainers do where they are not told otherwise.

    With `shares_reward`, each agent is paid the mean of all. `agent_steps` is a learner's budget, if there is one.
    """

    observation: str | None = None
    view_radius: float | None = None
    sees_others: bool = True
    shares_reward: bool = False
    max_cycles: int = 100
    random_starts: float = 0.0
    agent_steps: int | None = None


NO_SETUP = Setup()
