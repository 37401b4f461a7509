"""Agents that differ only in name and start are of one *kind*, and share one MDP."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rcsd_envs.arrays import Ints, offsets
from rcsd_envs.model.parts import Agent


class FleetGoals:
    """Looks up the goals of all agents at once, in one table for each kind."""

    def __init__(self, distinct: Sequence[Agent], kinds: Ints) -> None:
        tables = [np.array([-1]) if agent.goals is None else agent.goals for agent in distinct]
        self._goals = np.concatenate(tables)
        self._first_mode = offsets([len(table) for table in tables])[kinds]
        self._n_cells = np.array([agent.n_cells for agent in distinct])[kinds]

    def cells_and_goals(self, states: Ints) -> tuple[Ints, Ints]:
        """Return where each agent is, and where it is bound or -1. All are (copies, agents)."""
        modes, cells = np.divmod(states, self._n_cells)
        return cells, self._goals[self._first_mode + modes]


def first_of_each_kind(agents: Sequence[Agent]) -> tuple[int, ...]:
    """Return, for each agent, the first one that has the very same tables."""
    first: dict[tuple[int, ...], int] = {}
    return tuple(first.setdefault(tuple(map(id, agent.tables)), index) for index, agent in enumerate(agents))


def with_shared_tables(agents: Sequence[Agent]) -> list[Agent]:
    """Give agents whose tables are equal the first one's."""
    firsts = first_of_each_kind(agents)
    candidates: dict[tuple[Any, ...], list[Agent]] = {}
    original: dict[int, Agent] = {}
    for index in sorted(set(firsts)):
        agent = agents[index]
        goals = None if agent.goals is None else agent.goals.tobytes()
        summary = agent.reward.shape, agent.reward.sum(), agent.kernel.data[:64].tobytes(), goals, agent.orders
        alike = candidates.setdefault((*summary, agent.by_action), [])
        original[index] = next((other for other in alike if _have_equal_tables(agent, other)), agent)
        alike += [agent] if original[index] is agent else []
    return [
        agent if original[first] is agents[first] else replace(original[first], name=agent.name, start=agent.start)
        for agent, first in zip(agents, firsts, strict=True)
    ]


def _have_equal_tables(one: Agent, two: Agent) -> bool:
    def arrays(agent: Agent) -> tuple[Any, ...]:
        kernel, *others = agent.tables
        return *others, kernel.data, kernel.indices, kernel.indptr

    return all(map(np.array_equal, arrays(one), arrays(two)))
