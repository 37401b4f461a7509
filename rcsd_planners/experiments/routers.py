"""Sweeps of routers: each drives the fleet of every instance, and is timed."""

import functools
from typing import TYPE_CHECKING, Any

from rcsd_envs.errors import RcsdError
from rcsd_envs.registry import Plugin, plugin_name
from rcsd_envs.validation import whole_number
from rcsd_planners.evaluation.sampling import Interval
from rcsd_planners.mapf.adapter.simulating import simulate
from rcsd_planners.mapf.runs.run import Run
from rcsd_planners.plugins.registries import ROUTERS
from rcsd_planners.sweeps.kinds import Case, Experiment, Instance, Layout, Row
from rcsd_planners.text.table_formats import Table, Worded

if TYPE_CHECKING:
    import pandas as pd

    from rcsd_planners.experiments.sweep import Sweep
    from rcsd_planners.reports.report import Report

LAYOUT = Layout(
    name="routers",
    keys={"router": str},
    columns={
        **dict.fromkeys(("sustained", "sustained_low", "sustained_high", "sustained_bound"), float),
        "settled": bool,
        **dict.fromkeys(("stops_per_step", "stops_bound"), float),
        "jams": int,
        **dict.fromkeys(("setup_seconds", "step_seconds"), float),
    },
    method="router",
    result="sustained",
    must_agree=("steps",),
)
OPTIONS = ("routers", "steps", "episodes")
_TITLE = "Sustained stops a step, with 95% intervals, and a router's own time"
_OTHER_ORDERS = (
    "Routers share the starts and first goals, but then meet other orders, so compare them by the intervals."
)


def experiment(sweep: "Sweep") -> Experiment:
    length: dict[str, Any] = {name: whole_number(name, getattr(sweep, name), 1) for name in ("steps", "episodes")}
    routers = [(plugin_name(router), ROUTERS.get(router)) for router in sweep.routers]
    return Experiment(
        layout=LAYOUT,
        variants=sweep.variants(),
        seeds=sweep.seeds,
        cases=[
            Case({"router": name}, functools.partial(_rows, router, **length), {name: router}, alone=True)
            for name, router in routers
        ],
        settings=length,
        methods={"routers": sorted(name for name, _ in routers)},
    )


def _rows(router: Plugin, instance: Instance, *, steps: int, episodes: int) -> list[Row]:
    limit = instance.memory_limit
    run = simulate(instance.model, steps, episodes, solid=True, router=router, seed=instance.seed, memory_limit=limit)
    return [_row_of(run)]


def _row_of(run: Run) -> Row:
    assert run.timing is not None
    return {
        "sustained": run.sustained.mean,
        "sustained_low": run.sustained.low,
        "sustained_high": run.sustained.high,
        "sustained_bound": run.sustained_bound,
        "settled": run.settled,
        "stops_per_step": run.stops_per_step.mean,
        "stops_bound": run.stops_bound(),
        "jams": len(run.jams),
        "setup_seconds": run.timing.setup_seconds,
        "step_seconds": run.timing.step_seconds,
    }


def report(rows: "pd.DataFrame", *, baseline: str | None, metric: str | None, seed: int) -> "Report":
    import pandas as pd

    from rcsd_planners.reports.fleet_sizes import fleet_sizes_figure
    from rcsd_planners.reports.labels import floor_names
    from rcsd_planners.reports.report import Picture, Report, Section, notes_on

    if baseline is not None or metric is not None:
        raise RcsdError("a report on routers takes no baseline and no metric; each is held against the ceiling")
    done = rows[rows["status"] == "ok"].astype({"n_agents": int})
    groups = done.assign(floor=floor_names(done)).groupby(["floor", "n_agents", "router"])
    table = pd.DataFrame([_summary(group) for _, group in groups])
    notes = [_OTHER_ORDERS, *notes_on(rows, LAYOUT)]
    if not table["settled"].all():
        notes.append("A rate with * has not settled in some run; use more steps.")
    picture = Picture("throughput and time against the fleet's size", functools.partial(fleet_sizes_figure, table))
    return Report.of({"routers": Section(_TITLE, table, _text(table))}, notes, {"routers": picture})


def _summary(rows: "pd.DataFrame") -> Row:
    """The interval is over the instances or, if there is only one, over its episodes."""
    rates = rows[["sustained", "sustained_low", "sustained_high"]].to_numpy(dtype=float)
    rate = Interval.of(rates[:, 0]) if len(rows) > 1 else Interval(*rates[0])
    return {
        **{name: rows[name].iloc[0] for name in ("floor", "n_agents", "router")},
        "runs": len(rows),
        "sustained": rate.mean,
        "sustained_low": rate.low,
        "sustained_high": rate.high,
        "settled": bool(rows["settled"].all()),
        "jams": int(rows["jams"].sum()),
        **{name: rows[name].mean() for name in ("sustained_bound", "setup_seconds", "step_seconds")},
    }


def _text(table: "pd.DataFrame") -> str:
    def cells(row: Any) -> list[Any]:
        margin = row.sustained_high - row.sustained
        return [
            row.n_agents,
            row.router,
            row.runs,
            f"{row.sustained:.4f}" + f" +- {margin:.4f}" * bool(margin >= 0) + " *" * (not row.settled),
            row.sustained_bound,
            Worded(f"{row.sustained / row.sustained_bound:.1%}") if row.sustained_bound else None,
            row.jams,
            Worded(f"{row.setup_seconds:.2f} s"),
            Worded(f"{1000 * row.step_seconds:.3g} ms"),
        ]

    header = ["robots", "router", "runs", "sustained", "ceiling", "share", "jams", "setup", "a step"]
    return "\n\n".join(
        f"For {floor}\n{Table(header, list(map(cells, of_floor.itertuples()))).as_text()}"
        for floor, of_floor in table.groupby("floor")
    )
