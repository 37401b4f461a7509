"""Episodes that begin anywhere, so that a learner meets states that its own habits would never reach."""

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.arrays import Bools, Ints
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.parts import Agent

_MOST_REDRAWS = 200  # On a solid floor, the cells that an agent may take can all be occupied.


def draw_starts(model: FactoredMDP, count: int, share: float, rng: np.random.Generator, *, solid: bool) -> Ints:
    """Return so many joint states. About `share` of them are drawn uniformly, and the others are the model's start.

    No agent is put in a state that it can neither reach nor leave.
    """
    drawn = rng.integers(model.n_states, size=(count, model.n_agents))
    n_cells = model.agents[0].n_cells if solid else None
    if n_cells is not None:
        distinct = np.array([rng.choice(n_cells, model.n_agents, replace=False) for _ in range(count)])
        drawn += distinct - drawn % n_cells
    is_drawn = rng.random(count) < share
    for agent, allowed in _allowed_states(model).items():
        is_drawn &= _redraw(drawn, agent, allowed, n_cells, rng)
    return np.where(is_drawn[:, None], drawn, model.start)


def _redraw(drawn: Ints, agent: int, allowed: Ints, n_cells: int | None, rng: np.random.Generator) -> Bools:
    """Move an agent into the allowed states, and with `n_cells` onto a free cell. Say in which copies that worked."""
    is_wrong = allowed.take(allowed.searchsorted(drawn[:, agent]), mode="clip") != drawn[:, agent]
    for _ in range(_MOST_REDRAWS):
        if not is_wrong.any():
            break
        drawn[is_wrong, agent] = rng.choice(allowed, np.count_nonzero(is_wrong))
        if n_cells is None:
            return np.ones(len(drawn), dtype=bool)
        cells = drawn[is_wrong] % n_cells
        is_wrong[is_wrong] = np.count_nonzero(cells == cells[:, [agent]], axis=1) > 1
    return ~is_wrong


@remembered
def _allowed_states(model: FactoredMDP) -> dict[int, Ints]:
    """Return the states to draw from, for those agents that have some which can be neither reached nor left."""
    from scipy.sparse import csgraph

    graphs = model.per_kind(_moves_between_states)
    shared: dict[tuple[int, bytes], Ints] = {}
    allowed = {}
    for agent, (graph, start) in enumerate(zip(graphs, model.start, strict=True)):
        is_frozen = np.diff(graph.indptr) == 0
        if not is_frozen.any():
            continue
        is_entered = is_frozen[graph.indices].any()
        reached = csgraph.breadth_first_order(graph, start, return_predecessors=False) if is_entered else [start]
        traps = np.sort(np.compress(is_frozen[reached], reached))
        is_frozen[traps] = False
        if is_frozen.any():
            allowed[agent] = shared.setdefault((model.kinds[agent], traps.tobytes()), np.flatnonzero(~is_frozen))
    return allowed


def _moves_between_states(agent: Agent) -> csr_array:
    moves = agent.kernel.tocoo()
    origins = moves.row // agent.n_actions
    leaves = (origins != moves.col) & (moves.data > 0)
    return csr_array((moves.data[leaves], (origins[leaves], moves.col[leaves])), shape=(agent.n_states,) * 2)
