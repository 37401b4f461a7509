"""The rules that a router's moves must keep."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rcsd_envs.arrays import Bools, Ints
from rcsd_envs.display import listed
from rcsd_envs.model.scenes import free_cells


class IllegalMoveError(Exception):
    """Names the robots and what they did."""


class MoveCheck:
    def __init__(self, free: Bools, successors: Ints, names: Sequence[str]) -> None:
        self._places = free_cells(free)
        self._successors = successors
        self._names = names
        self._robots = np.arange(len(names))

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
