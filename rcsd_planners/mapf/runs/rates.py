"""What happens per step in a run, as means over its episodes."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_planners.evaluation.sampling import Interval


@dataclass(frozen=True)
class Rate:
    """An amount per step: over the whole run, its first tenth, and its last."""

    whole: Interval
    early: Interval
    late: Interval


def rate_of(amounts: Floats | Ints, window: int) -> Rate:
    """`amounts` is (episodes, steps), and the early and late figures are of `window` steps each."""
    parts = amounts, amounts[:, :window], amounts[:, -window:]
    return Rate(*(Interval.of(part.mean(axis=1)) for part in parts))


def count_clashes(cells: Ints) -> tuple[Ints, Ints]:
    """Count in one episode the pairs that begin each step on one cell, and those that exchange their cells in it."""
    before, after = cells[:-1].astype(np.int64), cells[1:].astype(np.int64)
    edges = np.minimum(before, after) * (int(cells.max()) + 1) + np.maximum(before, after)
    # Pairs on one edge, less those that cross it the same way.
    return _equal_pairs(before), _equal_pairs(edges) - _equal_pairs(2 * edges + (before < after))


def rotations(cells: Ints) -> Bools:
    """Say for each step of one episode whether a closed ring of robots moves, each onto the cell of the next."""
    before, after = cells[:-1], cells[1:]
    n_steps, n_robots = before.shape
    keys = np.arange(n_steps)[:, None] * (int(cells.max()) + 1)
    order = np.argsort(keys + before, axis=None)
    occupied, wanted = (keys + before).ravel()[order], (keys + after).ravel()
    place = occupied.searchsorted(wanted).clip(max=len(order) - 1)
    follower = np.flatnonzero((occupied[place] == wanted) & (before != after).ravel())
    follows = csr_array((np.ones(len(follower)), (follower, order[place[follower]])), shape=(len(order),) * 2)
    _, ring = connected_components(follows, connection="strong")
    return (np.bincount(ring)[ring] > 1).reshape(n_steps, n_robots).any(axis=1)


def _equal_pairs(keys: Ints) -> Ints:
    """Count the pairs of equal entries along the last axis."""
    ordered = np.sort(keys, axis=-1)
    place = np.arange(keys.shape[-1])
    first_equal = np.maximum.accumulate(np.where(np.diff(ordered, prepend=-1) != 0, place, 0), axis=-1)
    return (place - first_equal).sum(axis=-1)
