"""The name table behind tasks, selectors, solvers, planners and routers."""

import functools
import pkgutil
import re
import warnings
from collections.abc import Callable, Mapping
from importlib import metadata
from typing import Any, TypeVar

from rcsd_envs.errors import RcsdError, unknown_name

Plugin = Callable[..., Any]
Registered = TypeVar("Registered", bound=Plugin)


class Registry:
    """Maps names to callables: built in, from the entry-point group `rcsd.<kind>s`, or registered by decorator.

    A plugin is imported only when asked for, so a broken one affects nothing else. A built-in name that was free in
    an earlier release is `yielding`: a user's plugin of that name takes its place.
    """

    def __init__(self, kind: str, built_in: Mapping[str, str], yielding: tuple[str, ...] = ()) -> None:
        self.kind = kind
        self._built_in = built_in
        self._yielding = yielding
        self._yielded: set[str] = set()
        self._loading: set[str] = set()

    @functools.cached_property
    def _entries(self) -> dict[str, Plugin | str]:
        entries: dict[str, Plugin | str] = dict(self._built_in)
        for point in _entry_points().select(group=f"rcsd.{self.kind}s"):
            self._make_way(entries, point.name)
            if entries.setdefault(point.name, point.value) != point.value:
                warnings.warn(f"ignoring {point.value}: the {self.kind} name {point.name!r} is taken", stacklevel=2)
        return entries

    def register(self, name: str, given: Plugin | None = None) -> Any:
        """Add a callable under `name` and return it, or if none is `given`, return a decorator that does."""
        if not isinstance(name, str) or not name:
            raise RcsdError(f"a {self.kind} is registered under a name, as in @register_{self.kind}('mine')")

        def add(plugin: Registered) -> Registered:
            if not callable(plugin):
                raise RcsdError(f"the {self.kind} {name!r} must be a function or a class, not {type(plugin).__name__}")
            self._make_way(self._entries, name)
            if name in self._entries and not self._is_declared_as(name, plugin):
                raise RcsdError(f"a {self.kind} named {name!r} is already registered")
            self._entries[name] = plugin
            return plugin

        return add if given is None else add(given)

    def names(self) -> list[str]:
        """Return every name, built-in ones first."""
        return list(self._entries)

    def added_names(self) -> list[str]:
        """Return the names that are not built in."""
        return [name for name in self._entries if name not in self._built_in or name in self._yielded]

    def get(self, plugin: str | Plugin) -> Plugin:
        """Return the callable for a name; a callable stands for itself."""
        if callable(plugin):
            return plugin
        if not isinstance(plugin, str) or plugin not in self._entries:
            raise RcsdError(file_plugin_refusal(plugin) or unknown_name(self.kind, plugin, self._entries))
        entry = self._entries[plugin]
        if isinstance(entry, str):
            entry = self._entries[plugin] = self._load(plugin, entry)
        return entry

    def _is_declared_as(self, name: str, plugin: Plugin) -> bool:
        """A package may both decorate a function and declare it as an entry point, under any of its modules."""
        entry = self._entries[name]
        if not isinstance(entry, str):
            return False
        packages = {re.split("[.:]", place)[0] for place in (entry, getattr(plugin, "__module__", None) or "")}
        return len(packages) == 1 or name in self._loading

    def _make_way(self, entries: dict[str, Plugin | str], name: str) -> None:
        if name in self._yielding and name not in self._yielded:
            self._yielded.add(name)
            del entries[name]

    def _load(self, name: str, target: str) -> Plugin:
        self._loading.add(name)
        try:
            plugin = pkgutil.resolve_name(target)
        except (Exception, SystemExit) as error:
            raise RcsdError(f"the {self.kind} {name!r} failed to load from {target}: {error!r}") from error
        finally:
            self._loading.discard(name)
        if not callable(plugin):
            raise RcsdError(f"the {self.kind} {name!r} failed to load: {target} is not callable")
        return plugin


def file_plugin_refusal(name: object) -> str | None:
    """Word the complaint about a program where a plugin's name should be, if it is one."""
    if re.search(r"\.py(:\w+)?$", str(name), re.IGNORECASE):
        return (
            f"{name} is a program; name its function on the command line, as in mine.py:name, or in Python give the "
            "function itself. A sweep or task file runs no code"
        )
    return None


def plugin_name(plugin: str | Plugin) -> str:
    """Return the name under which results record a plugin."""
    return plugin if isinstance(plugin, str) else getattr(plugin, "__name__", type(plugin).__name__)


@functools.cache
def _entry_points() -> metadata.EntryPoints:
    return metadata.EntryPoints(point for package in metadata.distributions() for point in package.entry_points)
