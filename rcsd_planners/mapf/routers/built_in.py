"""The built-in routers. They are plugins like any other: see docs/plugins.md."""

from typing import Any

import numpy as np

from rcsd_envs.arrays import Bools, Ints
from rcsd_envs.model.scenes import NO_CELLS, Scene, cell_grid, free_cells
from rcsd_planners.mapf.episodes import Outset
from rcsd_planners.mapf.problem import Moment
from rcsd_planners.mapf.routers.giving_way import GivingWay
from rcsd_planners.mapf.routers.guidance import Guidance, Ways
from rcsd_planners.mapf.routers.lanes import lane_costs
from rcsd_planners.mapf.routers.pibt import pibt_step


class Lanes:
    """PIBT on one-way lanes that are laid for the fleet's own traffic, with rules for dead ends."""

    def __init__(self, outset: Outset, shared: dict[str, Any]) -> None:
        self._problem = problem = outset.problem
        if not shared:
            shared["guidance"] = Guidance(problem, lane_costs(problem, simulator=outset.simulator), outset.n_episodes)
        self._giving_way = GivingWay(problem, shared["guidance"], 1, outset.ties, on_lanes=True)
        self._successors = shared["guidance"].ways.successors

    def step(self, cells: Ints, goals: Ints, held: Ints) -> Ints:
        here, bound_for = self._problem.nodes_at(cells), self._problem.nodes_at(goals)
        choice = self._giving_way(Moment(here[None], bound_for[None], held[None]))
        [self.gave_way], [self.group_sizes] = choice.gave_way, choice.group_sizes
        return self._problem.places[self._successors[here, choice.actions[0]]]


class PlainPibt:
    """PIBT alone: shortest routes with random ties, and the longest wait first."""

    def __init__(
        self, free: Bools, rng: np.random.Generator, n_robots: int, episodes: int, shared: dict[str, Any]
    ) -> None:
        if not shared:
            shared["ways"] = Ways(Scene(free, NO_CELLS, NO_CELLS).neighbours, None, episodes * n_robots)
        self._ways: Ways = shared["ways"]
        self._numbers, self._places = cell_grid(free), free_cells(free)
        self._rng = rng
        self._waits = rng.random(n_robots)  # the steps since the last stop, and a fraction for ties

    def step(self, cells: Ints, goals: Ints, held: Ints) -> Ints:
        here, bound_for = (self._numbers[places[:, 1], places[:, 0]] for places in (cells, goals))
        detours, beside = self._ways.bearings(here, bound_for).detours, self._ways.successors[here]
        ranked = np.take_along_axis(beside, (detours + self._rng.random(detours.shape) / 2).argsort(axis=1), axis=1)
        candidates = np.where(held[:, None] > 0, here[:, None], ranked)
        targets, self.group_sizes = pibt_step(len(self._places), here, candidates, (-self._waits).argsort())
        self.gave_way = (held == 0) & ~((beside == targets[:, None]) & (detours == 0)).any(axis=1)
        self._waits = np.where((targets == bound_for) | (here == bound_for), self._waits % 1, self._waits + 1)
        return self._places[targets]
