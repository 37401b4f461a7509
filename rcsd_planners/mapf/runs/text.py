"""A simulated run, for people. `--json` has the rest."""

from dataclasses import asdict, astuple
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rcsd_envs.display import counted, listed, printable
from rcsd_planners.evaluation.sampling import Interval
from rcsd_planners.mapf.runs.jams import jam_text
from rcsd_planners.text.table_formats import Table, Worded, is_clearly_positive

if TYPE_CHECKING:
    from rcsd_planners.mapf.runs.run import Run

_LABELS = {"blocked": "blocked moves", "gave_way": "gave way"}
_MOST_LISTED = 5
_MOST_ZONES = 12
_NOTABLE_TAIL = 0.01
_SECONDS_AN_HOUR = 3600
_VISIBLY_ABOVE = 1.0005  # a share that is printed as over 100%
_ABOVE_THE_LONG_RUN = "The long run's ceiling does not hold for a stretch of steps, so a sustained share may pass 100%."
_ABOVE_THE_MEAN = "A run's own ceilings hold for the mean of all possible episodes, so a few may pass 100% by chance."


class Units(NamedTuple):
    """Rates are given per step or, if a step's length is known, an hour."""

    seconds_per_step: float | None

    @property
    def scale(self) -> float:
        return _SECONDS_AN_HOUR / self.seconds_per_step if self.seconds_per_step else 1

    @property
    def per(self) -> str:
        return "an hour" if self.seconds_per_step else "per step"

    def rate(self, per_step: float) -> str:
        return Worded(f"{per_step * self.scale:,.1f}" if self.seconds_per_step else f"{per_step:.4f}")

    def measured(self, rate: Interval) -> str:
        margin = "" if rate.high is None else f" +- {self.rate(rate.high - rate.mean)}"
        return self.rate(rate.mean) + margin

    def duration(self, steps: float) -> str:
        return Worded(f"{steps * self.seconds_per_step:,.1f} s" if self.seconds_per_step else f"{steps:,.1f} steps")


_PER_STEP = Units(None)


class FleetSize(NamedTuple):
    """What is kept of one run among several: its figures, and what limits it in words."""

    figures: dict[str, Any]
    reason: str

    @classmethod
    def of(cls, run: "Run", units: Units) -> "FleetSize":
        return cls(run_figures(run, units), _limit_text(run, units) or _traffic_text(run, units))


class _Figure(NamedTuple):
    label: str
    units: Units
    rate: Interval
    bound: float | None
    if_above: str = _ABOVE_THE_MEAN

    @property
    def row(self) -> list[Any]:
        ceiling = None if self.bound is None else self.units.rate(self.bound)
        return [self.label, self.units.measured(self.rate), ceiling, _share(self.rate, self.bound)]


def run_figures(run: "Run", units: Units) -> dict[str, Any]:
    """Return what `--json` prints."""
    figures = run.to_dict()
    if units.seconds_per_step:
        figures["stops_per_hour"] = _scaled(run.stops_per_step, units.scale)
        figures["stops_per_hour_bound"] = run.stops_bound() * units.scale
        figures["sustained_per_hour"] = _scaled(run.sustained, units.scale)
        figures["sustained_per_hour_bound"] = run.sustained_bound * units.scale
        figures["rounds_per_hour"] = _scaled(run.rounds, units.scale)
    return figures


def run_text(run: "Run", units: Units) -> str:
    """A router's run is a fleet owner's. A plan's also has its value, and what its teams had to say to each other."""
    figures = _against_bounds(run, units)
    sections = [_setting(run), Table(["", "measured", "ceiling", "share"], [f.row for f in figures]).as_text()]
    remarks = list(dict.fromkeys(figure.if_above for figure in figures if _is_above(figure.rate, figure.bound)))
    if run.problem.has_zones.any():
        sections.append(_zones(run, units))
        remarks += _on_the_fleet(run, units)
    if run.router is None:
        sections.append(_over_time(run))
        remarks += _on_the_plan(run)
    return "\n\n".join([*sections, _lines([*remarks, *_on_trouble(run)])]).rstrip()


def fleet_sizes_text(sizes: list[FleetSize], units: Units) -> str:
    """Compare several numbers of robots, the smallest first."""
    runs = [size.figures for size in sizes]
    rates = [Interval(**run["sustained"]) for run in runs]
    shares = [_share(rate, run["sustained_bound"]) for rate, run in zip(rates, runs, strict=True)]
    rows = [
        [
            run["n_agents"],
            units.measured(rate),
            units.rate(run["sustained_bound"]),
            share,
            units.rate(run["rounds"]["mean"]),
            len(run["jams"]),
        ]
        for run, rate, share in zip(runs, rates, shares, strict=True)
    ]
    header = ["robots", f"sustained stops {units.per}", "ceiling", "share", f"rounds {units.per}", "jams"]
    remarks = [sizes[-1].reason]
    if unsettled := [f"{run['n_agents']:,}" for run in runs if not run["settled"]]:
        remarks.append(f"With {listed(unsettled)} robots, the rate has not settled; run more --steps.")
    if any(_is_above(rate, run["sustained_bound"]) for rate, run in zip(rates, runs, strict=True)):
        remarks.append(_ABOVE_THE_LONG_RUN)
    return "\n\n".join([Table(header, rows).as_text(), _lines(remarks)]).rstrip()


def _setting(run: "Run") -> str:
    floor = "passing through each other"
    if run.router is not None:
        floor = f"solid, routed by {run.router}"
    elif run.solid:
        floor = "solid, giving way" if run.give_way else "solid, not giving way"
    length = f"{counted(len(run.cells), 'episode')} of {counted(run.steps, 'step')}"
    intervals = ", with 95% intervals" if len(run.cells) > 1 else ""
    return f"{counted(run.problem.n_robots, 'robot')}, {floor}: {length}{intervals}"


def _against_bounds(run: "Run", units: Units) -> list[_Figure]:
    figures = []
    if run.problem.has_zones.any():
        figures += [
            _Figure(f"sustained stops {units.per}", units, run.sustained, run.sustained_bound, _ABOVE_THE_LONG_RUN),
            _Figure(f"rounds of errands {units.per}", units, run.rounds, None),
            _Figure("stops per step, start included", _PER_STEP, run.stops_per_step, run.stops_bound()),
        ]
    if run.router is None:
        figures.append(_Figure("value", _PER_STEP, run.value, run.value_bound))
    return figures


def _zones(run: "Run", units: Units) -> str:
    zones = list(run.zones.items())
    if len(zones) > _MOST_ZONES:
        zones = sorted(zones, key=lambda named: -named[1].busiest)[:_MOST_ZONES]
    rows = [
        [
            name,
            zone.n_cells,
            units.rate(zone.stops),
            Worded(f"{zone.busy:.1%}"),
            Worded(f"{zone.busiest:.1%}"),
            None if zone.queue is None else units.duration(zone.queue),
        ]
        for name, zone in zones
    ]
    title = "zone" if len(zones) == len(run.zones) else f"busiest of {len(run.zones):,} zones"
    return Table([title, "cells", f"stops {units.per}", "busy", "busiest cell", "queue for a stop"], rows).as_text()


def _over_time(run: "Run") -> str:
    hidden = {
        "stops": not run.problem.has_zones.any(),
        "meetings": run.solid,
        "swaps": run.solid,
        "blocked": not run.solid,
        "gave_way": not run.give_way,
    }
    rows = [
        [_LABELS.get(name, name), *map(_PER_STEP.measured, (rate.whole, rate.early, rate.late))]
        for name, rate in run.rates.items()
        if not hidden.get(name)
    ]
    window = counted(run.window, "step")
    return Table(["per step", "whole run", f"first {window}", f"last {window}"], rows).as_text()


def _on_the_fleet(run: "Run", units: Units) -> list[str]:
    remarks = (
        [] if run.settled else ["The rate has not settled, so the sustained figures may be off; run more --steps."]
    )
    remarks += filter(None, [_limit_text(run, units)])
    if run.rotations.any():
        first = int(run.rotations.any(axis=0).argmax())
        remarks.append(
            f"In {np.count_nonzero(run.rotations):,} of all {run.rotations.size:,} steps, from step {first:,} on, a "
            "closed ring of robots must move at once, which only robots in lockstep can do; --json lists those steps."
        )
    return remarks


def _limit_text(run: "Run", units: Units) -> str | None:
    if (limit := run.limit) is None:
        return None
    place, *others = map(run.problem.floor.place_in_units, limit.cells)
    more = f" Next: {listed(others, _MOST_LISTED)}." if others else ""
    if limit.headway is None:
        return f"The bottleneck is the passage at {place}, which holds one robot at a time.{more}"
    what = f"the station at {place}, which"
    if limit.mouth is not None:
        mouth = run.problem.floor.place_in_units(limit.mouth)
        what = f"the blind aisle from {mouth} to {place}. A robot must come out before the next goes in, so it"
    return f"The bottleneck is {what} serves one stop in {units.duration(limit.headway)}.{more}"


def _traffic_text(run: "Run", units: Units) -> str:
    lost = {name: zone.stops * (zone.queue or 0) for name, zone in run.zones.items()}
    worst = max(lost, key=lambda name: lost[name])
    return (
        f"No one place sets the ceiling. With {counted(run.problem.n_robots, 'robot')}, traffic takes "
        f"{sum(lost.values()) / run.problem.has_zones.sum():.0%} of their time, most of it on the way to {worst!r}."
    )


def _on_the_plan(run: "Run") -> list[str]:
    remarks = []
    if len(run.slowest) > 1:
        robots = ", ".join(f"{robot.name} {robot.stops:.1f} of {robot.bound:.1f}" for robot in run.slowest)
        remarks.append(f"The slowest robots' stops, of the most that they could expect alone: {robots}.")
    if run.retired:
        remarks.append(f"The plan lets these robots stop working for good: {listed(run.retired)}.")
    if run.mean_group is not None:
        sizes = f"{run.mean_group:.1f} robots on average, and {run.largest_group} at most"
        remarks.append(f"Giving way is talk between neighbours, beyond the teams' limit. Its groups had {sizes}.")
    if (tail := run.discount**run.steps) > _NOTABLE_TAIL:
        remarks.append(f"The value leaves out the last {tail:.0%} of the discount, which its bound includes.")
    return remarks


def _on_trouble(run: "Run") -> list[str]:
    remarks = []
    if run.displaced:
        remarks.append(f"Pushed off its place for good: {listed(run.displaced)}. To pin a robot, give it speed = 0.")
    remarks += [f"Jam in episode {jam.episode}: {jam_text(run.problem.floor, jam)}." for jam in run.jams[:_MOST_LISTED]]
    if len(run.jams) > _MOST_LISTED:
        remarks.append(f"There are {counted(len(run.jams) - _MOST_LISTED, 'more jam')}; --json lists them.")
    return remarks


def _lines(remarks: list[str]) -> str:
    return "\n".join(map(printable, remarks))


def _share(rate: Interval, bound: float | None) -> str | None:
    return Worded(f"{rate.mean / bound:.1%}") if bound is not None and is_clearly_positive(bound, 0) else None


def _is_above(rate: Interval, bound: float | None) -> bool:
    return bound is not None and is_clearly_positive(bound, 0) and rate.mean >= _VISIBLY_ABOVE * bound


def _scaled(rate: Interval, factor: float) -> dict[str, float | None]:
    return asdict(Interval(rate.mean * factor, *(None if end is None else end * factor for end in astuple(rate)[1:])))
