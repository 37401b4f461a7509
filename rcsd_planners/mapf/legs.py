"""A fleet's legs, each from one stop to the next: how often each is made, what it costs, and the traffic of them all.

Nothing here has an entry for each pair of goals, or for each goal and cell.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import EPSILON, Floats, Ints, offsets
from rcsd_envs.compilation import compiled_in_place
from rcsd_planners.mapf.distances import UNREACHABLE, Graph, RouteSearch, search_from
from rcsd_planners.mapf.problem import Kind, Problem
from rcsd_planners.runtime.threads import in_parallel, wanted_threads

Result = TypeVar("Result")
_MIXING_STEPS = 100
_TIE = 1e-9
_SAMPLED_WORK = 2_000_000  # cells times the goals that stand for one zone
_FEWEST_SAMPLED = 32
_WORK_AT_ONCE = 500_000  # cells times goals, in one thread's turn


class Targets(NamedTuple):
    """Some goals by their numbers, and the weight that each stands for in its zone."""

    goal: Ints
    weight: Floats


class _Origins(NamedTuple):
    """The goals that can precede each stage, those from `first[stage]` on, and the chance for each unit of weight.

    `cell` and `stage` are by goal.
    """

    first: Ints
    goal: Ints
    chance: Floats
    cell: Ints
    stage: Ints


class Legs:
    """The legs of some kinds of robot with zones; by default, all.

    A *stage* is one zone or site in a kind's list. A *goal* is one cell of a stage, and they are numbered end to end.
    `cell`, `weight`, `dwell`, `stage` and `kind` are by goal. Tables of costs are (cells, actions).
    """

    def __init__(self, problem: Problem, kinds: Sequence[int] | None = None, *, solid: bool) -> None:
        self.kinds = np.array(np.unique(problem.kind_of[problem.has_zones]) if kinds is None else kinds)
        chosen = [problem.kinds[number] for number in self.kinds]
        self.n_robots = np.bincount(problem.kind_of)[self.kinds]
        self.slip = np.array([kind.slip for kind in chosen])
        self.stops_on_arrival = np.array([kind.stops_on_arrival for kind in chosen])
        self.steps_per_move = np.array([kind.steps_per_move for kind in chosen])
        self.speed = np.array([kind.speed for kind in chosen])
        self.successors_by_speed = {v: problem.moves_at(v, solid=solid) for v in np.unique(self.speed).tolist()}
        self.n_cells = problem.n_nodes

        self._zones = [zone for kind in chosen for zone in kind.zones]
        sizes = [len(zone.cells) for zone in self._zones]
        self.first_goal = offsets(sizes)
        self.stage = np.arange(len(sizes)).repeat(sizes)
        self.kind = np.arange(len(chosen)).repeat([len(kind.zones) for kind in chosen])[self.stage]
        self.first_of_kind = self.kind.searchsorted(np.arange(len(chosen)))
        self.cell = np.concatenate([zone.cells for zone in self._zones], dtype=np.int64)
        self.weight = np.concatenate([zone.weights for zone in self._zones], dtype=float)
        self.dwell = np.repeat([zone.dwell for zone in self._zones], sizes)

        self.rounding = 4 * (self.n_cells + len(self.cell) + 8) * EPSILON  # of a sum along a route, or over goals

        # Goal g is followed by h with the chance draws[g, stage of h] * weight[h], less any `_barred[g, h]`.
        self.draws = sparse.csr_array(sparse.block_diag([_draws(kind) for kind in chosen]))
        self._weights = sparse.csr_array((self.weight, (self.stage, np.arange(len(self.cell)))))
        on_same_cell = self._on_same_cell()
        is_only_cell = np.repeat(sizes, sizes) == 1
        self._barred = sparse.csr_array(on_same_cell * ~is_only_cell)
        self.standing = self.dwell + on_same_cell @ (1.0 * is_only_cell)  # A stop on the same cell takes one step.

    def mean_of_next(self, by_goal: Floats) -> Floats:
        """Return, for each goal, the mean of something over the goals that follow it."""
        return self.draws @ (self._weights @ by_goal) - self._barred @ by_goal

    def size_of_next(self, by_goal: Floats) -> Floats:
        """Return the sizes of the terms that `mean_of_next` adds up, by which it rounds."""
        return 2 * (self.draws @ (self._weights @ np.abs(by_goal)))

    @functools.cached_property
    def share(self) -> Floats:
        """About what share of its kind's stops is made at each goal."""
        weights, draws, barred = self._weights.T.tocsr(), self.draws.T.tocsr(), self._barred.T.tocsr()
        share = 1 / np.bincount(self.kind)[self.kind]
        for _ in range(_MIXING_STEPS):
            share = (share + (weights @ (draws @ share) - barred @ share).clip(0)) / 2  # Halving settles a cycle too.
        return share / np.bincount(self.kind, share)[self.kind]

    def mean_by_kind(self, by_goal: Floats) -> Floats:
        """Return about the mean of something over each kind's stops."""
        return np.add.reduceat(self.share * by_goal, self.first_of_kind)

    def least_by_kind(self, by_goal: Floats) -> Floats:
        return np.minimum.reduceat(by_goal, self.first_of_kind)

    def most_by_kind(self, by_goal: Floats) -> Floats:
        return np.maximum.reduceat(by_goal, self.first_of_kind)

    def all_goals(self) -> Targets:
        return Targets(np.arange(len(self.cell)), self.weight)

    def sample(self, rng: np.random.Generator) -> Targets:
        """Return all the goals of small zones, and a systematic sample by weight of large ones."""
        quota = max(_FEWEST_SAMPLED, _SAMPLED_WORK // self.n_cells)
        weights = self.weight.copy()
        for stage in np.flatnonzero(np.diff(self.first_goal) > quota):
            shuffled = self.first_goal[stage] + rng.permutation(len(self._zones[stage].cells))
            spacing = self.weight[shuffled].sum() / quota
            marks_passed = np.floor(self.weight[shuffled].cumsum() / spacing + rng.random())
            weights[shuffled] = spacing * np.diff(marks_passed, prepend=0)
        return Targets(np.flatnonzero(weights), weights[weights > 0])

    def costs_after(self, costs: Floats, targets: Targets) -> tuple[Floats, Floats]:
        """Return by goal the least that the leg after it costs on average, and the most that a way to it costs.

        A slip costs as much as its move, and dwelling as much as staying.
        """

        def measure(graph: Graph, successors: Ints, some: Targets) -> Floats:
            found = np.zeros((2, len(self.cell)))
            _measure(graph, RouteSearch.on(graph), self._origins, some, found[0], found[1])
            return found

        mean, longest = sum(self._in_turns(measure, costs, targets), np.zeros((2, len(self.cell))))
        pace = self.steps_per_move[self.kind]
        return pace * mean + self.standing * costs[self.cell, 0], pace * longest

    def flow(self, costs: Floats, rates: Floats, targets: Targets) -> Floats:
        """Return how often each move is made on cheapest routes, if each kind starts so many legs a step."""
        leaving = rates[self.kind] * self.share

        def send(graph: Graph, successors: Ints, some: Targets) -> Floats:
            flow = np.zeros(costs.shape)
            search, demand = RouteSearch.on(graph), np.zeros(len(costs))
            _send(graph, search, self._origins, some, leaving, successors, costs, demand, flow)
            return flow

        return sum(self._in_turns(send, costs, targets), np.zeros(costs.shape))

    def occupancy(self, costs: Floats, rates: Floats, targets: Targets) -> Floats:
        """Return the mean number of robots on each cell."""
        standing = np.bincount(self.cell, rates[self.kind] * self.share * self.standing, self.n_cells)
        return self.flow(costs, rates * self.steps_per_move, targets).sum(axis=1) + standing

    def costs_of_steps(self, surcharge: Floats | float = 0.0) -> Floats:
        """Return the costs at which a step on a cell costs 1 and its surcharge, whatever the action."""
        return np.ones(next(iter(self.successors_by_speed.values())).shape) + np.reshape(surcharge, (-1, 1))

    def free_rates(self, targets: Targets) -> Floats:
        """Return about how many legs each kind's robots make a step on an empty floor."""
        return self.n_robots / self.mean_by_kind(self.costs_after(self.costs_of_steps(), targets)[0])

    def _in_turns(
        self, job: Callable[[Graph, Ints, Targets], Result], costs: Floats, targets: Targets
    ) -> Iterator[Result]:
        """Work on a few goals at a time. The turns do not depend on the threads, and so neither do their sums."""
        turns = []
        for speed, successors in self.successors_by_speed.items():
            graph = Graph.of(successors, costs)
            of_speed = np.flatnonzero(self.speed[self.kind[targets.goal]] == speed)
            of_speed = of_speed[np.argsort(self.cell[targets.goal[of_speed]], kind="stable")]
            for some in np.array_split(of_speed, 1 + len(of_speed) * self.n_cells // _WORK_AT_ONCE):
                turns.append((graph, successors, Targets(targets.goal[some], targets.weight[some])))
        return in_parallel(lambda turn: job(*turn), turns, min(wanted_threads(), len(turns)))

    @functools.cached_property
    def _origins(self) -> _Origins:
        draws = self.draws.tocsc()
        return _Origins(
            draws.indptr.astype(np.int64), draws.indices.astype(np.int64), draws.data, self.cell, self.stage
        )

    def _on_same_cell(self) -> sparse.csr_array:
        """Return what `draws` and `weight` give each pair of goals that share a cell."""
        draws = self.draws.tocoo()
        keys = self.stage * self.n_cells + self.cell
        wanted = draws.col.astype(np.int64) * self.n_cells + self.cell[draws.row]
        goal = keys.searchsorted(wanted).clip(max=len(keys) - 1)
        found = keys[goal] == wanted
        chances = (draws.data * self.weight[goal])[found]
        return sparse.csr_array((chances, (draws.row[found], goal[found])), shape=(len(keys),) * 2)


def _draws(kind: Kind) -> sparse.coo_array:
    """Return, by goal and next stage, the chance of that stage over the weight that can be drawn in it."""
    zones = kind.zones
    cells = np.concatenate([zone.cells for zone in zones])
    shares = kind.following.repeat([len(zone.cells) for zone in zones], axis=0)
    return sparse.coo_array(shares / np.column_stack([zone.weight_open_to(cells) for zone in zones]))


@compiled_in_place
def _measure(
    graph: Graph, search: RouteSearch, origins: _Origins, targets: Targets, mean: Floats, longest: Floats
) -> None:
    """Add each target's distance, by its chance, to the `mean` of each goal that can precede it."""
    for k, target in enumerate(targets.goal):
        if k == 0 or origins.cell[target] != origins.cell[targets.goal[k - 1]]:
            search_from(graph, origins.cell[target], search)
        for entry in range(origins.first[origins.stage[target]], origins.first[origins.stage[target] + 1]):
            distance = search.distance[origins.cell[origins.goal[entry]]]
            mean[origins.goal[entry]] += origins.chance[entry] * targets.weight[k] * distance
            longest[target] = max(longest[target], distance)


@compiled_in_place
def _send(
    graph: Graph,
    search: RouteSearch,
    origins: _Origins,
    targets: Targets,
    leaving: Floats,
    successors: Ints,
    costs: Floats,
    demand: Floats,
    flow: Floats,
) -> None:
    """Pass each cell's demand on towards its goal, the farthest first, splitting ties evenly."""
    left = search.distance
    for k, target in enumerate(targets.goal):
        for entry in range(origins.first[origins.stage[target]], origins.first[origins.stage[target] + 1]):
            origin = origins.goal[entry]
            demand[origins.cell[origin]] += leaving[origin] * origins.chance[entry] * targets.weight[k]
        if k + 1 < len(targets.goal) and origins.cell[targets.goal[k + 1]] == origins.cell[target]:
            continue  # One search serves all the targets on a cell.
        for place in range(search_from(graph, origins.cell[target], search) - 1, 0, -1):
            cell = search.nearest_first[place]
            if demand[cell] == 0:
                continue
            enough = min(left[cell] * (1 + _TIE), UNREACHABLE)
            n_ways = 0
            for action in range(1, successors.shape[1]):
                n_ways += costs[cell, action] + left[successors[cell, action]] <= enough
            for action in range(1, successors.shape[1]):
                if costs[cell, action] + left[successors[cell, action]] <= enough:
                    flow[cell, action] += demand[cell] / n_ways
                    demand[successors[cell, action]] += demand[cell] / n_ways
        for cell in range(len(demand)):
            demand[cell] = 0
