"""One step of a model, for any number of copies, read straight from its tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints, freeze, offsets, stacked_starts
from rcsd_envs.compilation import compiled
from rcsd_envs.limits import require_memory
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.payments import Payments


class StepTables(NamedTuple):
    """The kinds' tables end to end, for one or more instances.

    In instance k, agent i's state s and action a are row `first_row[k, i] + s * n_actions[i] + a`.
    """

    first_row: Ints
    n_actions: Ints
    event: Ints
    reward: Floats
    row_start: Ints
    successor: Ints
    chance: Floats


class Dynamics:
    """Steps copies of some models that have the same agents and actions."""

    def __init__(self, models: Sequence[FactoredMDP]) -> None:
        self.tables = _step_tables(models)
        self._payments = Payments([model.rules for model in models])

    def step(
        self, instances: Ints, states: Ints, actions: Ints, labels: Ints, draws: Floats
    ) -> tuple[Ints, Floats, Floats]:
        """Return next states, rewards, and the rewards removed for crossing `labels`. Each is (copies, agents).

        `instances` says which of the models each copy runs.
        """
        following, events, rewards = _move(instances, states, actions, draws, self.tables)
        return following, rewards, self._payments.pay(instances, events, labels, rewards)


def dynamics_of(models: Sequence[FactoredMDP]) -> Dynamics:
    """All the environments of one model share its tables."""
    return _of_one(models[0]) if len(models) == 1 else Dynamics(models)


@remembered
def _of_one(model: FactoredMDP) -> Dynamics:
    return Dynamics([model])


@compiled
def block(states: Ints, following: Ints, n_cells: int) -> Bools:
    """Cancel the moves that would end on another agent's cell, or swap two agents, until none would. Return which."""
    blocked = np.zeros(states.shape, np.bool_)
    occupant = np.full(n_cells, -1)
    arrivals = np.zeros(n_cells, np.int64)
    for copy in range(len(states)):
        here, there = states[copy] % n_cells, following[copy] % n_cells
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
                    following[copy, i] += here[i] - there[i]
                    there[i] = here[i]
                    cancelling = True
        for i in range(len(here)):
            occupant[here[i]] = -1
            arrivals[there[i]] = 0
    return blocked


def _step_tables(models: Sequence[FactoredMDP]) -> StepTables:
    agents = [agent for model in models for agent in model.distinct]
    size = sum(28 * agent.reward.size + 12 * agent.kernel.nnz for agent in agents)
    require_memory(f"simulating {models[0].n_agents:,} agents", size, "use fewer agents or a smaller floor")
    rows = [offsets([agent.reward.size for agent in model.distinct]) for model in models]
    first_rows = [own[model.kinds] for own, model in zip(rows, models, strict=True)]
    return StepTables(
        first_row=stacked_starts(first_rows, [own[-1] for own in rows]),
        n_actions=np.array(models[0].n_actions),
        event=np.concatenate([agent.row_events() for agent in agents], dtype=np.int32),
        reward=_joined([agent.reward.ravel() for agent in agents]),
        row_start=offsets(np.concatenate([np.diff(agent.kernel.indptr) for agent in agents])),
        successor=np.concatenate([agent.kernel.indices for agent in agents], dtype=np.int32),
        chance=_joined([agent.kernel.data for agent in agents]),
    )


def _joined(tables: list[Floats]) -> Floats:
    """One kind's table is not copied. It is read-only either way, so the same compiled code serves."""
    joined = tables[0] if len(tables) == 1 else np.concatenate(tables)
    freeze(joined)
    return joined


@compiled
def _move(instances: Ints, states: Ints, actions: Ints, draws: Floats, tables: StepTables) -> tuple[Ints, Ints, Floats]:
    first_row, n_actions, event, reward, row_start, successor, chance = tables
    following = np.empty_like(states)
    events = np.empty_like(states)
    rewards = np.empty(states.shape)
    for copy in range(len(states)):
        for i in range(len(n_actions)):
            row = first_row[instances[copy], i] + states[copy, i] * n_actions[i] + actions[copy, i]
            events[copy, i], rewards[copy, i] = event[row], reward[row]
            entry, left = row_start[row], draws[copy, i]
            while entry + 1 < row_start[row + 1] and left >= chance[entry]:
                left -= chance[entry]
                entry += 1
            following[copy, i] = successor[entry]
    return following, events, rewards
