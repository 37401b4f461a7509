"""Classes that are gone, but that the pickled learners of earlier releases still name."""

import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any


class Retired:
    """An object's pickled attributes, or a named tuple's `fields`, without its class."""

    fields: tuple[Any, ...]

    def __new__(cls, *fields: Any) -> "Retired":
        retired = super().__new__(cls)
        retired.fields = fields
        return retired


def retired_names(*names: str) -> Callable[[str], type[Retired]]:
    """Return a module's `__getattr__`, through which `pickle.load` still finds these classes."""

    def find(name: str) -> type[Retired]:
        if name not in names:
            raise AttributeError(name)
        return Retired

    return find


def retire_modules(names_by_module: dict[str, tuple[str, ...]]) -> None:
    """Let `pickle.load` find these classes, whose modules are gone."""
    for module, names in names_by_module.items():
        sys.modules[module] = ModuleType(module)
        vars(sys.modules[module])["__getattr__"] = retired_names(*names)
