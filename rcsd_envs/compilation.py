"""The one way in which hot loops are compiled. Import this late: it loads Numba."""

import importlib
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

try:
    numba_internals: Any = importlib.import_module("rcsd_envs.numba_internals")
except Exception:
    numba_internals = None

Function = TypeVar("Function", bound=Callable[..., Any])

# Some trainers set the root logger to DEBUG, at which Numba logs every instruction that it compiles.
if (_NUMBA_LOG := logging.getLogger("numba")).level == logging.NOTSET:
    _NUMBA_LOG.setLevel(logging.WARNING)


def compiled(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code wherever a folder is writable."""
    return _compile(function)


def compiled_in_place(function: Function) -> Function:
    """Like `compiled`, for a function that allocates nothing: it then runs without counting references to arrays."""
    return _compile(function, _nrt=False)


def subroutine(function: Function) -> Function:
    """Like `compiled_in_place`, for a function that only compiled code calls. It then compiles sooner."""
    return _compile(function, is_cached=False, _nrt=False, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """Paste a small function into its compiled callers, sparing a hot loop the cost of a call."""
    return cast(Function, numba.njit(function, inline="always"))


def _compile(function: Function, *, is_cached: bool = True, **private: bool) -> Function:
    """Numba's public cache would not notice a change in another file, so without its internals there is none."""
    options: Any = {} if numba_internals is None else {"no_cfunc_wrapper": True, **private}
    dispatcher = numba.njit(function, nogil=True, error_model="numpy", **options)
    if is_cached and numba_internals is not None:
        numba_internals.add_cache(dispatcher, function)
    return cast(Function, dispatcher)


@subroutine
def first_at_least(keys: Any, low: int, high: int, key: int) -> int:
    """Bisect sorted keys between two indices, in compiled code."""
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low
