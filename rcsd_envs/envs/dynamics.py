"""One step of a model, for any number of copies, read straight from its tables."""

import numpy as np

from rcsd_envs.arrays import Floats, Ints, offsets
from rcsd_envs.compilation import compiled
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP

_Tables = tuple[Ints, Floats, Ints, Ints, Floats, Ints, Ints, Floats]


def sample_step(
    model: FactoredMDP, states: Ints, actions: Ints, labels: Ints, draws: Floats
) -> tuple[Ints, Floats, Floats]:
    """Return next states, rewards, and the rewards removed for crossing `labels`. Each is (copies, agents)."""
    return _step(states, actions, labels, draws, *_flatten(model))


@remembered
def _flatten(model: FactoredMDP) -> _Tables:
    agents, terms = model._agents, model._terms
    first_row = offsets([agent.reward.size for agent in agents])
    first_event = offsets([agent.n_events for agent in agents])
    layout = np.column_stack([first_row[:-1], first_event[:-1], model.n_actions, [a.by_action for a in agents]])
    events = first_event[terms.earner] + terms.earner_event
    order = np.argsort(events, kind="stable")
    return (
        layout,
        np.concatenate([agent.reward.ravel() for agent in agents]),
        offsets(np.concatenate([np.diff(agent.kernel.indptr) for agent in agents])),
        np.concatenate([agent.kernel.indices for agent in agents], dtype=np.int32),
        np.concatenate([agent.kernel.data for agent in agents]),
        offsets(np.bincount(events, minlength=first_event[-1])),
        np.column_stack([terms.partner[order], terms.partner_event[order]]).astype(np.int32),
        terms.value[order],
    )


@compiled
def _step(
    states: Ints,
    actions: Ints,
    labels: Ints,
    draws: Floats,
    layout: Ints,
    local_reward: Floats,
    row_start: Ints,
    successor: Ints,
    chance: Floats,
    term_start: Ints,
    term_partner: Ints,
    term_value: Floats,
) -> tuple[Ints, Floats, Floats]:
    following, rewards, removed = np.empty_like(states), np.zeros(states.shape), np.zeros(states.shape)
    events = np.empty(len(layout), np.int64)
    for copy in range(len(states)):
        for i in range(len(layout)):
            row = states[copy, i] * layout[i, 2] + actions[copy, i]
            events[i] = row if layout[i, 3] else states[copy, i]
            row += layout[i, 0]
            rewards[copy, i] = local_reward[row]
            entry, left = row_start[row], draws[copy, i]
            while entry + 1 < row_start[row + 1] and left >= chance[entry]:
                left -= chance[entry]
                entry += 1
            following[copy, i] = successor[entry]
        for i in range(len(layout)):
            event = layout[i, 1] + events[i]
            for term in range(term_start[event], term_start[event + 1]):
                j = term_partner[term, 0]
                if events[j] == term_partner[term, 1]:
                    if labels[i] == labels[j]:
                        rewards[copy, i] += term_value[term]
                    else:
                        removed[copy, i] += term_value[term]
    return following, rewards, removed
