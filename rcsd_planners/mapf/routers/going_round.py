"""Routes that go round a robot that dwells at a stop, or is about to, unless waiting for it is quicker.

A cell that is taken for r more steps costs a further max(0, r + 1 - d) to a robot that is d moves away. Under those
costs, A* (Hart, Nilsson and Raphael, 1968) values each of a robot's moves, guided by the distances on an empty floor.
"""

import heapq
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.compilation import compiled, subroutine
from rcsd_planners.mapf.distances import next_on_route
from rcsd_planners.mapf.problem import Kind, Moment, Problem
from rcsd_planners.mapf.routers.guidance import Ways

_LONGEST_WAIT = 10_000  # steps, for a robot that has no other cell to go to
_NOTICE = 8  # A robot is about to stop if it has no more than this to go.
_COST_OF_WAITING = 0.9  # a little less than a move's, so that a robot that must wait first goes as far as it can


class Advice(NamedTuple):
    """By episode and robot: whose route would make it wait, and who would find its goal still taken.

    The rerouted robots' new `detours` stand in a row each.
    """

    is_rerouted: Bools
    detours: Floats
    is_early: Bools


class _Taken(NamedTuple):
    """By cell: the `first` and the `last` step from now in which a robot stays there, or 0 for both."""

    first: Ints
    last: Ints


class _Trip(NamedTuple):
    successors: Ints
    costs: Floats
    to_go: Floats
    goal: int
    horizon: int  # No cell is taken after this step.


class GoingRound:
    def __init__(self, problem: Problem) -> None:
        dwelling = [number for number, kind in enumerate(problem.kinds) if dwells(kind)]
        self._robots = np.flatnonzero(np.isin(problem.kind_of, dwelling))
        self._kind = np.searchsorted(dwelling, problem.kind_of[self._robots])
        self._dwell_at = np.array([_dwell_by_cell(problem.kinds[number], problem.n_nodes) for number in dwelling])
        self._has_zones = problem.has_zones

    def advise(self, ways: Ways, now: Moment) -> Advice:
        to_go, rows = ways.tables.look_up(now.goals)
        is_rerouted, is_early = np.repeat([self._has_zones & (now.held == 0)], 2, axis=0)
        detours = np.empty((*rows.shape, ways.successors.shape[1]), dtype=np.float32)
        for k, (cells, goals, held) in enumerate(zip(*now, strict=True)):
            left = to_go[rows[k], cells]
            taken = self._taken(goals, held, left)
            _reroute(ways.successors, ways.costs, to_go, rows[k], cells, goals, taken, is_rerouted[k], detours[k])
            is_early[k] &= (taken.first[goals] == 0) & (taken.last[goals] >= np.maximum(left, 1))
        return Advice(is_rerouted, detours[is_rerouted], is_early)

    def _taken(self, goals: Ints, held: Ints, to_go: Floats) -> _Taken:
        goals, held, to_go = goals[self._robots], held[self._robots], to_go[self._robots].astype(np.int64)
        dwell = self._dwell_at[self._kind, goals]
        taken = _Taken(*np.zeros((2, self._dwell_at.shape[1]), dtype=np.int64))
        arriving = (held == 0) & (dwell > 0) & (to_go > 0) & (to_go <= _NOTICE)
        taken.first[goals[arriving]], taken.last[goals[arriving]] = to_go[arriving], (to_go + dwell)[arriving]
        staying = held > 0
        taken.first[goals[staying]] = 0
        taken.last[goals[staying]] = np.where(dwell == _LONGEST_WAIT, dwell, held.clip(max=_LONGEST_WAIT))[staying]
        return taken


def dwells(kind: Kind) -> bool:
    return any(zone.dwell for zone in kind.zones)


def _dwell_by_cell(kind: Kind, n_cells: int) -> Ints:
    dwell = np.zeros(n_cells, dtype=np.int64)
    has_one_cell = len(np.unique(kind.goals[kind.goals >= 0])) == 1
    for zone in kind.zones:
        dwell[zone.cells] = np.maximum(dwell[zone.cells], _LONGEST_WAIT if has_one_cell else zone.dwell)
    return dwell


@compiled
def _reroute(
    successors: Ints,
    costs: Floats,
    to_go: Floats,
    rows: Ints,
    cells: Ints,
    goals: Ints,
    taken: _Taken,
    is_rerouted: Bools,
    detours: Floats,
) -> None:
    horizon = taken.last.max()
    closed_in = np.zeros(len(successors), np.int64)  # the number of the last search that has been through each cell
    n_searches = 0
    for robot, cell in enumerate(cells):
        trip = _Trip(successors, costs, to_go[rows[robot]], goals[robot], horizon)
        is_rerouted[robot] = is_rerouted[robot] and _must_wait(trip, taken, cell)
        if not is_rerouted[robot]:
            continue
        least = np.inf
        for action, target in enumerate(successors[cell]):
            n_searches += 1
            detours[robot, action] = costs[cell, action] + _cheapest(trip, taken, target, closed_in, n_searches)
            least = min(least, detours[robot, action])
        for action in range(successors.shape[1]):
            detours[robot, action] -= least


@subroutine
def _wait(trip: _Trip, taken: _Taken, cell: int, step: int) -> int:
    """Return how long a robot that would enter a cell in a step must wait. No way leads round its own goal."""
    is_taken = taken.first[cell] <= step <= taken.last[cell] and cell != trip.goal
    return taken.last[cell] + 1 - step if is_taken else 0


@subroutine
def _must_wait(trip: _Trip, taken: _Taken, cell: int) -> bool:
    """Follow the robot's route on an empty floor, for as long as any cell is taken."""
    step = 0
    while step < trip.horizon and trip.to_go[cell] > 0:
        cell, step = next_on_route(trip.successors, trip.costs, trip.to_go, cell), step + 1
        if _wait(trip, taken, cell, step):
            return True
    return False


@compiled
def _cheapest(trip: _Trip, taken: _Taken, first: int, closed_in: Ints, search: int) -> float:
    """Return the cost to the goal, waits included, of a robot that moves onto the cell `first` in this step."""
    wait = _wait(trip, taken, first, 1)
    # An entry has the estimated total, what is left of that, a cell, and the step in which the robot is on it.
    frontier = [(_COST_OF_WAITING * wait + trip.to_go[first], np.float64(trip.to_go[first]), first, 1 + wait)]
    while True:
        total, left, cell, step = heapq.heappop(frontier)
        if left == 0 or step >= trip.horizon:  # From here on, the distance on an empty floor is exact.
            return total
        if closed_in[cell] == search:
            continue
        closed_in[cell] = search
        for action, target in enumerate(trip.successors[cell]):
            if closed_in[target] != search:
                wait, further = _wait(trip, taken, target, step + 1), np.float64(trip.to_go[target])
                spent = total - left + trip.costs[cell, action] + _COST_OF_WAITING * wait
                heapq.heappush(frontier, (spent + further, further, target, step + 1 + wait))
