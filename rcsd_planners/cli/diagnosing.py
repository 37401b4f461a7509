"""The command that says why a plan loses."""

import json
from typing import Annotated

from typer import Option

import rcsd_planners as rp
from rcsd_envs.validation import without_none
from rcsd_planners.cli import options as o
from rcsd_planners.cli.instances import Instance, on_instance
from rcsd_planners.cli.plans import RunSize, plan_for


@on_instance
def diagnose(
    instance: Instance,
    out: Annotated[str | None, Option(metavar="FILE", help="Draw it too, as .png, .svg or .pdf.")] = None,
    capacity: Annotated[int | None, Option(help="The most agents in a team. Not needed for a saved plan.")] = None,
    planner: Annotated[str | None, Option(help="Makes the plan, if it is not a saved one; by default, vi.")] = None,
    effort: Annotated[float, Option(help="How hard to look for a better plan, and to work on the bounds.")] = 1.0,
    seed: o.Seed = 0,
    as_json: o.Json = False,
) -> None:
    """Say why a plan loses.

    TASK is usually a plan that `rcsd solve --out` has saved. This prints what its teams are proved to cost, what a
    better plan recovers, and what one agent could add alone.
    """
    from rcsd_planners.reports.figures import require_figure_path

    if out is not None:
        require_figure_path(out)
    plan = plan_for(instance, without_none({"capacity": capacity, "planner": planner}), seed, RunSize(0), solid=False)
    diagnosis = rp.diagnose(plan.model, plan.policy, plan.teams, effort=effort, memory_limit=instance.memory_limit)
    print(json.dumps({"names": plan.model.names} | diagnosis.to_dict()) if as_json else diagnosis)
    if out is not None:
        rp.plot_diagnosis(diagnosis, out)
