"""The compiled sums over time of products of marginals. A series is a row of `Marginals.series`.

Each joins sorted series with a rule's sorted entries by bisection, so it visits only the events that both have.
"""

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled_in_place, first_at_least, subroutine
from rcsd_envs.model.rules import Packed


@compiled_in_place
def add_pair_earnings(
    rules: Packed, n_events: int, keys: Ints, series: Ints, samples: Floats, discounts: Floats, earned: Floats
) -> None:
    """Add to `earned[a, b]` what team a's agents earn from team b's, where a and b differ.

    The series are sorted by `keys`, and hold their team in the key's place. `discounts` is as in `weighted_sum`.
    """
    for link in range(len(rules.weight)):
        low, high = rules.first[rules.rule[link]], rules.first[rules.rule[link] + 1]
        first_key = rules.earner[link] * n_events
        other = rules.partner[link] * n_events
        a = first_at_least(keys, 0, len(keys), first_key + rules.row[low])
        other_low = first_at_least(keys, 0, len(keys), other)
        other_high = first_at_least(keys, other_low, len(keys), other + n_events)
        # Each event of the earner's, each entry in that event's row, and the partner's series of that column.
        while a < len(keys) and keys[a] <= first_key + rules.row[high - 1]:
            entry = first_at_least(rules.row, low, high, keys[a] - first_key)
            while entry < high and rules.row[entry] == keys[a] - first_key:
                b = first_at_least(keys, other_low, other_high, other + rules.column[entry])
                while b < other_high and keys[b] == other + rules.column[entry]:
                    if series[a, 0] != series[b, 0]:
                        together = _together(series, a, b, samples, discounts)
                        earned[series[a, 0], series[b, 0]] += rules.weight[link] * rules.value[entry] * together
                    b += 1
                entry += 1
            a += 1


@subroutine
def _together(series: Ints, a: int, b: int, samples: Floats, discounts: Floats) -> float:
    """Return the discounted sum over all steps of two series' product."""
    # Let a be the one that settles first. Its sample at step t is `samples[one + t]`.
    a, b = (a, b) if series[a, 2] <= series[b, 2] else (b, a)
    one, two = series[a, 3] - series[a, 1], series[b, 3] - series[b, 1]
    total = 0.0
    late = 0.0
    held = samples[one + series[a, 2]]
    # While both change.
    for t in range(max(series[a, 1], series[b, 1]), series[a, 2]):
        total += discounts[np.uint64(t)] * samples[np.uint64(one + t)] * samples[np.uint64(two + t)]
    if held:
        # While only b changes, and then the geometric tail in which both hold.
        for t in range(max(series[a, 2], series[b, 1]), series[b, 2]):
            late += discounts[t] * samples[two + t]
        late += samples[two + series[b, 2]] * discounts[series[b, 2]] / (1 - discounts[1])
    return total + held * late


@compiled_in_place
def spread(
    rules: Packed, n_events: int, viewer: int, series: Ints, samples: Floats, sign: float, mean_field: Floats
) -> None:
    """Add to `mean_field[f, t]` what the series' agents earn at step t from `viewer`, were it in event f."""
    for a in range(len(series)):
        agent, event = divmod(series[a, 0], n_events)
        begin = series[a, 1]
        end = series[a, 2]
        base = series[a, 3] - series[a, 1]
        # The links are sorted by earner and then by partner. Find this agent's with the viewer.
        link = first_at_least(rules.earner, 0, len(rules.earner), agent)
        stop = first_at_least(rules.earner, link, len(rules.earner), agent + 1)
        link = first_at_least(rules.partner, link, stop, viewer)
        while link < stop and rules.partner[link] == viewer:
            high = rules.first[rules.rule[link] + 1]
            entry = first_at_least(rules.row, rules.first[rules.rule[link]], high, event)
            while entry < high and rules.row[entry] == event:
                target, amount = rules.column[entry], sign * rules.weight[link] * rules.value[entry]
                for t in range(np.uint64(begin), np.uint64(end)):
                    mean_field[target, t] += amount * samples[np.uint64(base + np.int64(t))]
                # The last sample holds from the series' end on.
                for t in range(end, mean_field.shape[1] if samples[base + end] else 0):
                    mean_field[target, t] += amount * samples[base + end]
                entry += 1
            link += 1


@compiled_in_place
def weighted_sum(
    n_events: int, viewer: int, series: Ints, samples: Floats, mean_field: Floats, discounts: Floats
) -> float:
    """Return what `viewer`'s series, or all if it is negative, earn in a mean field whose last step holds for ever.

    `discounts[t]` is gamma^t, for at least one step more than the mean field has.
    """
    total, last = 0.0, mean_field.shape[1] - 1
    for a in range(len(series)):
        agent, event = divmod(series[a, 0], n_events)
        if viewer < 0 or agent == viewer:
            end = series[a, 2]
            base = series[a, 3] - series[a, 1]
            early = 0.0
            for t in range(series[a, 1], last if samples[base + end] else end):
                early += discounts[t] * samples[base + min(t, end)] * mean_field[event, t]
            # The last step stands for all later ones: a geometric series.
            total += early + discounts[last] / (1 - discounts[1]) * samples[base + end] * mean_field[event, last]
    return total
