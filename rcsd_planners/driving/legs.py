"""A fleet's legs, each from one stop to the next, and the traffic that they make in the long run."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled_in_place
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.parts import Agent
from rcsd_envs.model.routes import move_graph

_MIXING_STEPS = 100
_TIE = 1e-9


class _Round(NamedTuple):
    """One kind's legs: the cells that they join, their shares of all, and the steps spent standing before each."""

    origin: Ints
    goal: Ints
    share: Floats
    dwell: Floats


class Legs:
    """The legs of all the robots of one speed. Kinds that have no errands, or never get round them, are left out.

    Tables of costs are (cells, actions), and tables of distances (goals, cells).
    """

    def __init__(self, model: FactoredMDP, speed: int = 1) -> None:
        assert model.scene is not None
        self.landing = model.scene.landings(speed)
        _, piece = csgraph.connected_components(move_graph(self.landing), connection="strong")
        rounds, counts, paces = [], [], []
        for kind, count in zip(*np.unique(model.kinds[model.speeds == speed], return_counts=True), strict=True):
            agent = model.distinct[kind]
            if agent.has_errands and (chance := _chance_of_moving(agent, self.landing)):
                own = _round(agent)
                if (piece[own.origin] == piece[own.goal]).all():
                    rounds.append(own)
                    counts.append(count)
                    paces.append(1 / chance)

        nothing = _Round(*np.empty((2, 0), dtype=int), *np.empty((2, 0)))
        self._legs = _Round(*map(np.concatenate, zip(nothing, *rounds, strict=True)))
        self._kind = np.arange(len(rounds)).repeat([len(own.share) for own in rounds])
        self.goals, goal = np.unique(self._legs.goal, return_inverse=True)
        self._entry = goal * len(self.landing) + self._legs.origin
        self.n_robots: Ints = np.array(counts, dtype=int)
        self.steps_per_move: Floats = np.array(paces)

    @cached_property
    def free_steps(self) -> Floats:
        """The steps that a leg takes each kind on an empty floor."""
        costs = np.ones(self.landing.shape)
        return self.mean_costs(costs, self.distances(costs))

    def distances(self, costs: Floats) -> Floats:
        return distances_to(self.goals, self.landing, costs)

    def mean_costs(self, costs: Floats, distances: Floats) -> Floats:
        """Return what a leg costs each kind, if a slip costs as much as its move, and dwelling as much as staying."""
        legs = self._legs
        moving = np.bincount(self._kind, legs.share * distances.ravel()[self._entry])
        return moving * self.steps_per_move + np.bincount(self._kind, legs.share * legs.dwell * costs[legs.origin, 0])

    def flow(self, costs: Floats, distances: Floats, rates: Floats) -> Floats:
        """Return how often each move is made on cheapest routes, if each kind starts so many legs a step."""
        demand = np.zeros(distances.shape)
        np.add.at(demand.reshape(-1), self._entry, rates[self._kind] * self._legs.share)
        flow = np.zeros(costs.shape)
        _send(self.landing, costs, distances, (-distances).argsort(axis=1), demand, flow)
        return flow

    def occupancy(self, costs: Floats, distances: Floats, rates: Floats) -> Floats:
        """Return the mean number of robots on each cell."""
        legs = self._legs
        dwelling = np.bincount(legs.origin, rates[self._kind] * legs.share * legs.dwell, len(costs))
        return self.flow(costs, distances, rates * self.steps_per_move).sum(axis=1) + dwelling


def distances_to(goals: Ints, landing: Ints, costs: Floats) -> Floats:
    """Return the cost of the cheapest route to each goal from each cell."""
    return csgraph.dijkstra(move_graph(landing, costs).T.tocsr(), indices=goals)


def next_goals(agent: Agent) -> tuple[Floats, Floats]:
    """Return the chance that each of an agent's goals is followed by each, and the steps that it dwells at each."""
    assert agent.goals is not None
    goals = agent.goals[agent.goals >= 0]
    states = np.arange(len(goals)) * agent.n_cells + goals
    dwell = np.zeros(len(goals))
    while True:
        rows = agent.kernel[states * agent.n_actions]
        following = rows.indices[rows.indptr[:-1]]
        if not (dwells := following // agent.n_cells >= len(goals)).any():
            break
        states = np.where(dwells, following, states)
        dwell += dwells
    entries = rows.tocoo()
    chances = np.zeros((len(goals),) * 2)
    chances[entries.row, entries.col // agent.n_cells] = entries.data
    return chances, dwell


def _round(agent: Agent) -> _Round:
    assert agent.goals is not None
    chances, dwell = next_goals(agent)
    share = np.full(len(chances), 1 / len(chances))
    for _ in range(_MIXING_STEPS):
        share = (share + np.einsum("i,ij", share, chances)) / 2  # Halving settles a cycle too.
    first, second = np.nonzero(chances)
    origin, goal = agent.goals[first], agent.goals[second]
    return _Round(origin, goal, share[first] * chances[first, second], dwell[first] + (origin == goal))


def _chance_of_moving(agent: Agent, landing: Ints) -> float:
    assert agent.goals is not None
    cells = np.arange(len(landing))[:, None]
    for row in np.flatnonzero((landing != cells) & (cells != agent.goals[0]))[:1]:
        entries = slice(*agent.kernel.indptr[row : row + 2])
        return float(agent.kernel.data[entries][agent.kernel.indices[entries] != row // agent.n_actions].sum())
    return 0.0


@compiled_in_place
def _send(landing: Ints, costs: Floats, distances: Floats, far_first: Ints, demand: Floats, flow: Floats) -> None:
    """Pass each cell's demand on towards its goal, splitting ties evenly."""
    for goal in range(len(distances)):
        left = distances[goal]
        for cell in far_first[goal]:
            if demand[goal, cell] == 0 or left[cell] == 0:
                continue
            enough = left[cell] * (1 + _TIE)
            n_ways = 0
            for action in range(1, landing.shape[1]):
                n_ways += costs[cell, action] + left[landing[cell, action]] <= enough
            for action in range(1, landing.shape[1]):
                if costs[cell, action] + left[landing[cell, action]] <= enough:
                    flow[cell, action] += demand[goal, cell] / n_ways
                    demand[goal, landing[cell, action]] += demand[goal, cell] / n_ways
