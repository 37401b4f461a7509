"""Agents that differ only in name and start are of one *kind*, and share one MDP."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rcsd_envs.arrays import Ints, offsets, stacked_starts
from rcsd_envs.model.agents import Agent, Whereabouts, locate, state_of
from rcsd_envs.model.modes import Orders

if TYPE_CHECKING:
    from rcsd_envs.model.factored_mdp import FactoredMDP


class Kinds:
    """The kinds of one or more instances in one list, for looking up all agents at once.

    `kind`, `n_cells`, `first_cell` and `first_mode` are (instances, agents). The last two are places in tables that
    hold the kinds' cells or modes end to end, as `goals` does.
    """

    def __init__(self, *models: "FactoredMDP") -> None:
        self.agents = [agent for model in models for agent in model.distinct]
        self.kind = stacked_starts([model.kinds for model in models], [len(model.distinct) for model in models])
        n_cells = np.array([agent.n_cells for agent in self.agents])
        self.n_cells = n_cells[self.kind]
        self.first_cell = offsets(n_cells)[self.kind]
        self.first_mode = offsets([len(agent.goals) for agent in self.agents])[self.kind]
        self.goals = np.concatenate([agent.goals for agent in self.agents])

    def locate(self, states: Ints, instances: Ints | int = 0) -> Whereabouts:
        """Take apart some joint states, whose last axis is the agents'."""
        return locate(states, self.n_cells[instances], self.goals, self.first_mode[instances])

    def states_of(self, modes: Ints, cells: Ints) -> Ints:
        """Put the first instance's states together again."""
        return state_of(modes, cells, self.n_cells[0])


def first_of_each_kind(agents: Sequence[Agent]) -> tuple[int, ...]:
    """Return, for each agent, the first one that has the very same parts."""
    first: dict[tuple[int, ...], int] = {}
    return tuple(first.setdefault(tuple(map(id, agent.parts)), index) for index, agent in enumerate(agents))


def with_shared_parts(agents: Sequence[Agent]) -> list[Agent]:
    """Give agents whose tables would be equal the first one's parts."""
    firsts = first_of_each_kind(agents)
    candidates: dict[tuple[Any, ...], list[Agent]] = {}
    original: dict[int, Agent] = {}
    for index in sorted(set(firsts)):
        agent = agents[index]
        alike = candidates.setdefault(_summary(agent), [])
        original[index] = next((other for other in alike if _have_equal_tables(agent, other)), agent)
        alike += [agent] if original[index] is agent else []
    return [
        agent if original[first] is agents[first] else replace(original[first], name=agent.name, start=agent.start)
        for agent, first in zip(agents, firsts, strict=True)
    ]


def _summary(agent: Agent) -> tuple[Any, ...]:
    """Agents with equal tables agree in this, and few others do."""
    moves, modes = agent.moves, agent.modes
    of_moves = moves.reward.shape, moves.reward.sum(), moves.kernel.data[:64].tobytes(), moves.by_action
    if isinstance(modes, Orders):
        return *of_moves, modes.goals.tobytes(), modes.reward, moves.slip
    return *of_moves, modes and (modes.goals.tobytes(), modes.reward, modes.following().tobytes())


def _have_equal_tables(one: Agent, two: Agent) -> bool:
    def arrays(agent: Agent) -> Iterator[Any]:
        yield from (agent.moves.positions, agent.controllers)
        for block in agent.blocks():
            yield from block

    def are_equal(first: Iterable[Any], second: Iterable[Any]) -> bool:
        return all(map(np.array_equal, first, second))

    has_equal_modes = one.modes == two.modes and are_equal([one.controllers], [two.controllers])
    return (has_equal_modes and are_equal(one.moves.arrays, two.moves.arrays)) or are_equal(arrays(one), arrays(two))
