"""The command that lists the plugins."""

import inspect
import json

from rcsd_envs.errors import RcsdError
from rcsd_envs.registration import TASKS
from rcsd_envs.registry import Registry
from rcsd_planners.cli import options as o
from rcsd_planners.plugins import PLANNERS, ROUTERS, SELECTORS, SOLVERS
from rcsd_planners.tables import Table


def list_plugins(as_json: o.Json = False) -> None:
    """List the tasks, selectors, solvers, planners and routers.

    Those that other packages add are included.
    """
    listed = {
        f"{registry.kind}s": {name: _summary(registry, name) for name in registry.names()}
        for registry in (TASKS, SELECTORS, SOLVERS, PLANNERS, ROUTERS)
    }
    tables = (Table([kind, ""], list(entries.items())).as_text() for kind, entries in listed.items())
    print(json.dumps(listed) if as_json else "\n\n".join(tables))


def _summary(registry: Registry, name: str) -> str:
    try:
        return (inspect.getdoc(registry.get(name)) or "").partition("\n")[0]
    except RcsdError as error:
        return f"broken: {error}"
