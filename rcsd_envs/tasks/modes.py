"""An agent's private modes on a grid: errands to run, or calls that come and go.

The next mode depends only on the mode and the cell in which a step begins, so agents still move independently.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array

from rcsd_envs.arrays import Floats, Ints, concatenated_ranges


@dataclass(frozen=True)
class Errands:
    """Mode m heads for the m-th of `sites`, which index the scene's. A step that begins there pays, and moves on."""

    sites: tuple[int, ...]
    reward: float = 1.0
    order: str = "cycle"

    def goal_sites(self) -> Ints:
        return np.array(self.sites)

    def changes(self) -> tuple[Floats, Floats]:
        """Return the chances of the next mode, away from the goal and on it."""
        same = np.eye(len(self.sites))
        return same, np.roll(same, 1, axis=1) if self.order == "cycle" else (1 - same) / (len(same) - 1)


@dataclass(frozen=True)
class Calls:
    """Mode 0 is idle, and mode m is a call at the m-th of `sites`. Standing there pays nothing by itself."""

    sites: tuple[int, ...]
    rate: float = 0.05
    end: float = 0.1
    reward = 0.0

    def goal_sites(self) -> Ints:
        return np.array([-1, *self.sites])

    def changes(self) -> tuple[Floats, Floats]:
        chances = np.diag([1 - self.rate] + [1 - self.end] * len(self.sites))
        chances[0, 1:], chances[1:, 0] = self.rate / len(self.sites), self.end
        return chances, chances


Modes = Errands | Calls


def with_modes(modes: Modes, goals: Ints, moves: csr_array, reward: Floats) -> tuple[csr_array, Floats]:
    """Return the kernel and rewards over mode * cells + cell, given those over cells and the modes' goals."""
    n_cells, n_actions = reward.shape
    mode, cell = np.divmod(np.arange(len(goals) * n_cells), n_cells)
    arrived = goals[mode] == cell
    changes = coo_array(csr_array(np.vstack(modes.changes()))[mode + len(goals) * arrived])
    # Each change of mode is combined with each of its cell's moves.
    first_move = moves.indptr[::n_actions]
    low = first_move[cell[changes.row]]
    high = first_move[cell[changes.row] + 1]
    move = concatenated_ranges(low, high)
    action = np.repeat(np.tile(np.arange(n_actions, dtype=np.int32), n_cells), np.diff(moves.indptr))
    rows = (changes.row.astype(np.int32) * n_actions).repeat(high - low) + action[move]
    columns = (changes.col.astype(np.int32) * n_cells).repeat(high - low) + moves.indices[move]
    chances = changes.data.repeat(high - low) * moves.data[move]
    kernel = csr_array((chances, (rows, columns)), shape=(len(cell) * n_actions, len(cell)))
    return kernel, np.tile(reward, (len(goals), 1)) + modes.reward * arrived[:, None]
