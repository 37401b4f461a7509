"""What came of driving robots for many steps. These figures are samples; only their bounds are proved."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.text import FilePath
from rcsd_envs.validation import whole_number
from rcsd_planners.evaluation.sampling import Interval
from rcsd_planners.mapf.ceiling import bounds
from rcsd_planners.mapf.ceiling.limits import Limit, as_places, dearest, limit_of
from rcsd_planners.mapf.episodes import Episodes
from rcsd_planners.mapf.problem import Problem
from rcsd_planners.mapf.routers.router_calls import Timing
from rcsd_planners.mapf.runs.jams import Jam
from rcsd_planners.mapf.runs.rates import Rate, count_clashes, rate_of, rotations
from rcsd_planners.mapf.runs.route_files import DrivenRoutes, write_routes
from rcsd_planners.mapf.runs.sustained import has_settled, sustained_rate
from rcsd_planners.mapf.runs.text import Units, run_text
from rcsd_planners.mapf.runs.zone_figures import ZoneFigures, zone_figures

_WINDOWS = 10  # The early and the late figures are each of one such part of the run.
_SLOWEST = 3
_ROUNDING = 1e-3  # stops
RATES = ("reward", "stops", "meetings", "swaps", "blocked", "gave_way")


@dataclass(frozen=True)
class RobotStops:
    """A robot's mean stops in an episode, and the most that it could expect alone."""

    name: str
    stops: float
    bound: float


@dataclass(frozen=True, eq=False)
class Run:
    """Robots driven for some episodes. Print it for its tables.

    Only the bounds are proved. A measured figure has a `mean`, and the `low` and `high` ends of its 95%
    interval over the episodes.

    Attributes
    ----------
    cells, metres : array, (episodes, steps + 1, robots, 2)
        Each robot's [x, y] at the start of each step. Only a ROS map has metres.
    goals : array, shaped as `cells`
        The goal that each robot is bound for, or [-1, -1] for none. While it dwells at a stop, that is the goal for
        which it then sets out.
    stops, waits : array of bool, (episodes, steps, robots)
        Whether a robot completed an errand in a step, and whether it was held up.
    sustained, sustained_bound
        The stops a step once the start has worn off, and the long run's ceiling on them.
    settled : bool
        False if that rate still drifts or swings, has too few stops behind it, or comes with jams.
    rounds
        The sustained rounds of errands a step. A round is as many stops as a robot's list has.
    zones : dict
        For each zone or site: its `n_cells`, its sustained `stops` a step, the mean share of time that its cells are
        `busy` serving a robot, that of its `busiest` cell, and the `queue`: the steps that robots lose on the way
        there, for each stop.
    limit
        What sets the long run's ceiling, or None. Its `kind` is "aisle", "station" or "passage", and it has `cells`,
        and maybe a `headway` in steps, the aisle's `mouth`, and `enough_robots`, with fewer than which no fleet of the
        same mix reaches the ceiling.
    stops_per_step
        The throughput of the whole run, start included, as papers give it. `stops_bound()` is its ceiling.
    bottlenecks : tuple of [x, y]
        The cells whose room for one robot lowers that ceiling, the tightest first, and then any others of `limit`.
    rotations : array of bool, (episodes, steps)
        Whether a closed ring of solid robots moved at once, which only robots in lockstep can do.
    value, value_bound
        The discounted reward of the steps that were run, and its bound. That needs the kernels, so a router's run on a
        large floor has None.
    rates : dict
        "reward", "stops", "meetings", "swaps", "blocked" and "gave_way" per step. Each has the `whole` run's, the
        `early` tenth's and the `late` tenth's.
    slowest
        The three robots that made the smallest share of the `stops` that they could make alone, their `bound`.
    largest_group, mean_group
        How many robots had to agree in one step, to give way. Both are None if the router does not say.
    jams : tuple
        Robots that stay stuck. Each jam has its `episode`, `since`, `robots` and `cell`.
    retired : tuple of str
        The robots that the plan lets stop working for good.
    displaced : tuple of str
        The robots without errands that were pushed off their places, and never came back.
    router : str or None
        The router's name, unless a plan was driven.
    timing
        A router's `setup_seconds`, up to and with its first step, and its mean `step_seconds` in one episode.
    """

    model: Any = field(repr=False)
    problem: Problem = field(repr=False)
    solid: bool
    give_way: bool
    router: str | None
    timing: Timing | None = field(repr=False)
    jams: tuple[Jam, ...]
    retired: tuple[str, ...]
    discount: float = field(repr=False)
    _record: Episodes = field(repr=False)
    _bound_value: Callable[[], float | None] = field(repr=False)
    _threads: int = field(repr=False)

    def __str__(self) -> str:
        return run_text(self, Units(seconds_per_step=None))

    @cached_property
    def cells(self) -> Ints:
        return self.problem.places[self._record.cells]

    @property
    def steps(self) -> int:
        return self._record.stops.shape[1]

    @property
    def window(self) -> int:
        """The steps that the early figures cover, and the late ones."""
        return max(1, self.steps // _WINDOWS)

    @property
    def metres(self) -> Floats:
        """The middles of `cells` in the frame of the ROS map."""
        if (placement := self.problem.floor.placement) is None:
            raise RcsdError("this floor has no scale in metres; only a ROS map has one")
        return placement.to_metres(self.cells)

    @cached_property
    def goals(self) -> Ints:
        """Each robot's goal at the start of each step, shaped as `cells`. [-1, -1] is none.

        While a robot dwells at a stop, this is the goal that it then sets out for.
        """
        goals = self._record.goals.copy()
        dwells = self.problem.stops_on_arrival
        for t in reversed(range(self.steps if dwells.any() else 0)):
            goals[:, t] = np.where(dwells & (goals[:, t] < 0), goals[:, t + 1], goals[:, t])
        return np.vstack([self.problem.places, [-1, -1]])[goals]

    @property
    def stops(self) -> Bools:
        """Whether each robot completed an errand in each step, (episodes, steps, agents)."""
        return self._record.stops

    @property
    def waits(self) -> Bools:
        """Whether each robot stood still in each step although its plan was to move, shaped as `stops`."""
        record = self._record
        is_still = (self.cells[:, 1:] == self.cells[:, :-1]).all(axis=3)
        return is_still & (record.blocked | record.gave_way) & ~record.rested

    @cached_property
    def value(self) -> Interval:
        """The discounted reward of the steps that were run."""
        return Interval.of((self._record.rewards * self.discount ** np.arange(self.steps)).sum(axis=1))

    @cached_property
    def value_bound(self) -> float | None:
        """No controller's expected `value` is higher."""
        return self._bound_value()

    @cached_property
    def rates(self) -> dict[str, Rate]:
        """For the whole fleet, by the names in `RATES`."""
        record = self._record
        meetings, swaps = np.swapaxes([count_clashes(cells) for cells in record.cells], 0, 1)
        counts = (record.stops.sum(axis=2), meetings, swaps, record.blocked.sum(axis=2), record.gave_way.sum(axis=2))
        return {
            name: rate_of(totals, self.window) for name, totals in zip(RATES, (record.rewards, *counts), strict=True)
        }

    @property
    def stops_per_step(self) -> Interval:
        return self.rates["stops"].whole

    @cached_property
    def sustained(self) -> Interval:
        return sustained_rate(self.stops.sum(axis=2))

    @property
    def sustained_bound(self) -> float:
        return bounds.long_run(self.problem, self.solid).bound

    @cached_property
    def settled(self) -> bool:
        return not self.jams and has_settled(self.stops.sum(axis=2), self.sustained_bound)

    @cached_property
    def rounds(self) -> Interval:
        lengths = np.array([len(kind.zones) or 1 for kind in self.problem.kinds])[self.problem.kind_of]
        return sustained_rate(np.array([stops @ (1 / lengths) for stops in self.stops]))

    @cached_property
    def zones(self) -> dict[str, ZoneFigures]:
        return zone_figures(self.problem, self._record) if self.problem.has_zones.any() else {}

    @cached_property
    def limit(self) -> Limit | None:
        return limit_of(self.problem, solid=self.solid)

    @cached_property
    def rotations(self) -> Bools:
        if not self.solid:
            return np.zeros((len(self.cells), self.steps), dtype=bool)
        return np.array([rotations(cells) for cells in self._record.cells])

    @cached_property
    def displaced(self) -> tuple[str, ...]:
        record = self._record
        is_elsewhere = (record.cells[:, -1] != record.cells[:, 0]) & record.rested.all(axis=1)
        had_no_cause = ~self.problem.has_zones & (self.solid and self.give_way)
        return tuple(self.problem.names[robot] for robot in np.flatnonzero(is_elsewhere.any(axis=0) & had_no_cause))

    def stops_bound(self, steps: int | None = None) -> float:
        """Return the ceiling on throughput.

        Parameters
        ----------
        steps : int, optional
            Count only this many steps from the start. By default, all of the run's.

        Returns
        -------
        float
            The most stops per step that any controller can expect, even one that sees and steers all robots.
        """
        first = self.steps if steps is None else whole_number("steps", steps, 1)
        return float(self._most_stops(max(first, self.steps)).fleet[first]) / first

    @cached_property
    def bottlenecks(self) -> tuple[tuple[int, int], ...]:
        tolled = as_places(self.problem, dearest(self._most_stops(self.steps).tolls))
        with_fees = self.limit.cells if self.limit and self.limit.headway else ()
        return tuple(dict.fromkeys([*tolled, *with_fees]))

    @cached_property
    def slowest(self) -> tuple[RobotStops, ...]:
        """The robots that made the smallest share of the stops that they could make alone."""
        made = self._record.stops.sum(axis=1).mean(axis=0)
        possible = self._most_stops(self.steps).alone[:, -1]
        ranked = sorted(np.flatnonzero(possible > _ROUNDING), key=lambda robot: made[robot] / possible[robot])
        return tuple(RobotStops(self.problem.names[k], float(made[k]), float(possible[k])) for k in ranked[:_SLOWEST])

    @property
    def largest_group(self) -> int | None:
        """The most robots that had to agree in one step."""
        return int(self._record.group_sizes.max()) or None

    @property
    def mean_group(self) -> float | None:
        """The mean size of the groups of two or more."""
        sizes = self._record.group_sizes[self._record.group_sizes > 1]
        return len(sizes) / float((1 / sizes).sum()) if len(sizes) else None

    def write(self, path: FilePath, episode: int = 0) -> None:
        """Write one episode's routes.

        Parameters
        ----------
        path : str or path
            A .csv, .tsv or .xlsx file gets a row for each robot and step. A .txt file gets the text that path-finding
            visualizers read, with a MovingAI map beside it.
        episode : int
            Which one, from 0.
        """
        if whole_number("episode", episode) >= len(self.cells):
            raise RcsdError(f"there is no episode {episode}: the episodes are 0 to {len(self.cells) - 1}")
        # A stop is marked where the robot stands on it. That is at the end of the step that makes it, or at its start.
        ended_with_stop = np.pad(self.stops[episode], ((1, 0), (0, 0)))
        begins_with_stop = np.pad(self.stops[episode], ((0, 1), (0, 0)))
        at_stop = np.where(self.problem.stops_on_arrival, ended_with_stop, begins_with_stop)
        routes = DrivenRoutes(self.cells[episode], self.goals[episode], at_stop)
        write_routes(path, self.problem.floor, self.problem.names, routes)

    def to_dict(self) -> dict[str, Any]:
        """Return the figures and their bounds, ready for JSON.

        Returns
        -------
        dict
            It holds no routes. `write` saves those.
        """
        return {
            "n_agents": self.problem.n_robots,
            "steps": self.steps,
            "episodes": len(self.cells),
            "solid": self.solid,
            "give_way": self.give_way,
            "router": self.router,
            "window": self.window,
            "value": asdict(self.value),
            "value_bound": self.value_bound,
            "rates": {name: asdict(rate) for name, rate in self.rates.items()},
            "stops_bound": self.stops_bound(),
            "early_stops_bound": self.stops_bound(self.window),
            "bottlenecks": [list(cell) for cell in self.bottlenecks],
            "slowest": [asdict(robot) for robot in self.slowest],
            "largest_group": self.largest_group,
            "mean_group": self.mean_group,
            "jams": [asdict(jam) for jam in self.jams],
            "retired": list(self.retired),
            "displaced": list(self.displaced),
            "sustained": asdict(self.sustained),
            "sustained_bound": self.sustained_bound,
            "settled": self.settled,
            "rounds": asdict(self.rounds),
            "zones": {name: asdict(zone) for name, zone in self.zones.items()},
            "limit": self.limit and asdict(self.limit),
            "rotation_steps": [np.flatnonzero(steps).tolist() for steps in self.rotations],
        }

    def _most_stops(self, steps: int) -> bounds.StopsBounds:
        return bounds.most_stops(self.problem, steps, self.solid, threads=self._threads)
