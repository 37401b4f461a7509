"""The one way in which hot loops are compiled. Import this late: it loads Numba."""

import contextlib
import hashlib
import logging
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}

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
    options: Any = {"_nrt": False, "no_cpython_wrapper": True, **_OPTIONS}
    return cast(Function, numba.njit(function, **options))


def inlined(function: Function) -> Function:
    """Paste a small function into its compiled callers, sparing a hot loop the cost of a call."""
    return cast(Function, numba.njit(function, inline="always"))


class _HealingCache(FunctionCache):
    """A cache file that is cut off or cannot be written costs a compilation, and nothing else."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba watches a function's own file alone, but its machine code also holds all that it calls and reads."""
        digest = hashlib.sha256(repr(list(_ingredients(self._py_func, set()))).encode())
        return super()._index_key(signature, codegen), digest.hexdigest()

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


def _ingredients(value: Any, seen: set[int]) -> Iterator[Any]:
    """Yield the code, options and constants that compiling a value draws on, in whatever file they stand."""
    if isinstance(value, numba.core.dispatcher.Dispatcher):
        yield sorted(value.targetoptions.items())
        value = value.py_func
    if isinstance(value, CodeType):
        yield value.co_code, value.co_names
        for constant in value.co_consts:
            yield from _ingredients(constant, seen)
    elif isinstance(value, FunctionType):
        if id(value) not in seen:
            seen.add(id(value))
            for part in (value.__code__, value.__defaults__, *_globals_read(value.__code__, value.__globals__)):
                yield from _ingredients(part, seen)
    elif isinstance(value, type):
        yield getattr(value, "_fields", None)
    elif isinstance(value, np.ndarray):
        yield value.tolist()
    elif isinstance(value, int | float | str | tuple | np.generic):
        yield value


def _globals_read(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """Yield what the code's names stand for, also behind the name of a module other than NumPy."""
    named = [namespace[name] for name in code.co_names if name in namespace]
    yield from named
    for module in named:
        if isinstance(module, ModuleType) and module is not np:
            yield from (vars(module)[name] for name in code.co_names if name in vars(module))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _globals_read(inner, namespace)


def _compile(function: Function, **options: Any) -> Function:
    dispatcher: Any = numba.njit(function, nogil=True, **_OPTIONS, **options)
    with contextlib.suppress(RuntimeError):  # Neither the install nor the user's cache folder can be written.
        dispatcher._cache = _HealingCache(function)  # noqa: SLF001
    return cast(Function, dispatcher)


@subroutine
def first_at_least(keys: Any, low: int, high: int, key: int) -> int:
    """Bisect sorted keys between two indices, in compiled code."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low
