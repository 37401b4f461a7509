"""The parts of a floor that have one way in, such as blind aisles and rooms with one door. Pushing can lock there."""

from typing import NamedTuple

import numpy as np
import rustworkx
from scipy import sparse
from scipy.sparse import csgraph

from rcsd_envs.arrays import Bools, Ints
from rcsd_envs.compilation import subroutine


class DeadEnds(NamedTuple):
    """A *bridge* is a move with no way round it. Bridges cut a floor into parts, which branch out from the largest.

    By cell: its `part`, its `depth` in bridges from the largest, and whether that is too `cramped` to have a loop.
    By part: the next one on the `way_out`, or -1.
    """

    part: Ints
    depth: Ints
    cramped: Bools
    way_out: Ints


def dead_ends(landing: Ints) -> DeadEnds:
    """A floor with no loop branches out from its widest junction."""
    origin, action = np.nonzero(landing != np.arange(len(landing))[:, None])
    target = landing[origin, action]
    floor = _graph(origin, target, len(landing))
    _, piece = csgraph.connected_components(floor)
    is_bridge = _are_bridges(origin, target)
    n_parts, part = csgraph.connected_components(_graph(origin[~is_bridge], target[~is_bridge], len(landing)))

    size = np.bincount(part)[part]
    largest_first = np.lexsort((-np.diff(floor.indptr), -size))
    centres = largest_first[np.unique(piece[largest_first], return_index=True)[1]]
    tree = _graph(part[origin[is_bridge]], part[target[is_bridge]], n_parts)
    depth, way_out, _ = csgraph.dijkstra(tree, indices=part[centres], min_only=True, return_predecessors=True)
    return DeadEnds(part, depth.astype(int)[part], size[centres][piece] == 1, way_out.clip(-1))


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
