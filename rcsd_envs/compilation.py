"""The one way in which hot loops are compiled. Import this late: it loads Numba."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code wherever a folder is writable.

    Numba's cache notices changes to a function's own file only, so compiled functions that call each other share one.
    """
    return _compile(function)


def compiled_in_place(function: Function) -> Function:
    """Like `compiled`, for a function that allocates nothing: it then runs without counting references to arrays."""
    return _compile(function, _nrt=False)


def subroutine(function: Function) -> Function:
    """Like `compiled_in_place`, for a function that only compiled code calls. It then compiles sooner."""
    options: Any = {"_nrt": False, "no_cpython_wrapper": True, **_OPTIONS}
    return cast(Function, numba.njit(function, **options))


def inlined(function: Function) -> Function:
    """Paste a small function into its compiled callers, sparing a hot loop the cost of a call."""
    return cast(Function, numba.njit(function, inline="always"))


class _HealingCache(FunctionCache):
    """A cache file that is cut off or cannot be written costs a compilation, and nothing else."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling damage raises almost any type.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, result)


def _compile(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(function, nogil=True, **_OPTIONS, **options)
    with contextlib.suppress(RuntimeError):  # Neither the install nor the user's cache folder can be written.
        dispatcher._cache = _HealingCache(function)  # noqa: SLF001
    return cast(Function, dispatcher)


@subroutine
def first_at_least(keys: Any, low: int, high: int, key: int) -> int:
    """Bisect sorted keys between two indices, in compiled code. After editing this, delete the compile cache."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low
