"""The values that a task's parameters have if they are not given."""

import inspect
from collections.abc import Callable
from typing import Any

from rcsd_envs.registry import Plugin, Registered


def usually(**values: Any) -> Callable[[Registered], Registered]:
    """Record what parameters with the default None stand for. They have None so that a map can set or exclude them."""

    def record(generator: Registered) -> Registered:
        vars(generator)["usual_values"] = values
        return generator

    return record


def defaults_of(generator: Plugin) -> dict[str, Any]:
    """Return each of a task's parameters with its default. That is `inspect.Parameter.empty` if it is required."""
    usual = getattr(generator, "usual_values", {})
    return {
        name: usual.get(name, parameter.default)
        for name, parameter in inspect.signature(generator).parameters.items()
        if name not in ("instance_seed", "memory_limit") and parameter.kind is not parameter.VAR_KEYWORD
    }
