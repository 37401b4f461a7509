"""Episodes that begin anywhere, so that a learner meets states that its own habits would never reach."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.arrays import Bools, Ints
from rcsd_envs.limits import require_memory
from rcsd_envs.memo import remembered
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import Kinds

_MOST_REDRAWS = 200  # On a solid floor, the cells that an agent may take can all be occupied.


def draw_starts(model: FactoredMDP, count: int, share: float, rng: np.random.Generator, *, solid: bool) -> Ints:
    """Return so many joint states. About `share` of them are drawn uniformly, and the others are the model's start.

    No agent is put in a state that it can neither reach nor leave.
    """
    drawn: Ints = rng.integers(model.n_states, size=(count, model.n_agents))
    kinds = Kinds(model) if solid else None
    if kinds is not None:
        n_cells = model.agents[0].n_cells
        distinct = np.array([rng.choice(n_cells, model.n_agents, replace=False) for _ in range(count)])
        drawn = kinds.states_of(kinds.locate(drawn).mode, distinct)
    is_drawn = rng.random(count) < share
    for agent, barred in _barred_states(model).items():
        is_drawn &= _redraw(drawn, agent, model.n_states[agent], barred, kinds, rng)
    return np.where(is_drawn[:, None], drawn, model.start)


def _redraw(
    drawn: Ints, agent: int, n_states: int, barred: Ints, solid: Kinds | None, rng: np.random.Generator
) -> Bools:
    """Move an agent out of the barred states, and if `solid` onto a free cell. Say in which copies that worked."""
    is_wrong = barred.take(barred.searchsorted(drawn[:, agent]), mode="clip") == drawn[:, agent]
    for _ in range(_MOST_REDRAWS):
        if not is_wrong.any():
            break
        rank = rng.choice(n_states - len(barred), np.count_nonzero(is_wrong))  # among the other states
        drawn[is_wrong, agent] = rank + (barred - np.arange(len(barred))).searchsorted(rank, side="right")
        if solid is None:
            return np.ones(len(drawn), dtype=bool)
        cells = solid.locate(drawn[is_wrong]).cell
        is_wrong[is_wrong] = np.count_nonzero(cells == cells[:, [agent]], axis=1) > 1
    return ~is_wrong


@remembered
def _barred_states(model: FactoredMDP) -> dict[int, Ints]:
    """Return the states that can be neither reached nor left, for the agents that have any."""
    from scipy.sparse import csgraph

    by_kind = model.per_kind(_frozen_states)
    shared: dict[tuple[int, bytes], Ints] = {}
    barred = {}
    for agent, ((frozen, graph), start) in enumerate(zip(by_kind, model.start, strict=True)):
        reached = [start] if graph is None else csgraph.breadth_first_order(graph, start, return_predecessors=False)
        traps = np.sort(np.compress(np.isin(reached, frozen), reached))
        if len(traps) < len(frozen):
            key = model.kinds[agent], traps.tobytes()
            if key not in shared:
                shared[key] = np.setdiff1d(frozen, traps)
            barred[agent] = shared[key]
    return barred


def _frozen_states(agent: Agent) -> tuple[Ints, csr_array | None]:
    """Return the states that cannot be left and, only if some move enters one, the graph of all moves."""
    require_memory("drawing random starts", 3 * agent.n_states, "use fewer goals or a smaller floor")
    is_left, is_entered = np.zeros((2, agent.n_states), dtype=bool)
    for origins, targets in _moves_between_states(agent):
        is_left[origins] = is_entered[targets] = True
    frozen = np.flatnonzero(~is_left)
    if not is_entered[frozen].any():
        return frozen, None
    kernel = agent.kernel
    return frozen, csr_array(
        (kernel.data, kernel.indices, kernel.indptr[:: agent.n_actions].copy()), (agent.n_states,) * 2
    )


def _moves_between_states(agent: Agent) -> Iterator[tuple[Ints, Ints]]:
    first_state = first_entry = 0
    for block in agent.blocks():
        ends = block.row_end[agent.n_actions - 1 :: agent.n_actions]
        origins = np.arange(first_state, first_state + len(ends)).repeat(np.diff(ends, prepend=first_entry))
        leaves = (origins != block.successor) & (block.chance > 0)
        yield origins[leaves], block.successor[leaves]
        first_state, first_entry = first_state + len(ends), ends[-1]
