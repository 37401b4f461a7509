"""The shapes of a model that is built, read from its parts. No kernel is made."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rcsd_envs.arrays import Bools
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.modes import Errands
from rcsd_envs.model.shapes import AgentShape, Shapes, table_bytes

if TYPE_CHECKING:
    from rcsd_envs.model.factored_mdp import FactoredMDP


def shapes_of(model: "FactoredMDP") -> Shapes:
    n_partners = np.count_nonzero(model.envelopes + model.envelopes.T, axis=1).tolist()
    alone = model.per_kind(lambda agent: _shape_alone(agent, model.rules.read_events))
    arrays: list[Any] = [model.ranges, model.envelopes, *model.rules.packed]
    arrays += [array for agent in model.distinct for array in agent.moves.arrays]
    return Shapes(
        gamma=model.gamma,
        agents=tuple(shape._replace(n_partners=count) for shape, count in zip(alone, n_partners, strict=True)),
        kinds=tuple(model.kinds.tolist()),
        n_sites=0 if model.scene is None else len(model.scene.sites),
        n_events=model.rules.n_events,
        n_links=model.rules.n_links,
        n_entries=model.rules.most_entries,
        pays=model.rules.pays,
        n_bytes=sum({id(array): array.nbytes for array in arrays}.values()),  # Agents may share some.
        n_table_bytes=_table_bytes(dict(zip(model.agents, alone, strict=True)), model.distinct),
    )


def _shape_alone(agent: Agent, is_read: Bools) -> AgentShape:
    events, _ = agent.events_and_cells()
    n_read = min(np.count_nonzero(is_read), len(agent.goals) * np.count_nonzero(is_read[events]))
    return AgentShape(agent.n_states, agent.n_actions, agent.n_transitions, int(n_read), 0, len(agent.goals))


def _table_bytes(shapes: Mapping[Agent, AgentShape], distinct: Sequence[Agent]) -> int:
    """Shuttles of one pace differ only in where their kernels lead."""
    first: dict[object, Agent] = {}
    total = 0
    for agent in distinct:
        is_shuttle = isinstance(agent.modes, Errands) and agent.modes.order == "cycle"
        pace = (id(agent.moves.kernel), len(agent.goals)) if is_shuttle else agent
        total += table_bytes(shapes[agent], is_first=first.setdefault(pace, agent) is agent)
    return total
