"""The best choice of one option per agent, under unary and pair utilities."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import Floats, Ints
from rcsd_planners.linear_programs import maximize

_MOST_ENUMERATED = 200_000
_QUICK_PAIR_OPTIONS = 8_000
_SCALE = 1000.0  # The largest utility, as the solver sees it: its tolerances are absolute.


@dataclass(frozen=True)
class Assignment:
    """Each agent's choice among its own options. No assignment is worth more than `value + gap`."""

    choices: list[int]
    value: float
    gap: float


def best_assignment(utility: Floats, spans: list[slice]) -> Assignment:
    """Choose for the agents whose options are these spans of the symmetric `utility`; its diagonal is unary."""
    few = len(spans) <= 32 and math.prod(span.stop - span.start for span in spans) <= _MOST_ENUMERATED
    return by_enumeration(utility, spans) if few else by_mip(utility, spans)


def is_quick(spans: list[slice]) -> bool:
    return sum(span.stop - span.start for span in spans) ** 2 <= 2 * _QUICK_PAIR_OPTIONS


def by_enumeration(utility: Floats, spans: list[slice]) -> Assignment:
    total, unary = np.zeros(()), utility.diagonal()
    for k, span in enumerate(spans):
        total = total[..., None] + unary[span]
        for j in range(k):
            block = utility[spans[j], span]
            total += block.reshape(len(block), *[1] * (k - j - 1), -1)
    best = total.max()
    first = int((total >= best - 1e-12 * max(1, abs(best))).argmax())
    value = float(total.flat[first])
    return Assignment(list(map(int, np.unravel_index(first, total.shape))), value, float(best) - value)


def by_ascent(utility: Floats, spans: list[slice]) -> Assignment:
    """Send all to their k-th option, for each k, and let each agent in turn improve. Nothing is proved."""
    first, sizes = np.array([span.start for span in spans]), np.array([span.stop - span.start for span in spans])
    results = []
    for k in range(sizes.max()):
        chosen, improving = first + k % sizes, True
        while improving:
            improving = False
            for agent, span in enumerate(spans):
                gains = utility.diagonal()[span] + utility[span, np.delete(chosen, agent)].sum(axis=1)
                if gains.max() > gains[chosen[agent] - span.start] + 1e-9 * np.abs(gains).max():
                    chosen[agent], improving = span.start + gains.argmax(), True
        results.append(Assignment((chosen - first).tolist(), _value(utility, chosen), math.inf))
    return max(results, key=lambda result: result.value)


def by_mip(utility: Floats, spans: list[slice]) -> Assignment:
    """One binary per option, and a share for each pair of options that is at most either one's binary."""
    options = np.concatenate([np.arange(span.start, span.stop) for span in spans])
    owner = np.repeat(np.arange(len(spans)), [span.stop - span.start for span in spans])
    own = [np.flatnonzero(owner == agent) for agent in range(len(spans))]
    gains, entries = [utility.diagonal()[options]], [(np.ones(len(options)), owner, np.arange(len(options)))]
    n_rows, n_columns, constant = len(spans), len(options), 0.0
    for i, j in itertools.combinations(range(len(spans)), 2):
        # Measured from the pair's worst, every gain is positive, so each share rises to meet its limits.
        block = utility[spans[i], spans[j]]
        constant += block.min()
        pairs = np.nonzero(block > block.min())
        gains.append(block[pairs] - block.min())
        for agent, side in zip((i, j), pairs, strict=True):
            entries.append((np.ones(len(side)), n_rows + side, n_columns + np.arange(len(side))))
            entries.append((-np.ones(len(own[agent])), n_rows + np.arange(len(own[agent])), own[agent]))
            n_rows += len(own[agent])
        n_columns += len(pairs[0])
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    one_choice, objective = np.arange(n_rows) < len(spans), np.concatenate(gains)
    unit = np.abs(objective).max() / _SCALE or 1.0
    outcome = maximize(
        objective / unit,
        sparse.csc_array((values, (rows, columns)), shape=(n_rows, n_columns)),
        np.where(one_choice, 1.0, -np.inf),
        one_choice.astype(float),
        integer=np.arange(n_columns) < len(options),
    )
    if outcome.point is None or not math.isfinite(outcome.bound):
        raise ArithmeticError("the solver found no assignment of controllers")
    choices = [int(outcome.point[columns].argmax()) for columns in own]
    value = _value(utility, np.array([span.start + choice for span, choice in zip(spans, choices, strict=True)]))
    return Assignment(choices, value, max(0.0, float(outcome.bound * unit + constant) - value))


def _value(utility: Floats, chosen: Ints) -> float:
    return float(np.triu(utility[np.ix_(chosen, chosen)]).sum())
