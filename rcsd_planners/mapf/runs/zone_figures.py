"""What happens at each zone or site in a run's second half."""

from dataclasses import dataclass

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_planners.mapf.distances import UNREACHABLE, Graph, distances_between
from rcsd_planners.mapf.episodes import Episodes
from rcsd_planners.mapf.problem import Problem
from rcsd_planners.mapf.runs.sustained import second_half, slope_weights


@dataclass(frozen=True)
class ZoneFigures:
    """A zone's `stops` a step, and the mean share of time that its cells are `busy` serving a robot.

    `busiest` is that share for its busiest cell, which may be all the time while the others idle.

    `queue` is the steps that robots lose for each stop there, waiting or going round, beyond a shortest route on an
    empty floor. It is None if there was no stop.
    """

    n_cells: int
    stops: float
    busy: float
    queue: float | None
    busiest: float


def zone_figures(problem: Problem, record: Episodes) -> dict[str, ZoneFigures]:
    n_cells, zone_of_mode = _zones(problem)
    late = second_half(record.stops.shape[1])
    zones = zone_of_mode[problem.first_mode + record.modes[:, :-1][:, late]]
    stops = record.stops[:, late]
    serving = record.being_served(problem)[:, late]

    def per_step(happens: Bools, groups: Ints, n_groups: int) -> Floats:
        episode, step, robot = np.nonzero(happens)
        return np.bincount(groups[episode, step, robot], slope_weights(stops.shape[1])[step], n_groups) / len(stops)

    rates, busy = (per_step(happens, zones, len(n_cells)) for happens in (stops, serving))
    n_floor = problem.n_nodes
    served_on = record.served_on()[:, late]
    zone_cells, numbers = np.unique(zones[serving].astype(np.int64) * n_floor + served_on[serving], return_inverse=True)
    served_on[serving] = numbers
    busiest = np.zeros(len(n_cells))
    np.maximum.at(busiest, zone_cells // n_floor, per_step(serving, served_on, len(zone_cells)))

    n_stops = np.bincount(zones[stops], minlength=len(n_cells))
    lost = _steps_lost(problem, record.cells[:, late], record.goals[:, :-1][:, late], zones, len(n_cells))
    return {
        name: ZoneFigures(
            n_cells=size,
            stops=float(rates[k]),
            busy=float(busy[k] / size),
            queue=max(0.0, float(lost[k] / n_stops[k])) if n_stops[k] else None,
            busiest=float(busiest[k]),
        )
        for k, (name, size) in enumerate(n_cells.items())
    }


def _zones(problem: Problem) -> tuple[dict[str, int], Ints]:
    """Return each zone's number of cells, and for the kinds' modes end to end, the zone's place among those."""
    floor = problem.floor
    site_names = dict(zip(floor.cell_numbers(floor.sites).tolist(), floor.site_names, strict=False))
    n_cells: dict[str, int] = {}
    numbers: dict[str, int] = {}
    by_mode = []
    for kind in problem.kinds:
        if not kind.zones:
            by_mode.append(np.full(len(kind.goals), -1))
            continue
        zone_numbers = []
        for zone in kind.zones:
            name = zone.name or site_names.get(zone.cells[0]) or str(problem.places[zone.cells[0]].tolist())
            n_cells[name] = len(zone.cells)
            zone_numbers.append(numbers.setdefault(name, len(numbers)))
        by_mode += [
            np.repeat(zone_numbers, [len(zone.cells) for zone in kind.zones]),
            np.repeat(zone_numbers, [zone.dwell for zone in kind.zones]),
        ]
    return n_cells, np.concatenate(by_mode).astype(np.int32)


def _steps_lost(problem: Problem, cells: Ints, goals: Ints, zones: Ints, n_zones: int) -> Floats:
    """Return by zone the steps that robots spent bound for it, less those that their progress needed.

    Trips that are still under way count too, so by Little's law this holds even if a queue outlasts the run.
    """
    is_bound = problem.has_zones & (goals >= 0) & (goals != cells[:, :-1])
    goes_on = is_bound & (goals != cells[:, 1:])
    begins = is_bound & ~np.pad(goes_on[:, :-1], ((0, 0), (1, 0), (0, 0)))
    breaks_off = goes_on & (np.arange(goals.shape[1]) == goals.shape[1] - 1)[:, None]
    speeds = np.array([kind.speed for kind in problem.kinds])[problem.kind_of]
    steps_per_move = np.array([kind.steps_per_move for kind in problem.kinds])[problem.kind_of]

    lost = np.bincount(zones[is_bound], minlength=n_zones).astype(float)
    for speed in np.unique(speeds[problem.has_zones]).tolist():
        graph = Graph.of(problem.moves_at(speed, solid=False))
        for is_end, later, sign in ((begins, 0, -1), (breaks_off, 1, 1)):
            episode, step, robot = np.nonzero(is_end & (speeds == speed))
            moves = distances_between(graph, cells[episode, step + later, robot], goals[episode, step, robot])
            needed = np.where(moves < UNREACHABLE, moves * steps_per_move[robot], 0)
            lost += sign * np.bincount(zones[episode, step, robot], needed, n_zones)
    return lost
