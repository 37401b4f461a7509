"""A simulated run, for people."""

from dataclasses import asdict, astuple
from typing import Any

from rcsd_envs.display import listed, printable
from rcsd_planners.harness.results import is_clearly_positive
from rcsd_planners.mapf.jams import jam_text
from rcsd_planners.mapf.rates import Mean
from rcsd_planners.mapf.runs import Run
from rcsd_planners.tables import Table, readable

_LABELS = {"blocked": "blocked moves", "gave_way": "gave way"}
_MOST_LISTED_JAMS = 5
_NOTABLE_TAIL = 0.01


def run_figures(run: Run, steps_per_hour: float | None) -> dict[str, Any]:
    """Return what `--json` prints."""
    figures = run.to_dict()
    if steps_per_hour:
        figures["stops_per_hour"] = asdict(_scaled(run.stops_per_step, steps_per_hour))
        figures["stops_per_hour_bound"] = run.stops_bound() * steps_per_hour
    return figures


def run_text(run: Run, steps_per_hour: float | None = None) -> str:
    has_errands = bool(run.model.has_errands.any())
    sections = [_setting(run), _against_bounds(run, has_errands, steps_per_hour), _over_time(run, has_errands)]
    return "\n\n".join([*sections, "\n".join(map(printable, _remarks(run)))]).rstrip()


def fleet_sizes_text(runs: list[dict[str, Any]], steps_per_hour: float | None) -> str:
    """Compare the `run_figures` of several numbers of robots."""
    rows = []
    for run in runs:
        stops, bound = Mean(**run["rates"]["stops"]["whole"]), run["stops_bound"]
        hourly = [f"{stops.mean * steps_per_hour:,.0f}"] if steps_per_hour else []
        bottleneck = str(run["bottlenecks"][0]) if run["bottlenecks"] else None
        rows.append(
            [run["n_agents"], _with_margin(stops), bound, _share(stops, bound), *hourly, len(run["jams"]), bottleneck]
        )
    hourly = ["stops an hour"] if steps_per_hour else []
    return Table(["robots", "stops per step", "ceiling", "share", *hourly, "jams", "tightest cell"], rows).as_text()


def _setting(run: Run) -> str:
    floor = "passing through each other"
    if run.solid:
        floor = "solid, giving way" if run.give_way else "solid, not giving way"
    if len(run.cells) == 1:
        return f"{run.model.n_agents:,} robots, {floor}: one episode of {run.steps:,} steps"
    return (
        f"{run.model.n_agents:,} robots, {floor}: {len(run.cells)} episodes of {run.steps:,} steps, with 95% intervals"
    )


def _against_bounds(run: Run, has_errands: bool, steps_per_hour: float | None) -> str:
    figures = [("value", run.value, run.value_bound)]
    if has_errands:
        stops = run.rates["stops"]
        figures.append(("stops per step", stops.whole, run.stops_bound()))
        figures.append((f"in the first {run.window:,}", stops.early, run.stops_bound(run.window)))
    if steps_per_hour:
        figures.append(
            ("stops an hour", _scaled(run.stops_per_step, steps_per_hour), run.stops_bound() * steps_per_hour)
        )
    rows = [[label, _with_margin(own), bound, _share(own, bound)] for label, own, bound in figures]
    return Table(["", "measured", "bound on any controller", "share"], rows).as_text()


def _over_time(run: Run, has_errands: bool) -> str:
    hidden = {"stops": not has_errands, "blocked": not run.solid, "gave_way": not run.give_way}
    rows = [
        [_LABELS.get(name, name), *map(_with_margin, (rate.whole, rate.early, rate.late))]
        for name, rate in run.rates.items()
        if not hidden.get(name)
    ]
    return Table(["per step", "whole run", f"first {run.window:,} steps", f"last {run.window:,} steps"], rows).as_text()


def _remarks(run: Run) -> list[str]:
    scene = run.model.scene
    assert scene is not None
    remarks = []
    if run.slowest:
        robots = ", ".join(f"{own.name} {own.stops:.1f} of {own.bound:.1f}" for own in run.slowest)
        remarks.append(f"The slowest robots' stops, of the most that they could expect alone: {robots}.")
    if run.bottlenecks:
        tightest, *others = run.bottlenecks
        more = f" Next come {listed(str(list(cell)) for cell in others)}." if others else ""
        remarks.append(f"The tightest bottleneck is {scene.place_with_metres(tightest)}.{more}")
    if run.retired:
        remarks.append(f"The plan lets these robots stop working for good: {listed(run.retired)}.")
    if run.mean_group is not None:
        sizes = f"{run.mean_group:.1f} robots on average, and {run.largest_group} at most"
        remarks.append(f"Giving way is talk between neighbours, beyond the teams' limit. Its groups had {sizes}.")
    if (tail := run.model.gamma**run.steps) > _NOTABLE_TAIL:
        remarks.append(f"The value leaves out the last {tail:.0%} of the discount, which its bound includes.")
    remarks += [f"Jam in episode {jam.episode}: {jam_text(scene, jam)}." for jam in run.jams[:_MOST_LISTED_JAMS]]
    if len(run.jams) > _MOST_LISTED_JAMS:
        remarks.append(f"There are {len(run.jams) - _MOST_LISTED_JAMS} more jams; --json lists them.")
    return remarks


def _with_margin(own: Mean) -> str:
    return readable(own.mean) if own.high is None else f"{readable(own.mean)} +- {own.high - own.mean:.4f}"


def _share(own: Mean, bound: float | None) -> str | None:
    return f"{own.mean / bound:.1%}" if bound is not None and is_clearly_positive(bound, 0) else None


def _scaled(own: Mean, factor: float) -> Mean:
    return Mean(own.mean * factor, *(None if end is None else end * factor for end in astuple(own)[1:]))
