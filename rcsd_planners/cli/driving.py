"""The commands that drive robots: by a router, a new plan or a saved one."""

import json
import math
from dataclasses import replace
from typing import Annotated, Any

from typer import Option

import rcsd_planners as rp
from rcsd_envs.errors import RcsdError, warn_of_no_effect
from rcsd_envs.validation import whole_number, without_none
from rcsd_planners.cli import options as o
from rcsd_planners.cli.instances import Instance, on_instance
from rcsd_planners.cli.plans import RunSize, model_or_plan

Capacity = Annotated[int | None, Option(help="The most agents in a team. Not needed for a saved plan or a router.")]
Solid = Annotated[bool, Option("--solid", help="Robots block each other.")]
GiveWay = Annotated[
    bool | None, Option(help="With --solid, whether neighbours settle who gets a cell. By default they do.")
]
Selector = Annotated[str | None, Option(help="Chooses the teams; by default, rcsd.")]
Planner = Annotated[str | None, Option(help="Plans for the teams; by default, vi.")]
Router = Annotated[
    str | None, Option(help="Drives --solid robots with no plan: by default lanes, or pibt or a plugin.")
]
Effort = Annotated[float | None, Option(help="How hard to work on the plan; by default, 1.")]


@on_instance
def simulate(
    instance: Instance,
    solid: Solid = False,
    router: Router = None,
    give_way: GiveWay = None,
    steps: Annotated[int, Option(min=1, help="The length of an episode.")] = 1000,
    episodes: Annotated[int, Option(min=1, help="How many episodes the 95% intervals come from.")] = 4,
    out: Annotated[str | None, Option(metavar="FILE", help="The first episode's routes: .csv, .xlsx or .txt.")] = None,
    n_agents: Annotated[
        str | None, Option(metavar="N[,N...]", help="The number of robots, or several to compare.")
    ] = None,
    plot: Annotated[str | None, Option(metavar="FILE", help="Draw throughput against the number of robots.")] = None,
    seconds_per_step: Annotated[float | None, Option(help="Give rates by the hour, and queues in seconds.")] = None,
    capacity: Capacity = None,
    selector: Selector = None,
    planner: Planner = None,
    effort: Effort = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
) -> None:
    """Drive robots, and print their throughput and ceiling.

    With --solid, a map, zones and a count are enough: a router needs no plan.
    """
    from rcsd_envs.formats.atomic import require_writable
    from rcsd_planners.mapf.runs.route_files import require_routes_path
    from rcsd_planners.mapf.runs.text import FleetSize, Units, fleet_sizes_text, run_figures, run_text

    sizes = _fleet_sizes(n_agents)
    if seconds_per_step is not None and not 0 < seconds_per_step < math.inf:
        raise RcsdError(f"--seconds-per-step must be a number above 0, not {seconds_per_step:g}")
    units = Units(seconds_per_step)
    if out is not None and len(sizes) > 1:
        raise RcsdError("--out writes one fleet's routes; give one number of robots, or draw these with --plot FILE")
    if out is not None:
        require_writable(out, unless_same_as=(instance.task, instance.map_file, instance.scenario_file))
        require_routes_path(out, 0)
    if plot is not None:
        from rcsd_planners.reports.figures import require_figure_path

        require_figure_path(plot)
    give_way = _gives_way(give_way, solid=solid)
    asked = without_none({"capacity": capacity, "selector": selector, "planner": planner, "effort": effort})

    def drive(size: int | None) -> "rp.Run":
        fleet, length = replace(instance, n_agents=size), RunSize(steps, episodes)
        driven, limit = model_or_plan(fleet, asked, router, seed, length, solid=solid, give_way=give_way)
        model = driven.model if isinstance(driven, rp.Solution) else driven
        counts_stops = len(sizes) > 1 or plot is not None or seconds_per_step is not None
        if counts_stops and not model.has_errands.any():
            raise RcsdError("--plot, --seconds-per-step and several --n-agents are about stops, but nobody has errands")
        if out is not None:
            require_routes_path(out, (steps + 1) * model.n_agents)
        return rp.simulate(
            driven, steps, episodes, solid=solid, give_way=give_way, router=router, seed=seed, memory_limit=limit
        )

    if len(sizes) > 1:
        # The largest goes first, so that a refusal comes before any work.
        fleets = [FleetSize.of(drive(size), units) for size in reversed(sizes)][::-1]
        runs = [fleet.figures for fleet in fleets]
        print(json.dumps({"runs": runs}) if as_json else fleet_sizes_text(fleets, units))
    else:
        run = drive(sizes[0] if sizes else None)
        if out is not None:
            run.write(out)
        runs = [run_figures(run, units)] if as_json or plot is not None else []
        print(json.dumps(runs[0]) if as_json else run_text(run, units))
    if plot is not None:
        _plot_fleet_sizes(runs, plot, seconds_per_step and units.scale)


def _plot_fleet_sizes(runs: list[dict[str, Any]], path: str, steps_per_hour: float | None) -> None:
    import pandas as pd

    from rcsd_planners.reports.figures import save_figure
    from rcsd_planners.reports.fleet_sizes import fleet_sizes_figure

    table = pd.json_normalize(runs).rename(columns={"sustained.mean": "sustained", "sustained.high": "sustained_high"})
    save_figure(
        fleet_sizes_figure(table.assign(floor="", router=runs[0]["router"] or "the plan"), steps_per_hour), path
    )


def _fleet_sizes(written: str | None) -> list[int]:
    if written is None:
        return []
    try:
        sizes = [int(size) for size in written.split(",")]
    except ValueError:
        raise RcsdError(f"--n-agents takes whole numbers, such as 50 or 50,100,200, not {written!r}") from None
    return sorted({whole_number("n_agents", size, 1) for size in sizes})


@on_instance
def render(
    instance: Instance,
    out: Annotated[str, Option(metavar="FILE", help="The GIF to write; for a heat map, a .png, .svg or .pdf.")],
    heat_map: Annotated[
        bool, Option("--heat-map", help="Draw traffic and penalties; if solid, lanes and waits.")
    ] = False,
    solid: Solid = False,
    router: Router = None,
    give_way: GiveWay = None,
    steps: Annotated[
        int | None, Option(min=1, help="How many to run; by default, 30 for a film and 1,000 for a solid heat map.")
    ] = None,
    capacity: Capacity = None,
    selector: Selector = None,
    planner: Planner = None,
    effort: Effort = None,
    seed: o.Seed = 0,
) -> None:
    """Animate a plan or a router, or draw its heat map."""
    from rcsd_planners.reports.animation import require_animation_path
    from rcsd_planners.reports.figures import require_figure_path

    if heat_map and not solid and steps is not None:
        raise RcsdError("a heat map is of all the steps, discounted; omit --steps, or add --solid")
    (require_figure_path if heat_map else require_animation_path)(out)
    give_way = _gives_way(give_way, solid=solid)
    asked = without_none({"capacity": capacity, "selector": selector, "planner": planner, "effort": effort})
    steps = steps or (1000 if heat_map and solid else 30)
    driven, limit = model_or_plan(instance, asked, router, seed, RunSize(steps), solid=solid, give_way=give_way)
    how: dict[str, Any] = {"solid": solid, "give_way": give_way, "router": router, "seed": seed, "memory_limit": limit}
    if not heat_map:
        rp.animate(driven, out, steps=steps, **how)
    elif isinstance(driven, rp.Solution) and not solid:
        rp.plot_traffic(driven, out)
    else:
        rp.plot_traffic(rp.simulate(driven, steps, 1, **how), out)
    print(out)


def _gives_way(asked: bool | None, *, solid: bool) -> bool:
    if asked is not None and not solid:
        warn_of_no_effect("--give-way" if asked else "--no-give-way", "robots pass through each other without --solid")
    return asked is not False
