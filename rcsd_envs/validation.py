"""Checks of the numbers that users pass as arguments."""

import math
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import require_at_most


def whole_number(name: str, value: Any, least: int = 0) -> int:
    """Return `value` as an int, refusing fractions, booleans and anything below `least`."""
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or number < least:
        raise RcsdError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return number


def scalar(value: Any) -> Any:
    """Return the one entry of an array with no axes, as `np.where` gives for a number, and anything else as it is."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def real_number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """Return `value` as a finite float between `least` and `most`."""
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise RcsdError(f"{name} must be a finite number, not {value!r}")
    number = float(value)
    if not least <= number <= most:
        allowed = f"at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        raise RcsdError(f"{name} must be {allowed}, not {number:g}")
    return number


def seed_list(seeds: Any) -> Sequence[int]:
    """Read one seed, several, or "START:END" with the end excluded. Commas join those forms."""
    if isinstance(seeds, str) and "," in seeds:
        parts = [seed_list(part) for part in seeds.split(",")]
        require_at_most("seeds in a list with commas", sum(map(len, parts)), 10**6, "write one range")
        seeds = [seed for part in parts for seed in part]
    if isinstance(seeds, str):
        match = re.fullmatch(r"\s*(?:([0-9]{1,18}):)?([0-9]{1,18})\s*", seeds)
        if not match:
            raise RcsdError(
                f"seeds are written START:END, end excluded, or as one seed or several with commas; not {seeds!r}"
            )
        seeds = range(int(match[1]), int(match[2])) if match[1] else int(match[2])
    if isinstance(seeds, range) and seeds and min(seeds[0], seeds[-1]) >= 0:
        return seeds
    listed = seeds if isinstance(seeds, Iterable) and not isinstance(seeds, Mapping) else [seeds]
    if not (checked := sorted({whole_number("a seed", seed) for seed in listed})):
        raise RcsdError("give at least one value for seeds (the end is excluded)")
    require_at_most("as a seed", checked[-1], 2**63 - 1, "use a smaller one")
    return tuple(checked)


def discount(gamma: Any) -> float:
    """Return a valid discount factor."""
    number = real_number("gamma", gamma)
    if not 0 < number < 1:
        raise RcsdError(f"gamma must lie strictly between 0 and 1, not {number:g}")
    return number


def finite_array(name: str, values: Any, *, signed: bool = True) -> Floats:
    """Return a float copy of `values`, refusing NaN, infinities and, unless signed, negatives."""
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise RcsdError(f"{name} must be a rectangular array of numbers: {error}") from None
    bad = ~np.isfinite(array) if signed else ~(np.isfinite(array) & (array >= 0))
    if bad.any():
        where = tuple(np.argwhere(bad)[0].tolist()) if array.ndim else ()
        rule = "finite" if signed else "finite and not negative"
        raise RcsdError(f"{name} must be {rule}, but entry {list(where)} is {array[where]}")
    return array


def without_none(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that were given."""
    return {name: value for name, value in options.items() if value is not None}
