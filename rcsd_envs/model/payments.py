"""What each agent earns from the pair rules in a joint event. Import this late: it loads Numba."""

from collections.abc import Sequence

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints, offsets
from rcsd_envs.compilation import compiled_in_place, first_at_least
from rcsd_envs.model.rules import PairRules


class Payments:
    """The pair rules of one or more instances, end to end.

    Links are grouped by earner and rule, so that a step reads each table once per earner, not once per pair.
    """

    def __init__(self, instances: Sequence[PairRules]) -> None:
        read = np.zeros(max(rules.n_events for rules in instances), dtype=bool)
        groups, firsts, partners, weights = [], [], [], []
        n_rules = n_links = n_entries = 0
        for rules in instances:
            links = rules.packed
            order = np.lexsort((links.partner, links.rule, links.earner))
            earner, rule = links.earner[order], links.rule[order]
            begins = np.flatnonzero(np.diff(earner, prepend=-1) | np.diff(rule, prepend=-1))
            ends = np.append(begins, len(order))[1:]
            groups.append(np.column_stack([earner[begins], n_rules + rule[begins], n_links + begins, n_links + ends]))
            firsts.append(n_entries + links.first[:-1])
            partners.append(links.partner[order])
            weights.append(links.weight[order])
            read[: rules.n_events] |= rules.read_events
            n_rules += len(links.first) - 1
            n_links += len(order)
            n_entries += len(links.value)
        tables = [
            np.concatenate([getattr(rules.packed, part) for rules in instances]) for part in ("row", "column", "value")
        ]
        first_group = offsets([len(group) for group in groups])
        by_link = np.concatenate(groups), np.concatenate(partners), np.concatenate(weights)
        self._n_events = len(read)
        self._index = np.concatenate([*firsts, [n_entries]]), *tables, read, first_group, *by_link

    def pay(self, instances: Ints, events: Ints, labels: Ints, earned: Floats) -> Floats:
        """Add to `earned`, (copies, agents), the rewards from agents with the same label. Return the others'."""
        n_agents = events.shape[1]
        removed, lists = np.zeros(events.shape), np.empty(n_agents + self._n_events, dtype=np.int32)
        _pay(instances, events, labels, earned, removed, np.zeros(n_agents), lists, *self._index)
        return removed


@compiled_in_place
def _pay(
    instances: Ints,
    events: Ints,
    labels: Ints,
    earned: Floats,
    removed: Floats,
    due: Floats,
    lists: Ints,
    first: Ints,
    row: Ints,
    column: Ints,
    value: Floats,
    read: Bools,
    first_group: Ints,
    groups: Ints,
    partner: Ints,
    weight: Floats,
) -> None:
    """Join each earner's row of a rule with the agents who are in that row's columns: a hash join on events."""
    n_agents = events.shape[1]
    # The agents in each event, as linked lists.
    following, head = lists[:n_agents], lists[n_agents:]
    for event in range(len(head)):
        head[event] = -1
    # Unsigned indices spare the checks for negative ones.
    for copy in range(len(events)):
        now = events[copy]
        for i in range(n_agents):
            following[i], head[np.uint64(now[i])] = head[np.uint64(now[i])], i
        owed = False
        stop = np.uint64(first_group[instances[copy] + 1])
        for group in range(np.uint64(first_group[instances[copy]]), stop):
            # A group is one earner's links under one rule, sorted by partner.
            earner = np.uint64(groups[group, 0])
            rule = groups[group, 1]
            low = groups[group, 2]
            high = groups[group, 3]
            event, end = now[earner], first[rule + 1]
            if not read[np.uint64(event)]:
                continue
            entry = first_at_least(row, first[rule], end, event)
            while entry < end and row[np.uint64(entry)] == event:
                j = head[np.uint64(column[np.uint64(entry)])]
                while j >= 0:
                    link = first_at_least(partner, low, high, j)
                    if link < high and partner[link] == j:
                        due[j], owed = due[j] + weight[link] * value[entry], True
                    j = following[j]
                entry += 1
            # Added in the partners' order, so that a reward's last digit does not depend on the grouping.
            if owed and (group + np.uint64(1) == stop or groups[group + np.uint64(1), 0] != groups[group, 0]):
                for j in range(n_agents):
                    if labels[earner] == labels[j]:
                        earned[copy, earner] += due[j]
                    else:
                        removed[copy, earner] += due[j]
                    due[j], owed = 0.0, False
        # Empty only the lists that this copy has used.
        for i in range(n_agents):
            head[np.uint64(now[i])] = -1
