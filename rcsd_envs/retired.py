"""Classes that are gone, but that the pickled learners of earlier releases still name."""

import sys
from types import ModuleType
from typing import Any


class Retired:
    """An object's pickled attributes, or a named tuple's `fields`, without its class."""

    fields: tuple[Any, ...]

    def __new__(cls, *fields: Any) -> "Retired":
        retired = super().__new__(cls)
        retired.fields = fields
        return retired


def retire_modules(names_by_module: dict[str, tuple[str, ...]]) -> None:
    """Let `pickle.load` still find these classes, whose modules are gone."""
    for module, names in names_by_module.items():
        sys.modules[module] = ModuleType(module)
        vars(sys.modules[module]).update(dict.fromkeys(names, Retired))
