"""One step of a model, for any number of copies, read straight from its tables."""

import numpy as np

from rcsd_envs.arrays import Floats, Ints, offsets
from rcsd_envs.compilation import compiled
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.payments import pay_pairs

_Tables = tuple[Ints, Ints, Floats, Ints, Ints, Floats]


def sample_step(
    model: FactoredMDP, states: Ints, actions: Ints, labels: Ints, draws: Floats
) -> tuple[Ints, Floats, Floats]:
    """Return next states, rewards, and the rewards removed for crossing `labels`. Each is (copies, agents)."""
    following, events, rewards = _move(states, actions, draws, *_flatten(model))
    return following, rewards, pay_pairs(model.rules, events, labels, rewards)


@remembered
def _flatten(model: FactoredMDP) -> _Tables:
    agents = model.agents
    return (
        np.column_stack([offsets([agent.reward.size for agent in agents])[:-1], model.n_actions]),
        np.concatenate([agent.row_events() for agent in agents], dtype=np.int32),
        np.concatenate([agent.reward.ravel() for agent in agents]),
        offsets(np.concatenate([np.diff(agent.kernel.indptr) for agent in agents])),
        np.concatenate([agent.kernel.indices for agent in agents], dtype=np.int32),
        np.concatenate([agent.kernel.data for agent in agents]),
    )


@compiled
def _move(
    states: Ints,
    actions: Ints,
    draws: Floats,
    layout: Ints,
    event: Ints,
    local_reward: Floats,
    row_start: Ints,
    successor: Ints,
    chance: Floats,
) -> tuple[Ints, Ints, Floats]:
    following, events, rewards = np.empty_like(states), np.empty_like(states), np.empty(states.shape)
    for copy in range(len(states)):
        for i in range(len(layout)):
            row = layout[i, 0] + states[copy, i] * layout[i, 1] + actions[copy, i]
            events[copy, i], rewards[copy, i] = event[row], local_reward[row]
            entry, left = row_start[row], draws[copy, i]
            while entry + 1 < row_start[row + 1] and left >= chance[entry]:
                left -= chance[entry]
                entry += 1
            following[copy, i] = successor[entry]
    return following, events, rewards
