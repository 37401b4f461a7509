"""The commands that run a plan: a new one for a task, or a saved one."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

import rcsd_planners as rp
from rcsd_envs.errors import RcsdError
from rcsd_planners.cli import options as o
from rcsd_planners.cli.instances import Instance, on_instance

Capacity = Annotated[int | None, Option(help="The most agents in a team. Omit it if TASK is a saved plan.")]
Solid = Annotated[bool, Option("--solid", help="Robots block each other.")]
GiveWay = Annotated[bool, Option(help="On a solid floor, neighbours settle who gets a cell.")]
Steps = Annotated[int, Option(min=1, help="The length of an episode.")]


@on_instance
def simulate(
    instance: Instance,
    solid: Solid = False,
    give_way: GiveWay = True,
    steps: Steps = 1000,
    episodes: Annotated[int, Option(min=1, help="Intervals are over these.")] = 4,
    out: Annotated[str | None, Option(metavar="FILE", help="The first episode's routes: .csv, .xlsx or .txt.")] = None,
    capacity: Capacity = None,
    selector: o.Selector = "rcsd",
    planner: o.Planner = "vi",
    effort: o.Effort = 1.0,
    seed: o.Seed = 0,
    as_json: o.Json = False,
) -> None:
    """Drive a plan, print its throughput beside the bound, and write its routes."""
    from rcsd_envs.formats.atomic import require_writable
    from rcsd_planners.cli.run_text import run_text
    from rcsd_planners.driving.route_files import require_routes_path

    if out is not None:
        require_writable(out, unless_same_as=(instance.task, instance.map_file, instance.scenario_file))
        require_routes_path(out, 0)
    solution = _plan(instance, capacity, selector, planner, effort, seed, solid=solid)
    if out is not None:
        require_routes_path(out, (steps + 1) * solution.model.n_agents)
    run = rp.simulate(solution, steps, episodes, solid=solid, give_way=give_way, seed=seed)
    if out is not None:
        run.write(out)
    print(json.dumps(run.to_dict()) if as_json else run_text(run))


@on_instance
def render(
    instance: Instance,
    out: Annotated[str, Option(metavar="FILE", help="The GIF to write; for a heat map, a .png, .svg or .pdf.")],
    heat_map: Annotated[bool, Option("--heat-map", help="Draw expected traffic and penalties, as a still.")] = False,
    solid: Solid = False,
    give_way: GiveWay = True,
    steps: Steps = 30,
    capacity: Capacity = None,
    selector: o.Selector = "rcsd",
    planner: o.Planner = "vi",
    effort: o.Effort = 1.0,
    seed: o.Seed = 0,
) -> None:
    """Animate a plan, or draw its heat map."""
    from rcsd_planners.reports.animation import require_animation_path
    from rcsd_planners.reports.figures import require_figure_path

    if heat_map and solid:
        raise RcsdError("a heat map is of the model's exact traffic, in which nobody blocks; omit --solid")
    (require_figure_path if heat_map else require_animation_path)(out)
    solution = _plan(instance, capacity, selector, planner, effort, seed, solid=solid)
    if heat_map:
        rp.plot_traffic(solution, out)
    else:
        rp.animate(solution, out, steps=steps, seed=seed, solid=solid, give_way=give_way)
    print(out)


def _plan(
    instance: Instance, capacity: int | None, selector: str, planner: str, effort: float, seed: int, *, solid: bool
) -> "rp.Solution":
    from rcsd_envs.envs.solid_floors import solid_floor
    from rcsd_envs.tasks.catalog import task_file_of

    if capacity is None:
        if task_file_of(instance.task) and Path(instance.task).suffix.lower() != ".toml":
            return rp.load_plan(instance.task)
        raise RcsdError("missing option '--capacity'; only a saved plan can be run without it")
    model = instance.model()
    if solid:
        solid_floor(model)  # A refusal should come before the planning.
    return rp.solve(model, capacity, selector, planner, optimum=False, seed=seed, effort=effort)
