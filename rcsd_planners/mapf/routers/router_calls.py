"""A router as a run's pilot: how it is made, called and timed, and the rules that its moves must keep."""

import functools
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Ints
from rcsd_envs.display import listed
from rcsd_envs.errors import RcsdError
from rcsd_envs.registry import Plugin
from rcsd_planners.mapf.episodes import Outset
from rcsd_planners.mapf.problem import Choice, Moment, Problem, Whereabouts
from rcsd_planners.mapf.routers.guidance import Ways
from rcsd_planners.plugins.registries import call_plugin


class Timing(NamedTuple):
    """The seconds that a run's routers took to be made and to take a first step, and one's mean for a later step."""

    setup_seconds: float
    step_seconds: float


class Routed:
    """Makes a router for each episode, shows it places as [x, y], and checks what it returns."""

    def __init__(self, make_router: Plugin, name: str, inputs: Mapping[str, Callable[[], Any]], outset: Outset) -> None:
        problem = outset.problem
        shared: dict[str, Any] = {}
        inputs = {
            "free": problem.floor.free.copy,
            "rng": lambda: outset.ties,
            "n_robots": lambda: problem.n_robots,
            "episodes": lambda: outset.n_episodes,
            "shared": lambda: shared,
            "outset": lambda: outset,
            **inputs,
        }
        began = time.perf_counter()
        self._routers = [call_plugin(make_router, inputs) for _ in range(outset.n_episodes)]
        self._making_seconds = time.perf_counter() - began
        self._seconds_by_step: list[float] = []
        if not callable(getattr(self._routers[0], "step", None)):
            raise RcsdError(f"the router {name!r} has no method step(cells, goals, held)")
        self._name = name
        self._problem = problem
        self._check = MoveCheck(problem)

    def __call__(self, step: int, whereabouts: Whereabouts, now: Moment) -> Choice:
        places = self._problem.places
        actions, group_sizes = np.empty((2, *now.cells.shape), dtype=np.int64)
        gave_way = np.empty(now.cells.shape, dtype=bool)
        self._seconds_by_step.append(0.0)
        for episode, (router, cells, goals, held) in enumerate(zip(self._routers, *now, strict=True)):
            began = time.perf_counter()
            chosen = router.step(places[cells], places[goals], held.copy())
            self._seconds_by_step[-1] += time.perf_counter() - began
            try:
                actions[episode] = self._check.actions(cells, held, chosen)
            except IllegalMoveError as fault:
                where = f"in step {step} of episode {episode}"
                raise RcsdError(f"the router {self._name!r} made an illegal move {where}: {fault}") from None
            group_sizes[episode] = getattr(router, "group_sizes", 0)
            says_who = hasattr(router, "gave_way")
            gave_way[episode] = router.gave_way if says_who else self._lose_ground(cells, goals, actions[episode])
        rested = (now.held > 0) | (now.goals == now.cells)
        return Choice(actions, gave_way & (now.held == 0), rested, group_sizes)

    def timing(self) -> Timing:
        first, *later = self._seconds_by_step
        return Timing(self._making_seconds + first, float(np.mean(later or first)) / len(self._routers))

    def _lose_ground(self, cells: Ints, goals: Ints, actions: Ints) -> Bools:
        """Say which robots leave their shortest routes."""
        return self._shortest.bearings(cells, goals).detours[np.arange(len(cells)), actions] > 0

    @functools.cached_property
    def _shortest(self) -> Ways:
        return Ways(self._problem.moves, None, len(self._routers) * self._problem.n_robots)


class IllegalMoveError(Exception):
    """Names the robots and what they did."""


class MoveCheck:
    def __init__(self, problem: Problem) -> None:
        self._places = problem.places
        self._successors = problem.moves
        self._names = problem.names
        self._robots = np.arange(problem.n_robots)

    def actions(self, cells: Ints, held: Ints, chosen: Any) -> Ints:
        """Return the actions that lead from some cells to the `chosen` [x, y] of each robot, if all is legal."""
        places = self._as_places(chosen)
        beside = self._successors[cells]
        leads_there = (self._places[beside] == places[:, None]).all(axis=2)
        actions = leads_there.argmax(axis=1)
        targets = beside[self._robots, actions]
        if not (is_near := leads_there[self._robots, actions]).all():
            raise IllegalMoveError(f"{self._moves(~is_near, cells, places)}, which is no free cell beside it")
        if (is_held := (held > 0) & (targets != cells)).any():
            raise IllegalMoveError(f"{self._moves(is_held, cells, places)}, though it is held")

        arriving = np.full(len(self._successors), -1)
        arriving[targets] = self._robots
        if (is_lost := arriving[targets] != self._robots).any():
            robots = np.flatnonzero(targets == targets[is_lost][0])
            raise IllegalMoveError(f"{self._named(robots)} would share the cell {places[robots[0]].tolist()}")
        follower = arriving[cells]
        if (swaps := (follower >= 0) & (follower != self._robots) & (cells[follower] == targets)).any():
            robots = np.array([swaps.argmax(), follower[swaps.argmax()]])
            first, second = self._places[cells[robots]].tolist()
            raise IllegalMoveError(f"{self._named(robots)} would swap the cells {first} and {second}")
        return actions

    def _as_places(self, chosen: Any) -> Ints:
        try:
            places = np.asarray(chosen)
        except ValueError:
            places = np.asarray(None)
        if places.shape != (len(self._robots), 2) or places.dtype.kind not in "iuf":
            given = f"an array of shape {places.shape}" if places.dtype.kind in "iuf" else f"{chosen!r:.60}"
            raise IllegalMoveError(
                f"step must return an [x, y] for each of the {len(self._robots)} robots, not {given}"
            )
        return places

    def _moves(self, is_wrong: Bools, cells: Ints, places: Ints) -> str:
        moves = (
            f"{self._names[robot]!r} goes from {self._places[cells[robot]].tolist()} to {places[robot].tolist()}"
            for robot in np.flatnonzero(is_wrong).tolist()
        )
        return listed(moves, 5)

    def _named(self, robots: Ints) -> str:
        return " and ".join(repr(self._names[robot]) for robot in robots.tolist())
