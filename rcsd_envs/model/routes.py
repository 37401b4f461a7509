"""The ways across a floor, as one agent can move."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.model.agents import Agent


def move_graph(successors: Ints, costs: Floats | None = None) -> sparse.csr_array:
    """Return the moves that leave their cell, as a graph of cells. `successors` and `costs` are (cells, actions)."""
    origin, action = np.nonzero(successors != np.arange(len(successors))[:, None])
    weights = np.ones(len(origin)) if costs is None else costs[origin, action]
    ends = origin.astype(np.int32), successors[origin, action].astype(np.int32)
    return sparse.csr_array((weights, ends), shape=(len(successors),) * 2)


class Routes:
    """`successors[cell, action]` is where a move ends if it does not slip. Moves are the same in every mode."""

    def __init__(self, agent: Agent) -> None:
        self.successors = agent.moves.successors
        forward = move_graph(self.successors)
        self._backward = forward.T.tocsr()
        start = agent.locate(agent.start).cell
        self._reachable = csgraph.breadth_first_order(forward, start, return_predecessors=False)
        self._places = agent.moves.positions[self._reachable]

    def moves_left(self, place: Floats | Ints) -> Floats:
        """Return the fewest moves from each cell to a place, or to the nearest cell that the agent can reach."""
        apart = np.abs(self._places - place).sum(axis=1)
        targets = self._reachable[apart == apart.min()]
        return csgraph.dijkstra(self._backward, indices=targets, unweighted=True, min_only=True)
