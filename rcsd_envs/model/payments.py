"""What each agent earns from the pair rules in a joint event. Import this late: it loads Numba."""

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.compilation import compiled, first_at_least
from rcsd_envs.memo import remembered
from rcsd_envs.model.rules import PairRules

_Index = tuple[Ints, Ints, Ints, Floats, Bools, Ints, Ints, Floats]


def pay_pairs(rules: PairRules, events: Ints, labels: Ints, earned: Floats) -> Floats:
    """Add to `earned`, (copies, agents), the rewards from agents with the same label. Return those from the others."""
    return _pay(events, labels, earned, *_index(rules))


@remembered
def _index(rules: PairRules) -> _Index:
    """Group the links by earner and rule, so that a step reads each table once per earner, not once per pair."""
    links = rules.packed
    order = np.lexsort((links.partner, links.rule, links.earner))
    earner, rule = links.earner[order], links.rule[order]
    begins = np.flatnonzero(np.diff(earner, prepend=-1) | np.diff(rule, prepend=-1))
    groups = np.column_stack([earner[begins], rule[begins], begins, np.append(begins, len(order))[1:]])
    tables = links.first, links.row, links.column, links.value
    return (*tables, rules.read_events.copy(), groups, links.partner[order], links.weight[order])


@compiled
def _pay(
    events: Ints,
    labels: Ints,
    earned: Floats,
    first: Ints,
    row: Ints,
    column: Ints,
    value: Floats,
    read: Bools,
    groups: Ints,
    partner: Ints,
    weight: Floats,
) -> Floats:
    n_agents = events.shape[1]
    removed, due = np.zeros(events.shape), np.zeros(n_agents)
    # The agents in each event, as linked lists.
    head = np.full(len(read), -1, np.int32)
    following = np.empty(n_agents, np.int32)
    for copy in range(len(events)):
        for i in range(n_agents):
            following[i], head[events[copy, i]] = head[events[copy, i]], i
        owed = False
        for group in range(len(groups)):
            i = groups[group, 0]
            rule = groups[group, 1]
            low = groups[group, 2]
            high = groups[group, 3]
            if not read[events[copy, i]]:
                continue
            entry = first_at_least(row, first[rule], first[rule + 1], events[copy, i])
            while entry < first[rule + 1] and row[entry] == events[copy, i]:
                j = head[column[entry]]
                while j >= 0:
                    link = first_at_least(partner, low, high, j)
                    if link < high and partner[link] == j:
                        due[j], owed = due[j] + weight[link] * value[entry], True
                    j = following[j]
                entry += 1
            # Added in the partners' order, so that a reward's last digit does not depend on the grouping.
            if owed and (group + 1 == len(groups) or groups[group + 1, 0] != i):
                for j in range(n_agents):
                    if labels[i] == labels[j]:
                        earned[copy, i] += due[j]
                    else:
                        removed[copy, i] += due[j]
                    due[j], owed = 0.0, False
        for i in range(n_agents):
            head[events[copy, i]] = -1
    return removed
