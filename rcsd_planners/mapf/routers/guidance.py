"""How far each robot is from where it wants to be, and what each of its moves would add to that.

With to_go(v) the cost of a cheapest route from v, the *detour* of a move from u to v is its cost plus to_go(v), less
that of the best move from u. A table of to_go is kept only for each goal in use.
"""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.compilation import compiled_in_place
from rcsd_planners.mapf.distances import DistanceTables, Graph
from rcsd_planners.mapf.problem import Kind, Moment, Problem


class Bearings(NamedTuple):
    """`to_go[row, cell]` is how far a robot with that `row` has to go from a cell. A best action's detour is 0.

    `row` is (episodes, robots), and `detours` has one more axis for the actions.
    """

    to_go: Floats
    row: Ints
    detours: Floats


class Ways:
    """The cheapest routes under some costs of moves, (cells, actions); without any, every move costs 1."""

    def __init__(
        self, successors: Ints, costs: Floats | None, n_in_use: int, fixed: list[Floats] | None = None
    ) -> None:
        self.successors = successors
        self.costs = np.ones(successors.shape, dtype=np.float32) if costs is None else costs.astype(np.float32)
        self.tables = DistanceTables(Graph.of(successors, costs), n_in_use, fixed)

    def bearings(self, cells: Ints, goals: Ints) -> Bearings:
        to_go, row = self.tables.look_up(goals)
        detours = np.empty((cells.size, self.successors.shape[1]), dtype=np.float32)
        _find_detours(self.successors, self.costs, to_go, row.ravel(), cells.ravel(), detours)
        return Bearings(to_go, row, detours.reshape(*cells.shape, -1))

    def detours_on_leaving(self, kind: Kind, mode: int) -> Floats:
        """A step that begins on a site is already the first of the next leg, whose goal may not be known yet."""
        cell = kind.goals[mode]
        to_go, row = self.tables.look_up(kind.goals)
        totals = self.costs[cell] + kind.following[mode] @ to_go[row[:, None], self.successors[cell]]
        return totals - totals.min()


class Guidance:
    """For a solid floor. A robot without zones is guided by its preferences."""

    def __init__(self, problem: Problem, move_costs: Floats | None, n_episodes: int) -> None:
        self._problem = problem
        self._roaming = np.flatnonzero(~problem.has_zones)
        kinds, self._number = np.unique(problem.kind_of[self._roaming], return_inverse=True)
        alone = [problem.kinds[kind].preferences() for kind in kinds]
        self._ranks = np.array([ranks for _, ranks in alone])
        successors = problem.around_pinned(problem.moves)
        self.ways = Ways(successors, move_costs, n_episodes * problem.n_robots, [-values for values, _ in alone])
        self._on_leaving: dict[tuple[int, int, int], Floats] = {}

    def bearings(self, now: Moment, stopping: Bools) -> Bearings:
        """A robot that is `stopping` on a site has arrived there, though its detours are those of its next leg."""
        # These come first, since their look-ups would disturb the rows.
        on_sites = zip(
            np.nonzero(stopping)[1].tolist(), now.cells[stopping].tolist(), now.goals[stopping].tolist(), strict=True
        )
        leaving = [self._leaving(*on_site) for on_site in on_sites]
        bearings = self.ways.bearings(now.cells, self._keys(np.where(stopping, now.cells, now.goals)))
        if leaving:
            bearings.detours[stopping] = leaving
        if len(self._roaming):
            bearings.detours[:, self._roaming] = self._ranks[self._number, now.cells[:, self._roaming]]
        return bearings

    def to_go(self, robot: int, goal: int) -> Floats:
        """Return how far one robot has to go from each cell."""
        to_go, [row] = self.ways.tables.look_up(self._keys(np.full((1, self._problem.n_robots), goal))[:, robot])
        return to_go[row].copy()

    def _keys(self, goals: Ints) -> Ints:
        keys = goals.copy()
        keys[:, self._roaming] = len(self.ways.successors) + self._number
        return keys

    def _leaving(self, robot: int, cell: int, next_goal: int) -> Floats:
        number = self._problem.kind_of[robot]
        kind, key = self._problem.kinds[number], (number, cell, next_goal)
        if key not in self._on_leaving:
            mode = ((kind.goals == cell) & (kind.goals_after_stops == next_goal)).argmax()
            self._on_leaving[key] = self.ways.detours_on_leaving(kind, int(mode))
        return self._on_leaving[key]


@compiled_in_place
def _find_detours(successors: Ints, costs: Floats, to_go: Floats, rows: Ints, cells: Ints, detours: Floats) -> None:
    """Write how much more each action costs on the way to the goal than the best one does."""
    for k, cell in enumerate(cells):
        least = np.float32(np.inf)
        for action in range(successors.shape[1]):
            detours[k, action] = to_go[rows[k], successors[cell, action]] + costs[cell, action]
            least = min(least, detours[k, action])
        for action in range(successors.shape[1]):
            detours[k, action] -= least
