"""The random draws that generators share. Their order and form are part of each task's definition."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import MAX_GENERATED_CELLS, require_at_most
from rcsd_envs.validation import real_number, whole_number

Interval = float | Sequence[float]
Choices = int | Sequence[int]
SLIP = (0.08, 0.25)
MOVE_COST = (0.01, 0.05)


def connected_floor(rng: np.random.Generator, height: int, width: int, obstacles: Interval) -> Bools:
    area = height * width
    require_at_most("cells in a generated grid", area, MAX_GENERATED_CELLS, "bring a map file instead")
    low, high = as_interval("obstacles", obstacles, 0, 0.9)
    fewest = math.ceil(low * area - 1e-9)
    most = math.floor(high * area + 1e-9)
    walls = min(area - 1, int(rng.integers(min(fewest, most), most + 1)))
    free = np.ones((height, width), dtype=bool)
    while walls:
        for cell in rng.permutation(np.flatnonzero(free)):
            free.flat[cell] = False
            if ndimage.label(free)[1] == 1:
                walls -= 1
            else:
                free.flat[cell] = True
            if not walls:
                break
    return free


def distinct_cells(rng: np.random.Generator, cells: Ints, count: int) -> Ints:
    """Draw cells that differ, for as long as they last."""
    return np.concatenate([rng.permutation(cells) for _ in range(math.ceil(count / len(cells)))])[:count]


def in_random_order(rng: np.random.Generator, cells: Ints, weights: Floats) -> Ints:
    """Draw all the cells, one after another, each in proportion to its weight among those that are left."""
    if (weights == weights[0]).all():
        return rng.permutation(cells)
    return cells[np.argsort(rng.exponential(size=len(cells)) / weights)]


def log_uniform(rng: np.random.Generator, name: str, ends: Interval, shape: Any) -> Floats:
    low, high = np.log(as_interval(name, ends, 1e-9))
    # Rounded, so that the last bit of exp, which varies by processor, does not change the instance.
    return np.exp(rng.uniform(low, high, shape)).round(12)


def as_interval(name: str, interval: Any, least: float = -math.inf, most: float = math.inf) -> tuple[float, float]:
    ends = [real_number(name, end, least, most) for end in (interval if np.iterable(interval) else [interval] * 2)]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise RcsdError(f"{name} must be a number or an interval [low, high], not {interval!r}")
    return ends[0], ends[1]


def as_choices(name: str, choices: Any) -> list[int]:
    options = [whole_number(name, choice) for choice in (choices if np.iterable(choices) else [choices])]
    if not options or max(options) > 10**6:
        raise RcsdError(f"{name} must be one or more whole numbers up to a million, not {choices!r}")
    return options
