"""A hash of a user's plugin, by which a sweep notices that it was edited.

It covers the plugin's own source, and the functions, classes and constants of its file that it uses, however
indirectly. The rest of the file is left out, since a script's seeds and its other plugins may change freely. Texts are
hashed and not values, since a plugin may keep a log or a cache. Only a partial's arguments count by value.
"""

import ast
import dis
import functools
import hashlib
import inspect
import json
from collections.abc import Iterator
from types import CodeType
from typing import Any

from rcsd_envs.registry import Plugin


def source_hash(plugin: Plugin) -> str:
    return hashlib.sha256("\n".join(_texts(plugin)).encode()).hexdigest()[:8]


def _texts(plugin: Plugin) -> Iterator[str]:
    inner = plugin
    while isinstance(inner, functools.partial):
        yield json.dumps([inner.args, inner.keywords], default=lambda value: type(value).__name__, skipkeys=True)
        inner = inner.func
    defined: Any = inspect.unwrap(inner) if inspect.isroutine(inner) or inspect.isclass(inner) else type(inner)
    code = getattr(defined, "__code__", None)
    try:
        yield inspect.getsource(defined)
        file = ast.parse("".join(inspect.findsource(defined)[0]))
    except (OSError, TypeError, SyntaxError):  # It was typed at a prompt.
        constants = code and [value for value in code.co_consts if isinstance(value, int | float | str)]
        yield repr(code and (code.co_code, code.co_names, constants))
        return

    # A factory's product is found by the name that it was given, as in `mine = make(rate=0.1)`.
    namespace = getattr(defined, "__globals__", None) or getattr(inspect.getmodule(defined), "__dict__", {})
    aliases = {name for name, value in namespace.items() if value is plugin}
    own_name = defined.__qualname__.rsplit(".", 1)[0]  # of a method, its class
    yield from _definitions_behind({own_name, *aliases, *_globals_read(code)}, file)


def _definitions_behind(names: set[str], file: ast.Module) -> list[str]:
    """Return the statements that define these names, and in turn the names that those read."""
    definitions = [(bound, ast.unparse(statement)) for bound, statement in _definitions(file)]
    while True:
        texts = [text for bound, text in definitions if bound & names]
        read = _globals_read(compile("\n".join(texts), "<definitions>", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT))
        if read <= names:
            return texts
        names = names | read


def _definitions(node: ast.AST) -> Iterator[tuple[set[str], ast.stmt]]:
    """Yield the global names that each statement sets, also under an `if` or in a loop."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield {child.name}, child
        elif isinstance(child, ast.Assign | ast.AnnAssign | ast.AugAssign):
            targets = child.targets if isinstance(child, ast.Assign) else [child.target]
            yield {part.id for target in targets for part in ast.walk(target) if isinstance(part, ast.Name)}, child
        else:
            yield from _definitions(child)


def _globals_read(code: Any) -> set[str]:
    if not isinstance(code, CodeType):
        return set()
    own = {step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    return own.union(*map(_globals_read, code.co_consts))
