"""The cost of the cheapest route to a goal from each cell, where every move costs at least 1.

This is Dijkstra's algorithm with Dial's buckets (CACM 1969). A bucket is one unit wide, so no cell in it can improve
another, and they need no order. It also yields the order in which the cells were settled, which a flow needs.
"""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.compilation import compiled_in_place, subroutine
from rcsd_envs.model.routes import move_graph
from rcsd_envs.row_cache import RowCache

UNREACHABLE = 1e12  # stands in for an infinite distance, where a sum must stay finite
_N_BUCKETS = 256  # Farther cells wait in one more, until these are used up.
_END = -1


class Graph(NamedTuple):
    """The moves into each cell: those from `first[cell]` to `first[cell + 1]`."""

    first: Ints
    origin: Ints
    cost: Floats

    @classmethod
    def of(cls, successors: Ints, costs: Floats | None = None) -> "Graph":
        """`successors` and `costs` are (cells, actions). Without costs, every move costs 1."""
        by_target = move_graph(successors, costs).tocsc()
        return cls(by_target.indptr.astype(np.int64), by_target.indices.astype(np.int32), by_target.data.astype(float))


class RouteSearch(NamedTuple):
    """One search's results by cell, and its buckets: lists of entries, each of which has a cell and the next one."""

    distance: Floats
    is_settled: Bools
    nearest_first: Ints
    first_entry: Ints
    entry_cell: Ints
    next_entry: Ints

    @classmethod
    def on(cls, graph: Graph) -> "RouteSearch":
        n_cells, n_entries = len(graph.first) - 1, len(graph.origin) + 1
        lists = (np.empty(size, dtype=np.int32) for size in (n_cells, _N_BUCKETS + 1, n_entries, n_entries))
        return cls(np.empty(n_cells), np.empty(n_cells, dtype=bool), *lists)


class DistanceTables:
    """The distances to the goals in use, or 0 for no way at all. Keys after the cells' stand for the `fixed` rows."""

    def __init__(self, graph: Graph, n_in_use: int, fixed: list[Floats] | None = None) -> None:
        self._graph = graph
        self._n_cells = len(graph.first) - 1
        self._fixed = fixed or []
        self._cache = RowCache(self._n_cells + len(self._fixed), self._n_cells, n_in_use)

    def look_up(self, keys: Ints) -> tuple[Floats, Ints]:
        """Return a table by row and cell, and each key's row in it. Both hold until the next call."""
        slots = self._cache.slots(keys, self._fill)
        return self._cache.rows, slots

    def _fill(self, keys: Ints, rows: Floats, slots: Ints) -> None:
        is_goal = keys < self._n_cells
        _fill_rows(self._graph, RouteSearch.on(self._graph), keys[is_goal].astype(np.int64), rows, slots[is_goal])
        for key, slot in zip(keys[~is_goal], slots[~is_goal], strict=True):
            rows[slot] = self._fixed[key - self._n_cells]


def distances_between(graph: Graph, cells: Ints, goals: Ints) -> Floats:
    """Return the distance from each of some cells to its own goal."""
    order = np.argsort(goals)
    distances = np.empty(len(order))
    _find_each(graph, RouteSearch.on(graph), cells.astype(np.int64), goals.astype(np.int64), order, distances)
    return distances


@subroutine
def next_on_route(successors: Ints, costs: Floats, to_go: Floats, cell: int) -> int:
    """Return the next cell of the cheapest route, given how far each cell has `to_go`."""
    best, following = np.inf, cell
    for action, target in enumerate(successors[cell]):
        total = to_go[target] + costs[cell, action]
        if total < best:
            best, following = total, target
    return following


@subroutine
def search_from(graph: Graph, goal: int, search: RouteSearch) -> int:
    """Search backwards from a goal. Return how many cells can reach it."""
    for cell in range(len(search.distance)):
        search.distance[cell], search.is_settled[cell] = UNREACHABLE, False
    for bucket in range(len(search.first_entry)):
        search.first_entry[bucket] = _END
    search.distance[goal] = 0
    search.entry_cell[0], search.next_entry[0], search.first_entry[_N_BUCKETS] = goal, _END, 0
    n_entries, n_settled = 1, 0
    while search.first_entry[_N_BUCKETS] != _END:
        base = _spread_the_farthest(search)
        for bucket in range(_N_BUCKETS):
            while search.first_entry[bucket] != _END:
                entry = search.first_entry[bucket]
                cell, search.first_entry[bucket] = search.entry_cell[entry], search.next_entry[entry]
                if search.is_settled[cell]:  # A cell is entered again each time that it gets nearer.
                    continue
                search.is_settled[cell], search.nearest_first[n_settled] = True, cell
                n_settled += 1
                for move in range(graph.first[cell], graph.first[cell + 1]):
                    origin, distance = graph.origin[move], search.distance[cell] + graph.cost[move]
                    if distance < search.distance[origin]:
                        search.distance[origin], search.entry_cell[n_entries] = distance, origin
                        _put(search, n_entries, distance - base)
                        n_entries += 1
    return n_settled


@subroutine
def _spread_the_farthest(search: RouteSearch) -> float:
    """Let the buckets begin at the nearest cell that still waits, and return that distance, rounded down."""
    nearest = UNREACHABLE
    entry = search.first_entry[_N_BUCKETS]
    while entry != _END:
        if not search.is_settled[search.entry_cell[entry]]:
            nearest = min(nearest, search.distance[search.entry_cell[entry]])
        entry = search.next_entry[entry]
    base = np.floor(nearest)
    entry, search.first_entry[_N_BUCKETS] = search.first_entry[_N_BUCKETS], _END
    while entry != _END:
        following = search.next_entry[entry]
        if not search.is_settled[search.entry_cell[entry]]:
            _put(search, entry, search.distance[search.entry_cell[entry]] - base)
        entry = following
    return base


@subroutine
def _put(search: RouteSearch, entry: int, beyond_base: float) -> None:
    bucket = int(min(beyond_base, _N_BUCKETS))
    search.next_entry[entry], search.first_entry[bucket] = search.first_entry[bucket], entry


@compiled_in_place
def _fill_rows(graph: Graph, search: RouteSearch, goals: Ints, rows: Floats, slots: Ints) -> None:
    """Write each goal's distances into its slot, with 0 for the cells that cannot reach it."""
    for k in range(len(goals)):
        search_from(graph, goals[k], search)
        for cell in range(len(search.distance)):
            rows[slots[k], cell] = search.distance[cell] if search.is_settled[cell] else 0


@compiled_in_place
def _find_each(graph: Graph, search: RouteSearch, cells: Ints, goals: Ints, by_goal: Ints, distances: Floats) -> None:
    """Write the distance of each cell from its goal, with one search for each run of like goals."""
    searched = -1
    for k in by_goal:
        if goals[k] != searched:
            searched = goals[k]
            search_from(graph, searched, search)
        distances[k] = search.distance[cells[k]]
