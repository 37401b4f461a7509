"""One agent's MDP, written out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.arrays import Bools, Floats, Ints, freeze
from rcsd_envs.memo import derived
from rcsd_envs.model.modes import Moving
from rcsd_envs.model.scenes import ReadOnlyArrays


@dataclass(frozen=True, eq=False)
class Tables(ReadOnlyArrays):
    """The `kernel` has a row s*A + a for each state and action, and the `reward` is (states, actions).

    Pair rewards see an agent through its *event*, of which `events` has one for each state or, if `by_action` is set,
    for each row. An event has one position. On a grid, `slip` is the chance that a move fails.
    """

    kernel: csr_array
    reward: Floats
    positions: Floats
    events: Ints
    by_action: bool
    slip: float = 0.0

    @property
    def arrays(self) -> tuple[Floats | Ints, ...]:
        return self.kernel.data, self.kernel.indices, self.kernel.indptr, self.reward, self.positions, self.events

    def row_events(self) -> Ints:
        return self.events if self.by_action else self.events.repeat(self.reward.shape[1])

    @derived
    def successors(self) -> Ints:
        """Where each action leads if it does not slip, (states, actions): the likeliest state that it can move to."""
        n_states, n_actions = self.reward.shape
        successors = np.arange(n_states).repeat(n_actions)
        entries = self.kernel.tocoo()
        moving = np.flatnonzero(entries.col != entries.row // n_actions)
        likeliest_last = moving[np.argsort(entries.data[moving], kind="stable")]
        successors[entries.row[likeliest_last]] = entries.col[likeliest_last]
        freeze(successors)
        return successors.reshape(n_states, n_actions)

    @derived
    def moving(self) -> Moving:
        n_states, n_actions = self.reward.shape
        leaving = np.diff(self.kernel.indptr[::n_actions]).astype(np.int64)
        targets = self.kernel.indices[self.kernel.indices != np.arange(n_states).repeat(leaving)]
        return Moving(leaving, np.bincount(targets, minlength=n_states))


def grid_kernel(successors: Ints, slip: float) -> csr_array:
    """Return the kernel over cells in which a move reaches its successor, or with the chance `slip` stays."""
    rows = np.arange(successors.size, dtype=np.int32)
    origin = rows // successors.shape[1]
    target = successors.ravel().astype(np.int32)
    moves = target != origin
    chances = np.concatenate([np.where(moves, slip, 1.0), np.where(moves, 1 - slip, 0.0)])
    kernel = csr_array(
        (chances, (np.tile(rows, 2), np.concatenate([origin, target]))), (successors.size, len(successors))
    )
    kernel.eliminate_zeros()
    return kernel


def adjacency(kernels: Sequence[csr_array]) -> Bools:
    """Say of each two states whether some action leads from the first to the second, under any of these kernels."""
    n_states = kernels[0].shape[1]
    leads = np.zeros((n_states, n_states), dtype=bool)
    for kernel in kernels:
        rows, targets = kernel.nonzero()
        leads[rows // (kernel.shape[0] // n_states), targets] = True
    return leads
