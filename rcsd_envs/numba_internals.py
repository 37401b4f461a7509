"""All that leans on Numba's internals. If importing this fails, for whatever reason, its public decorator serves."""

import contextlib
import hashlib
import inspect
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache
from numba.core.cpu import CPUTargetOptions
from numba.extending import is_jitted

# They make a function compile sooner, or run without counting references to arrays.
OPTIONS = ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper")

if not all(hasattr(CPUTargetOptions, option) for option in OPTIONS):
    raise ImportError("Numba's private options have changed")
if len(inspect.signature(vars(FunctionCache.__base__)["_index_key"]).parameters) != len(("self", "sig", "codegen")):
    raise ImportError("Numba's cache has changed")


def add_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    with contextlib.suppress(Exception):  # For one, neither the install nor the user's cache folder can be written.
        dispatcher._cache = _HealingCache(function)  # noqa: SLF001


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
            with contextlib.suppress(Exception):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, result)


def _ingredients(value: Any, seen: set[int]) -> Iterator[Any]:
    """Yield the code, options and constants that compiling a value draws on, in whatever file they stand."""
    if is_jitted(value):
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
