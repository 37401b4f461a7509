"""One step of a model, for any number of copies, read straight from its tables."""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints, freeze, offsets
from rcsd_envs.compilation import compiled
from rcsd_envs.limits import require_memory
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.payments import pay_pairs


class StepTables(NamedTuple):
    """The kinds' tables end to end. Agent i's state s and action a are row `first_row[i] + s * n_actions[i] + a`."""

    first_row: Ints
    n_actions: Ints
    event: Ints
    reward: Floats
    row_start: Ints
    successor: Ints
    chance: Floats


def sample_step(
    model: FactoredMDP, states: Ints, actions: Ints, labels: Ints, draws: Floats
) -> tuple[Ints, Floats, Floats]:
    """Return next states, rewards, and the rewards removed for crossing `labels`. Each is (copies, agents)."""
    following, events, rewards = _move(states, actions, draws, step_tables(model))
    return following, rewards, pay_pairs(model.rules, events, labels, rewards)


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


@remembered
def step_tables(model: FactoredMDP) -> StepTables:
    agents = model.distinct
    size = sum(28 * agent.reward.size + 12 * agent.kernel.nnz for agent in agents)
    require_memory(f"simulating {model.n_agents:,} agents", size, "use fewer agents or a smaller floor")
    return StepTables(
        first_row=offsets([agent.reward.size for agent in agents])[model.kinds],
        n_actions=np.array(model.n_actions),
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
def _move(states: Ints, actions: Ints, draws: Floats, tables: StepTables) -> tuple[Ints, Ints, Floats]:
    first_row, n_actions, event, reward, row_start, successor, chance = tables
    following = np.empty_like(states)
    events = np.empty_like(states)
    rewards = np.empty(states.shape)
    for copy in range(len(states)):
        for i in range(len(first_row)):
            row = first_row[i] + states[copy, i] * n_actions[i] + actions[copy, i]
            events[copy, i], rewards[copy, i] = event[row], reward[row]
            entry, left = row_start[row], draws[copy, i]
            while entry + 1 < row_start[row + 1] and left >= chance[entry]:
                left -= chance[entry]
                entry += 1
            following[copy, i] = successor[entry]
    return following, events, rewards
