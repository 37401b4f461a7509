"""`mine.py:name` in place of a plugin's name. Only the command line takes it, since opening a file must run no code."""

import functools
import re
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from rcsd_envs.errors import first_line, unknown_name
from rcsd_envs.formats.text import file_error, read_bytes

_PLUGIN_OPTIONS = ("task", "tasks", "selector", "planner", "solver", "router", "learner")
_IN_A_FILE = re.compile(r"(.+\.py):(\w+)")


def taking_plugin_files(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**options: Any) -> None:
        command(**{name: _resolved(value) if name in _PLUGIN_OPTIONS else value for name, value in options.items()})

    return run


def _resolved(given: Any) -> Any:
    """Return the function or class that a text names in a file, and any other value as it is."""
    if isinstance(given, list | tuple):
        return [_resolved(each) for each in given]
    if not isinstance(given, str) or not (match := _IN_A_FILE.fullmatch(given)):
        return given
    path, name = Path(match[1]), match[2]
    names = vars(_module(path.absolute(), read_bytes(path)))
    if name not in names:
        own = [key for key, value in names.items() if getattr(value, "__module__", None) == names["__name__"]]
        raise file_error(path, None, unknown_name("function or class", name, own))
    if not callable(plugin := names[name]):
        raise file_error(
            path, None, f"{name} is of the type {type(plugin).__name__}, and a plugin is a function or a class"
        )
    if not hasattr(plugin, "__name__") or plugin.__name__ == "<lambda>":
        plugin.__name__ = name
    return plugin


@functools.cache
def _module(path: Path, source: bytes) -> ModuleType:
    """Run a file once. Its neighbours can be imported, and its contents travel to workers that cannot see it."""
    import cloudpickle

    module = ModuleType(f"rcsd_plugin_file_{len(sys.modules)}_{re.sub(r'[^A-Za-z0-9]', '_', path.stem)}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.append(str(path.parent))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        raise file_error(path, line, f"it fails as it is loaded ({first_line(error)})") from error
    cloudpickle.register_pickle_by_value(module)
    return module
