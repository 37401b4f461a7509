"""One step of a model, for any number of copies. Import this late: it loads Numba.

A step draws from a row of the agent's kernel. Where the kernels would be large, that row is worked out from the agent's
moves and modes when it is needed. The numbers are the same either way, and so are the episodes.
"""

from collections.abc import Sequence

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.compilation import compiled, compiled_in_place, inlined
from rcsd_envs.limits import require_memory
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import Kinds
from rcsd_envs.model.payments import Payments
from rcsd_envs.model.tabulation import tabulated
from rcsd_envs.model.transitions import Outcomes, StepTables, event_of, list_outcomes, local_reward, split, step_tables

_MOST_WRITTEN_OUT = 500_000  # transitions, of all the kinds that have modes: about 15 MB


class Dynamics:
    """Steps copies of some models that have the same agents and actions."""

    def __init__(self, models: Sequence[FactoredMDP]) -> None:
        kinds = Kinds(*models)
        size = sum(28 * moves.reward.size + 12 * moves.kernel.nnz for moves in {a.moves for a in kinds.agents})
        require_memory(f"simulating {models[0].n_agents:,} agents", size, "use fewer agents or a smaller floor")
        self.kind = kinds.kind
        parts = [(agent.moves, agent.modes) for agent in kinds.agents]
        self._is_written_out = sum(agent.n_transitions for agent in kinds.agents if agent.modes) <= _MOST_WRITTEN_OUT
        if self._is_written_out:
            parts = [(tabulated(moves, modes) if modes else moves, None) for moves, modes in parts]
        self.tables = step_tables(parts)
        self._payments = Payments([model.rules for model in models])

    def step(
        self, instances: Ints, states: Ints, actions: Ints, labels: Ints, draws: Floats
    ) -> tuple[Ints, Floats, Floats]:
        """Return next states, rewards, and the rewards removed for crossing `labels`. Each is (copies, agents).

        `instances` says which of the models each copy runs.
        """
        following, events, rewards = np.empty_like(states), np.empty_like(states), np.empty(states.shape)
        before = self.tables, self.kind, instances, states, actions, draws
        if self._is_written_out:
            _move_by_rows(*before, following, events, rewards)
        else:
            _move_by_parts(*before, Outcomes.with_room(self.tables.most_outcomes), following, events, rewards)
        return following, rewards, self._payments.pay(instances, events, labels, rewards)


def dynamics_of(models: Sequence[FactoredMDP]) -> Dynamics:
    """All the environments of one model share its tables."""
    return _of_one(models[0]) if len(models) == 1 else Dynamics(models)


@remembered
def _of_one(model: FactoredMDP) -> Dynamics:
    return Dynamics([model])


@compiled_in_place
def _move_by_rows(
    tables: StepTables,
    kinds: Ints,
    instances: Ints,
    states: Ints,
    actions: Ints,
    draws: Floats,
    following: Ints,
    events: Ints,
    rewards: Floats,
) -> None:
    """Unsigned indices spare the checks for negative ones."""
    for copy in range(len(states)):
        of_agents = kinds[instances[copy]]
        for i in range(states.shape[1]):
            kind = tables.kinds[np.uint64(of_agents[i])]
            row = np.uint64(kind.first_row + states[copy, i] * kind.n_actions + actions[copy, i])
            events[copy, i] = tables.event[row]
            rewards[copy, i] = tables.reward[row] + 0.0  # A cost of nothing is not paid as -0.0.
            drawn = _drawn(tables.chance, tables.row_start[row], tables.row_start[row + np.uint64(1)], draws[copy, i])
            following[copy, i] = tables.successor[drawn]


@compiled_in_place
def _move_by_parts(
    tables: StepTables,
    kinds: Ints,
    instances: Ints,
    states: Ints,
    actions: Ints,
    draws: Floats,
    outcomes: Outcomes,
    following: Ints,
    events: Ints,
    rewards: Floats,
) -> None:
    for copy in range(len(states)):
        for i in range(states.shape[1]):
            kind, action = tables.kinds[kinds[instances[copy], i]], actions[copy, i]
            mode, cell = split(kind, states[copy, i])
            events[copy, i] = event_of(tables, kind, mode, cell, action)
            rewards[copy, i] = local_reward(tables, kind, mode, cell, action)
            end = list_outcomes(tables, kind, mode, cell, action, outcomes, 0)
            following[copy, i] = outcomes.state[_drawn(outcomes.chance, 0, end, draws[copy, i])]


@inlined
def _drawn(chances: Floats, first: int, end: int, draw: float) -> int:
    """Invert the distribution function of some outcomes at a uniform draw."""
    drawn = first
    # Counting on to the end is quicker than a branch that cannot be foreseen. A draw below 0 stays so.
    for outcome in range(np.uint64(first), np.uint64(end - 1)):
        draw -= chances[outcome]
        drawn += draw >= 0
    return drawn


@compiled
def block(before: Ints, after: Ints, n_cells: int) -> Bools:
    """Cancel the moves that would end on another agent's cell, or swap two agents, until none would. Return which.

    `before` and `after` are cells, (copies, agents). The second is changed in place.
    """
    blocked = np.zeros(before.shape, np.bool_)
    occupant = np.full(n_cells, -1, np.int32)
    arrivals = np.zeros(n_cells, np.int32)
    for copy in range(len(before)):
        here, there = before[copy], after[copy]
        for i in range(len(here)):
            occupant[here[i]] = i
            arrivals[there[i]] += 1
        cancelling = True
        while cancelling:
            # All clashes are found before any is cancelled, so that neither of two rivals gets the cell.
            for i in range(len(here)):
                other = occupant[there[i]]
                if there[i] != here[i] and (arrivals[there[i]] > 1 or (other >= 0 and there[other] == here[i])):
                    blocked[copy, i] = True
            cancelling = False
            for i in range(len(here)):
                if blocked[copy, i] and there[i] != here[i]:
                    arrivals[there[i]] -= 1
                    arrivals[here[i]] += 1
                    there[i] = here[i]
                    cancelling = True
        for i in range(len(here)):
            occupant[here[i]] = -1
            arrivals[there[i]] = 0
    return blocked
