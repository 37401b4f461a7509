"""What happens per step in a run, as means over its episodes."""

from dataclasses import dataclass

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_planners.evaluation.sampling import student_margin

_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Mean:
    """A mean over the episodes, and Student's 95% interval if there are several."""

    mean: float
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Rate:
    """An amount per step: over the whole run, its first tenth, and its last."""

    whole: Mean
    early: Mean
    late: Mean


def mean_of(by_episode: Floats) -> Mean:
    mean = float(by_episode.mean())
    if len(by_episode) == 1:
        return Mean(mean, None, None)
    margin = student_margin(by_episode, _CONFIDENCE)
    return Mean(mean, mean - margin, mean + margin)


def rate_of(amounts: Floats | Ints, window: int) -> Rate:
    """`amounts` is (episodes, steps), and the early and late figures are of `window` steps each."""
    parts = amounts, amounts[:, :window], amounts[:, -window:]
    return Rate(*(mean_of(part.mean(axis=1)) for part in parts))


def count_clashes(cells: Ints) -> tuple[Ints, Ints]:
    """Count in one episode the pairs that begin each step on one cell, and those that exchange their cells in it."""
    before, after = cells[:-1].astype(np.int64), cells[1:].astype(np.int64)
    edges = np.minimum(before, after) * (int(cells.max()) + 1) + np.maximum(before, after)
    # Pairs on one edge, less those that cross it the same way.
    return _equal_pairs(before), _equal_pairs(edges) - _equal_pairs(2 * edges + (before < after))


def _equal_pairs(keys: Ints) -> Ints:
    """Count the pairs of equal entries along the last axis."""
    ordered = np.sort(keys, axis=-1)
    place = np.arange(keys.shape[-1])
    first_equal = np.maximum.accumulate(np.where(np.diff(ordered, prepend=-1) != 0, place, 0), axis=-1)
    return (place - first_equal).sum(axis=-1)
