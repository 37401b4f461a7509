"""Array types, and the index arithmetic that several modules share."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)


def rounding_of_backup(n_terms: int, size: float) -> float:
    """Bound the rounding of a reward plus a discounted mean of so many values, where none of them passes `size`."""
    return 2 * (n_terms + 6) * EPSILON * size


def offsets(sizes: Any) -> Ints:
    """Return where each of consecutive runs of these sizes begins, and where the last one ends."""
    starts = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.add.accumulate(sizes, out=starts[1:], dtype=np.int64)
    return starts


def concatenated_ranges(starts: Ints, stops: Ints) -> Ints:
    """Return range(starts[0], stops[0]), range(starts[1], stops[1]), ... as one array."""
    sizes = stops - starts
    bounds = offsets(sizes)
    return np.arange(bounds[-1]) + (starts - bounds[:-1]).repeat(sizes)


def stacked_starts(starts: Sequence[Ints], sizes: Sequence[int]) -> Ints:
    """Return places in several tables of these sizes as places in the tables end to end, with a row for each."""
    return np.vstack(starts) + offsets(sizes)[:-1, None]


def freeze(*values: Any) -> None:
    """Make read-only the arrays among some values, and those in their tuples and sparse matrices."""
    for value in values:
        if isinstance(value, np.ndarray):
            value.setflags(write=False)
        elif isinstance(value, tuple):
            freeze(*value)
        elif hasattr(type(value), "tocsr"):
            freeze(*vars(value).values())


def flat_index(parts: Iterable[int], sizes: Iterable[int]) -> int:
    """Return the row-major index of a joint state or action: the first agent is the most significant."""
    index = 0
    for part, size in zip(parts, sizes, strict=True):
        index = index * size + part
    return index


def first_where(mask: Bools) -> tuple[int, ...] | None:
    """Return the index of the first true entry, if there is one."""
    return tuple(map(int, np.unravel_index(mask.argmax(), mask.shape))) if mask.any() else None
