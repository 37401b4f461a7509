"""What happens at each zone or site in a run's second half."""

from dataclasses import dataclass

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import Kinds
from rcsd_envs.model.modes import Errands, Orders
from rcsd_envs.model.scenes import free_cells
from rcsd_planners.mapf.distances import UNREACHABLE, Graph, distances_between
from rcsd_planners.mapf.episodes import Episodes
from rcsd_planners.mapf.adapter.fleet import scene_of, speeds_by_kind, steps_per_move_by_kind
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


def zone_figures(model: FactoredMDP, record: Episodes) -> dict[str, ZoneFigures]:
    n_cells, zone_of_mode = _zones(model)
    late = second_half(record.stops.shape[1])
    zones = zone_of_mode[Kinds(model).first_mode[0] + record.modes[:, :-1][:, late]]
    stops = record.stops[:, late]
    serving = record.being_served(model)[:, late]

    def per_step(happens: Bools, groups: Ints, n_groups: int) -> Floats:
        episode, step, robot = np.nonzero(happens)
        return np.bincount(groups[episode, step, robot], slope_weights(stops.shape[1])[step], n_groups) / len(stops)

    rates, busy = (per_step(happens, zones, len(n_cells)) for happens in (stops, serving))
    n_floor = model.agents[0].n_cells
    served_on = np.where(stops, record.goals[:, :-1][:, late], record.cells[:, :-1][:, late])
    zone_cells, numbers = np.unique(zones[serving].astype(np.int64) * n_floor + served_on[serving], return_inverse=True)
    served_on[serving] = numbers
    busiest = np.zeros(len(n_cells))
    np.maximum.at(busiest, zone_cells // n_floor, per_step(serving, served_on, len(zone_cells)))

    n_stops = np.bincount(zones[stops], minlength=len(n_cells))
    lost = _steps_lost(model, record.cells[:, late], record.goals[:, :-1][:, late], zones, len(n_cells))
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


def _zones(model: FactoredMDP) -> tuple[dict[str, int], Ints]:
    """Return each zone's number of cells, and for the kinds' modes end to end, the zone's place among those."""
    scene = scene_of(model)
    places = free_cells(scene.free)
    site_names = dict(zip(scene.cell_numbers(scene.sites).tolist(), scene.site_names, strict=False))
    n_cells: dict[str, int] = {}
    numbers: dict[str, int] = {}
    by_mode = []
    for agent in model.distinct:
        if not isinstance(agent.modes, Errands | Orders):
            by_mode.append(np.full(len(agent.goals), -1))
            continue
        zones, zone_numbers = agent.modes.zones, []
        for zone in zones:
            name = zone.name or site_names.get(zone.cells[0]) or str(places[zone.cells[0]].tolist())
            n_cells[name] = len(zone.cells)
            zone_numbers.append(numbers.setdefault(name, len(numbers)))
        by_mode += [
            np.repeat(zone_numbers, [len(zone.cells) for zone in zones]),
            np.repeat(zone_numbers, [zone.dwell for zone in zones]),
        ]
    return n_cells, np.concatenate(by_mode).astype(np.int32)


def _steps_lost(model: FactoredMDP, cells: Ints, goals: Ints, zones: Ints, n_zones: int) -> Floats:
    """Return by zone the steps that robots spent bound for it, less those that their progress needed.

    Trips that are still under way count too, so by Little's law this holds even if a queue outlasts the run.
    """
    is_bound = model.has_errands & (goals >= 0) & (goals != cells[:, :-1])
    goes_on = is_bound & (goals != cells[:, 1:])
    begins = is_bound & ~np.pad(goes_on[:, :-1], ((0, 0), (1, 0), (0, 0)))
    breaks_off = goes_on & (np.arange(goals.shape[1]) == goals.shape[1] - 1)[:, None]
    speeds = speeds_by_kind(model)[model.kinds]
    steps_per_move = steps_per_move_by_kind(model)[model.kinds]

    lost = np.bincount(zones[is_bound], minlength=n_zones).astype(float)
    for speed in np.unique(speeds[model.has_errands]).tolist():
        graph = Graph.of(scene_of(model).successors(speed))
        for is_end, later, sign in ((begins, 0, -1), (breaks_off, 1, 1)):
            episode, step, robot = np.nonzero(is_end & (speeds == speed))
            moves = distances_between(graph, cells[episode, step + later, robot], goals[episode, step, robot])
            needed = np.where(moves < UNREACHABLE, moves * steps_per_move[robot], 0)
            lost += sign * np.bincount(zones[episode, step, robot], needed, n_zones)
    return lost
