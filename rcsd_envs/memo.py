"""Remember what is derived from an immutable object for as long as that object lives."""

import functools
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

Owner = TypeVar("Owner")
Result = TypeVar("Result")


def remembered(derive: Callable[[Owner], Result]) -> Callable[[Owner], Result]:
    """Cache a function of one object. The result must not refer to the object, or neither is ever freed."""
    results: weakref.WeakKeyDictionary[Any, Result] = weakref.WeakKeyDictionary()

    @functools.wraps(derive)
    def recall(owner: Owner) -> Result:
        try:
            return results[owner]
        except KeyError:
            pass
        results[owner] = derive(owner)
        return results[owner]

    return recall
