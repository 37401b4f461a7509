"""The parts of a floor that have one way in, such as blind aisles and rooms with one door. Pushing can lock there.

A *bridge* is a move with no way round it. Bridges cut a floor into parts, which form a tree. One part counts as the
open one, and a cell's *depth* is the number of bridges between it and that part. `giving_way` lets the deepest robots
out first.
"""

from typing import NamedTuple

import numpy as np
import rustworkx
from scipy import sparse
from scipy.sparse import csgraph

from rcsd_envs.arrays import Bools, Ints
from rcsd_envs.compilation import subroutine
from rcsd_envs.model.routes import move_graph


class DeadEnds(NamedTuple):
    """A floor's parts, as they branch out from an open one.

    By cell: its `part`, its `depth` in bridges from the open part, and whether that is too `cramped` for all robots.
    By part: the next one on the `way_out`, or -1.
    """

    part: Ints
    depth: Ints
    cramped: Bools
    way_out: Ints


class FloorParts:
    """A *bridge* is a move with no way round it. Bridges cut a floor into parts, which form a tree."""

    def __init__(self, successors: Ints) -> None:
        origin, target = move_graph(successors).nonzero()
        is_bridge = _are_bridges(origin, target)
        n_parts, self._part = csgraph.connected_components(
            _graph(origin[~is_bridge], target[~is_bridge], len(successors))
        )
        self._tree = _graph(self._part[origin[is_bridge]], self._part[target[is_bridge]], n_parts)
        _, self._piece = csgraph.connected_components(self._tree)
        self._size = np.bincount(self._part)

    def dead_ends(self, cells: Ints, before: DeadEnds | None) -> DeadEnds:
        """The largest part is the open one, or else the widest junction, until robots on `cells` have filled it up."""
        if before is None:
            return self._around_roomiest(self._size, len(cells))
        vacancies = self._size - np.bincount(self._part[cells], minlength=len(self._size))
        is_full = np.bincount(self._piece, vacancies * (before.way_out < 0)) == 0
        if (is_full[self._piece] & (vacancies > 1)).any():
            return self._around_roomiest(vacancies, len(cells))
        return before

    def _around_roomiest(self, room: Ints, n_robots: int) -> DeadEnds:
        """Each piece of the floor has an open part of its own."""
        best_first = np.lexsort((-np.diff(self._tree.indptr), -room))
        centres = best_first[np.unique(self._piece[best_first], return_index=True)[1]]
        depth, way_out, _ = csgraph.dijkstra(self._tree, indices=centres, min_only=True, return_predecessors=True)
        cramped = self._size[centres][self._piece] <= n_robots
        return DeadEnds(self._part, depth.astype(int)[self._part], cramped[self._part], way_out.clip(-1))


@subroutine
def leads_to(floor: DeadEnds, cell: int, goal: int) -> bool:
    """Say whether a goal lies in a cell's part, or beyond it. A goal of -1 is none."""
    if goal < 0:
        return False
    part = floor.part[goal]
    for _ in range(floor.depth[goal] - floor.depth[cell]):
        part = floor.way_out[part]
    return part == floor.part[cell]


def _are_bridges(origin: Ints, target: Ints) -> Bools:
    moves = list(zip(origin.tolist(), target.tolist(), strict=True))
    floor: rustworkx.PyGraph = rustworkx.PyGraph(multigraph=False)
    floor.extend_from_edge_list(moves)
    bridges = rustworkx.bridges(floor)
    return np.array([move in bridges or move[::-1] in bridges for move in moves], dtype=bool)


def _graph(origin: Ints, target: Ints, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(origin)), (origin.astype(np.int32), target.astype(np.int32))), (size, size))
