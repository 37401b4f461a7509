"""Remember what is derived from an immutable object for as long as that object lives."""

import functools
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

from rcsd_envs.arrays import freeze

Value = TypeVar("Value")
Function = TypeVar("Function", bound=Callable[..., Any])


def remembered(derive: Function) -> Function:
    """Cache a function of an object, and of any hashable arguments after it.

    Arguments that are given by name, such as `threads`, must not change the result. The result must not refer to the
    object, or neither is ever freed.
    """
    results: weakref.WeakKeyDictionary[Any, dict[Any, Any]] = weakref.WeakKeyDictionary()

    @functools.wraps(derive)
    def recall(owner: Any, *arguments: Any, **means: Any) -> Any:
        try:
            return results[owner][arguments]
        except KeyError:
            pass
        result = derive(owner, *arguments, **means)
        return results.setdefault(owner, {}).setdefault(arguments, result)

    return cast(Function, recall)


def derived(derive: Callable[[Any], Value]) -> "functools.cached_property[Value]":
    """Like `functools.cached_property`, but the arrays in the result are read-only, since all users share them."""

    @functools.wraps(derive)
    def frozen(owner: Any) -> Value:
        freeze(value := derive(owner))
        return value

    return functools.cached_property(frozen)
