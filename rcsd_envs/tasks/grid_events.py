"""What pair rewards see of an agent on a grid, and the rules over that.

An agent's *spot* is its cell, whatever its mode, except on the site of its own call: that is one more spot per site.
Its event is its spot. Only where a rule is head-on, each move from a spot to a free cell is an event of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from rcsd_envs.arrays import Ints
from rcsd_envs.model.modes import Calls
from rcsd_envs.model.rules import PairRule
from rcsd_envs.model.scenes import OPPOSITE, Scene, free_cells
from rcsd_envs.tasks.grid_parts import GridAgent, GridRule


class _Shape(NamedTuple):
    """Rules of one shape share a table."""

    range: int
    region: bytes
    on_call: bool
    head_on: bool


class GridEvents:
    """Numbers the events of a grid, and writes its rules as tables over them.

    `cell[e]` is where the event e happens, and `action[e]` is its move, or 0 for staying or for any action.
    """

    def __init__(self, scene: Scene, members: Sequence[GridAgent], rules: Sequence[GridRule]) -> None:
        self._scene = scene
        self._n_cells = len(scene.neighbours)
        self._site_cells = scene.cell_numbers(scene.sites)
        spot_cells: Ints = np.arange(self._n_cells)
        if any(isinstance(member.modes, Calls) for member in members):
            spot_cells = np.concatenate([spot_cells, self._site_cells])

        # Each spot has one event, and one more for each move that a head-on rule must tell from it.
        self.by_action = any(rule.head_on for rule in rules)
        distinct = (scene.neighbours[spot_cells] != spot_cells[:, None]) & self.by_action
        distinct[:, 0] = True
        self._spot, self.action = np.nonzero(distinct)
        self.cell = spot_cells[self._spot]
        numbers = distinct.cumsum().reshape(distinct.shape) - 1
        self._event = np.where(distinct, numbers, numbers[:, :1])  # by spot and action

        # Rules of one shape share a table, over the events in their region.
        self._alike: dict[_Shape, list[GridRule]] = {}
        for rule in rules:
            shape = _Shape(rule.range, rule.region.tobytes(), rule.on_call, rule.head_on)
            self._alike.setdefault(shape, []).append(rule)
        self._regions = {
            shape: np.flatnonzero(np.isin(self.cell, sharing[0].region)) for shape, sharing in self._alike.items()
        }
        places = free_cells(scene.free)[self.cell]
        self._trees = {shape: KDTree(places[events]) for shape, events in self._regions.items() if not shape.head_on}

    def of_cells(self) -> Ints:
        """Return the event of each cell, or of each cell and action if rules see actions."""
        return self._event[: self._n_cells].ravel() if self.by_action else np.arange(self._n_cells)

    def on_call(self, cells: Sequence[int]) -> tuple[tuple[int, ...], ...]:
        """Return the event of each action of an agent that stands on the site of its call, for some sites' cells."""
        sites = self._site_cells.tolist()
        return tuple(tuple(self._event[self._n_cells + sites.index(cell)].tolist()) for cell in cells)

    def count_read(self) -> int:
        return min(len(self.cell), sum(map(len, self._regions.values())))

    def count_entries(self) -> int:
        in_range = sum(int(tree.count_neighbors(tree, shape.range, p=1)) for shape, tree in self._trees.items())
        return in_range + sum(len(events) for shape, events in self._regions.items() if shape.head_on)

    def pair_rules(self) -> list[PairRule]:
        rules = []
        for shape, alike in self._alike.items():
            earning, other = self._facing(shape) if shape.head_on else self._in_range(shape)
            paid = self._spot[earning] >= (self._n_cells if shape.on_call else 0)
            rule = PairRule(
                rows=earning,
                columns=other,
                values=paid.astype(float),
                earners=np.concatenate([rule.earners for rule in alike]),
                partners=np.concatenate([rule.partners for rule in alike]),
                weights=np.concatenate([rule.values for rule in alike]),
            )
            rules.append(rule)
        return rules

    def _in_range(self, shape: _Shape) -> tuple[Ints, Ints]:
        tree, events = self._trees[shape], self._regions[shape]
        close = tree.sparse_distance_matrix(tree, shape.range, p=1, output_type="ndarray")
        return events[close["i"]], events[close["j"]]

    def _facing(self, shape: _Shape) -> tuple[Ints, Ints]:
        """Match each move with the moves back from the cell that it aims at."""
        events = self._regions[shape]
        moves = events[self.action[events] > 0]
        cell, action = self.cell[moves], self.action[moves]
        neighbours = self._scene.neighbours

        def marking(cells: Ints, actions: Ints) -> csr_array:
            rows = cells * neighbours.shape[1] + actions
            return csr_array((np.ones(len(moves)), (moves, rows)), shape=(len(self.cell), neighbours.size))

        facing = (marking(neighbours[cell, action], OPPOSITE[action]) @ marking(cell, action).T).tocoo()
        return facing.row, facing.col
