"""The ways across a floor, as one agent can move."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from rcsd_envs.arrays import Bools, Floats, Ints, offsets
from rcsd_envs.model.parts import Agent


class Routes:
    """`landing[cell, action]` is where a move ends if it does not slip. Moves are the same in every mode."""

    def __init__(self, agent: Agent) -> None:
        n_cells, n_actions = agent.n_cells, agent.n_actions
        entries = agent.kernel[: n_cells * n_actions].tocoo()
        origin, target = entries.row // n_actions, entries.col % n_cells
        # Where a move can also go astray, its likeliest end is written last.
        moving = np.flatnonzero(target != origin)
        moving = moving[np.argsort(entries.data[moving], kind="stable")]
        landing = np.repeat(np.arange(n_cells), n_actions)
        landing[entries.row[moving]] = target[moving]
        self.landing: Ints = landing.reshape(n_cells, n_actions)
        edges = (np.ones(len(moving)), (origin[moving].astype(np.int32), target[moving].astype(np.int32)))
        forward = sparse.csr_array(edges, shape=(n_cells,) * 2)
        self._backward = forward.T.tocsr()
        self._reachable = csgraph.breadth_first_order(forward, agent.start % n_cells, return_predecessors=False)
        self._places = agent.positions[self._reachable]

    def moves_left(self, place: Floats | Ints) -> Floats:
        """Return the fewest moves from each cell to a place, or to the nearest cell that the agent can reach."""
        apart = np.abs(self._places - place).sum(axis=1)
        targets = self._reachable[apart == apart.min()]
        return csgraph.dijkstra(self._backward, indices=targets, unweighted=True, min_only=True)


def reached_states(agent: Agent, used: Bools) -> Bools:
    """Mark the states that an agent can reach from its start by the actions `used[state, action]`."""
    moves = agent.kernel[np.flatnonzero(used)]
    first_row = offsets(used.sum(axis=1))
    graph = sparse.csr_array((moves.data, moves.indices, moves.indptr[first_row]), shape=(agent.n_states,) * 2)
    reached = np.zeros(agent.n_states, dtype=bool)
    reached[csgraph.breadth_first_order(graph, agent.start, return_predecessors=False)] = True
    return reached
