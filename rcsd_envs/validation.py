"""Checks of the numbers that users pass as arguments."""

import math
import operator
from numbers import Real
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError


def whole_number(name: str, value: Any, least: int = 0) -> int:
    """Return `value` as an int, refusing fractions, booleans and anything below `least`."""
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or number < least:
        raise RcsdError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return number


def real_number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """Return `value` as a finite float between `least` and `most`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise RcsdError(f"{name} must be a finite number, not {value!r}")
    number = float(value)
    if not least <= number <= most:
        allowed = f"at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        raise RcsdError(f"{name} must be {allowed}, not {number:g}")
    return number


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
