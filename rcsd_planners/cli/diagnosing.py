"""The command that says why a plan loses."""

import json
from typing import Annotated

from typer import Argument, Option

import rcsd_planners as rp
from rcsd_planners.cli import options as o


def diagnose(
    plan: Annotated[str, Argument(metavar="PLAN", help="A plan that `rcsd solve --out` has saved.")],
    out: Annotated[str | None, Option(metavar="FILE", help="Draw it too, as .png, .svg or .pdf.")] = None,
    effort: o.Effort = 1.0,
    memory_limit: o.MemoryLimit = None,
    as_json: o.Json = False,
) -> None:
    """Say why a saved plan loses.

    It prints what the teams are proved to cost, what a better plan recovers, and what one agent could add alone.
    """
    from rcsd_planners.reports.figures import require_figure_path

    o.announce_compilation()
    if out is not None:
        require_figure_path(out)
    saved = rp.load_plan(plan, memory_limit=memory_limit)
    diagnosis = rp.diagnose(saved.model, saved.policy, saved.teams, effort=effort, memory_limit=memory_limit)
    print(json.dumps({"names": saved.model.names} | diagnosis.to_dict()) if as_json else diagnosis)
    if out is not None:
        rp.plot_diagnosis(diagnosis, out)
