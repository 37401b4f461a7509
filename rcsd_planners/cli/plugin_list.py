"""The command that lists the plugins."""

import inspect
import json
from typing import Annotated

from typer import Argument

from rcsd_envs.display import plain
from rcsd_envs.errors import RcsdError
from rcsd_envs.registration import TASKS
from rcsd_envs.registry import Plugin, Registry
from rcsd_planners.cli import options as o
from rcsd_planners.plugins.registries import PLANNERS, ROUTERS, SELECTORS, SOLVERS
from rcsd_planners.text.table_formats import Table


def list_plugins(
    task: Annotated[str | None, Argument(metavar="[TASK]", help="List this task's parameters instead.")] = None,
    as_json: o.Json = False,
) -> None:
    """List the tasks, selectors, solvers, planners and routers.

    Those that other packages add are included.
    """
    if task is not None:
        print(_parameters_text(task, as_json=as_json))
        return
    listed = {
        f"{registry.kind}s": {name: _summary(registry, name) for name in registry.names()}
        for registry in (TASKS, SELECTORS, SOLVERS, PLANNERS, ROUTERS)
    }
    tables = (Table([kind, ""], list(entries.items())).as_text() for kind, entries in listed.items())
    print(json.dumps(listed) if as_json else "\n\n".join(tables))


def _parameters_text(task: str | Plugin, *, as_json: bool) -> str:
    from rcsd_envs.tasks.catalog import task_name
    from rcsd_envs.tasks.defaults import defaults_of

    name = task_name(task)
    generator = TASKS.get(task if callable(task) else name)
    defaults = defaults_of(generator)
    optional = {key: value for key, value in defaults.items() if value is not inspect.Parameter.empty}
    if as_json:
        required = [key for key in defaults if key not in optional]
        described = {"task": name, "summary": _summary(TASKS, generator), "parameters": optional, "required": required}
        return json.dumps(described, default=plain)
    written = {key: "-" if value is None else json.dumps(value, default=plain) for key, value in optional.items()}
    table = Table(["parameter", "default"], [[key, written.get(key, "required")] for key in defaults])
    return f"{name}: {_summary(TASKS, generator)}\n\n{table.as_text()}\n\nSet one by --param KEY=VALUE."


def _summary(registry: Registry, name: str | Plugin) -> str:
    try:
        return (inspect.getdoc(registry.get(name)) or "").partition("\n")[0]
    except RcsdError as error:
        return f"broken: {error}"
