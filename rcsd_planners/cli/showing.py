"""The commands that run a plan: a new one for a task, or a saved one."""

import json
import warnings
from dataclasses import replace
from typing import Annotated, Any

from typer import Option

import rcsd_planners as rp
from rcsd_envs.errors import RcsdError, warn_of_no_effect
from rcsd_envs.limits import MemoryLimit
from rcsd_envs.validation import without_none
from rcsd_planners.cli import options as o
from rcsd_planners.cli.instances import Instance, on_instance

Capacity = Annotated[int | None, Option(help="The most agents in a team. Omit it if TASK is a saved plan.")]
Solid = Annotated[bool, Option("--solid", help="Robots block each other.")]
GiveWay = Annotated[bool | None, Option(help="On a solid floor, neighbours settle who gets a cell, as by default.")]
Selector = Annotated[str | None, Option(help="Chooses the teams; by default, rcsd.")]
Planner = Annotated[str | None, Option(help="Plans for the teams; by default, vi.")]
Effort = Annotated[float | None, Option(help="Scales the optional work on the plan; by default, 1.")]


@on_instance
def simulate(
    instance: Instance,
    solid: Solid = False,
    give_way: GiveWay = None,
    steps: Annotated[int, Option(min=1, help="The length of an episode.")] = 1000,
    episodes: Annotated[int, Option(min=1, help="Intervals are over these.")] = 4,
    out: Annotated[str | None, Option(metavar="FILE", help="The first episode's routes: .csv, .xlsx or .txt.")] = None,
    capacity: Capacity = None,
    selector: Selector = None,
    planner: Planner = None,
    effort: Effort = None,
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
    give_way = _gives_way(give_way, solid=solid)
    asked = {"capacity": capacity, "selector": selector, "planner": planner, "effort": effort}
    solution = _plan(instance, without_none(asked), seed, steps * episodes, solid=solid)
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
    give_way: GiveWay = None,
    steps: Annotated[int | None, Option(min=1, help="The length of the animation; by default, 30.")] = None,
    capacity: Capacity = None,
    selector: Selector = None,
    planner: Planner = None,
    effort: Effort = None,
    seed: o.Seed = 0,
) -> None:
    """Animate a plan, or draw its heat map."""
    from rcsd_planners.reports.animation import require_animation_path
    from rcsd_planners.reports.figures import require_figure_path

    if heat_map and solid:
        raise RcsdError("a heat map is of the model's exact traffic, in which nobody blocks; omit --solid")
    if heat_map and steps is not None:
        raise RcsdError("a heat map is of all the steps, discounted; omit --steps")
    (require_figure_path if heat_map else require_animation_path)(out)
    give_way = _gives_way(give_way, solid=solid)
    asked = {"capacity": capacity, "selector": selector, "planner": planner, "effort": effort}
    solution = _plan(instance, without_none(asked), seed, steps or 30, solid=solid)
    if heat_map:
        rp.plot_traffic(solution, out)
    else:
        rp.animate(solution, out, steps=steps or 30, seed=seed, solid=solid, give_way=give_way)
    print(out)


def _gives_way(asked: bool | None, *, solid: bool) -> bool:
    if asked is not None and not solid:
        warn_of_no_effect("--give-way" if asked else "--no-give-way", "robots pass through each other without --solid")
    return asked is not False


def _plan(instance: Instance, asked: dict[str, Any], seed: int, n_steps: int, *, solid: bool) -> "rp.Solution":
    """Return the saved plan, or a new one by the `asked` arguments of `solve`, with room for a run after it."""
    from rcsd_envs.envs.solid_floors import solid_floor
    from rcsd_envs.formats.archives import holds_plan
    from rcsd_envs.tasks.catalog import task_file_of
    from rcsd_planners.sizing import estimates

    if (path := task_file_of(instance.task)) and holds_plan(path):
        if not {"capacity", "planner"} <= asked.keys():
            return _saved_plan(instance, asked)
        warnings.warn(f"{path} gives only its model, since --capacity and --planner ask for a new plan", stacklevel=1)

    def running(shapes: Any) -> float:
        return sum(estimates.driving(shapes, n_steps))

    model = instance.model(asked.get("capacity", 1), asked.get("planner", "vi"), asked.get("effort", 1), running)
    if "capacity" not in asked:
        raise RcsdError("missing option '--capacity'; only a saved plan can be run without it")
    if solid:
        solid_floor(model)  # A refusal should come before the planning.
    limit = replace(MemoryLimit.of(instance.memory_limit), reserved=int(running(model.shapes)))
    solution = rp.solve(model, optimum=False, seed=seed, memory_limit=limit, **asked)
    if solution.planner_note:
        warnings.warn(solution.planner_note, stacklevel=1)
    return replace(solution, memory_limit=replace(limit, setting=limit.size, reserved=0))


def _saved_plan(instance: Instance, asked: dict[str, Any]) -> "rp.Solution":
    for name in [*instance.parameters(), *["instance_seed"] * bool(instance.instance_seed)]:
        raise RcsdError(f"{instance.task} is a saved plan with its own model, so {name} cannot be set")
    plan = rp.load_plan(instance.task, memory_limit=instance.memory_limit)
    for name, value in asked.items():
        if value != (saved := getattr(plan, name)):
            raise RcsdError(
                f"{instance.task} was planned with --{name} {saved}, not {value}; omit that option to run the saved "
                "plan, or give both --capacity and --planner for a new plan of its model"
            )
    return plan
