"""The best choice of one option per agent, under unary and pair utilities.

With o_i the option of agent i, an assignment is worth the sum of utility[o_i, o_i], plus utility[o_i, o_j] for each
pair. Coordinate ascent finds a good one, and an integer program then proves how much better any other can be.
"""

import functools
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import EPSILON, Floats, Ints
from rcsd_planners.linear_programs import maximize
from rcsd_planners.runtime.budget import Budget

_MOST_ENUMERATED = 200_000
_ROOT_WORK = 750_000  # what the program's first node costs, for each pair of options
_ANNEALINGS = 4
_COOLING_STEPS = 200
_HOTTEST = 0.2  # Noise is a share of an agent's mean value.
_COOLEST = 0.01


@dataclass(frozen=True)
class Assignment:
    """Each agent's choice among its own options. No assignment is worth more than `value + gap`."""

    choices: list[int]
    value: float
    gap: float
    finished: bool = True


def best_assignment(utility: Floats, spans: list[slice], budget: Budget | None = None) -> Assignment:
    """Choose for the agents whose options are these spans of the symmetric `utility`; its diagonal is unary."""
    few = len(spans) <= 32 and math.prod(span.stop - span.start for span in spans) <= _MOST_ENUMERATED
    return by_enumeration(utility, spans) if few else by_mip(utility, spans, budget)


def least_work(n_options: int) -> float:
    """Estimate the work that `best_assignment` does before it can be cut short."""
    return _ROOT_WORK * n_options**2 / 2


def by_enumeration(utility: Floats, spans: list[slice]) -> Assignment:
    total, unary = np.zeros(()), utility.diagonal()
    for k, span in enumerate(spans):
        total = total[..., None] + unary[span]
        for j in range(k):
            block = utility[spans[j], span]
            total += block.reshape(len(block), *[1] * (k - j - 1), -1)
    best = total.max()
    first = int((total >= best - min(1e-12 * abs(best), 1e-9)).argmax())
    value = float(total.flat[first])
    # Any assignment near the best has terms that add up to no more than this in size.
    size = 2 * sum(max(0, utility[one, two].max()) for k, one in enumerate(spans) for two in spans[k:]) + abs(best)
    gap = float(best - value + len(spans) ** 2 * EPSILON * size)
    return Assignment(list(map(int, np.unravel_index(first, total.shape))), value, gap)


def by_ascent(utility: Floats, spans: list[slice]) -> Assignment:
    """Send all to their k-th option, for each k, and let each agent in turn improve; then anneal the best a few times.

    Nothing is proved.
    """
    first = np.array([span.start for span in spans])
    sizes = np.array([span.stop - span.start for span in spans])
    margin = 1e-12 * len(spans) * np.abs(utility).max()  # More than the running sums can drift by, so none cycles.
    settled = functools.partial(_settled, utility, spans, margin, np.random.default_rng(0))

    def value(chosen: Ints) -> float:
        return _value(utility, chosen)

    best = max((settled(first + k % sizes, []) for k in range(sizes.max())), key=value)
    cooling = abs(value(best)) / len(spans) * np.geomspace(_HOTTEST, _COOLEST, _COOLING_STEPS)
    best = max(best, *(settled(best, cooling) for _ in range(_ANNEALINGS)), key=value)
    return Assignment((best - first).tolist(), value(best), math.inf, finished=False)


def _settled(
    utility: Floats, spans: list[slice], margin: float, rng: np.random.Generator, start: Ints, cooling: Iterable[float]
) -> Ints:
    """Let each agent in turn choose its best option: under noise of each of these sizes, and then until none gains."""
    chosen, unary = start.copy(), utility.diagonal()

    def pull(agent: int) -> Floats:
        row = utility[chosen[agent]].copy()
        row[spans[agent]] = 0
        return row

    gains = unary + sum(map(pull, range(len(spans))))
    for heat in itertools.chain(cooling, itertools.repeat(0.0)):
        noise, moved = heat * rng.gumbel(size=len(unary)), False
        for agent, span in enumerate(spans):
            felt = gains[span] + noise[span]
            if felt[option := felt.argmax()] > felt[chosen[agent] - span.start] + margin:
                gains -= pull(agent)
                chosen[agent], moved = span.start + option, True
                gains += pull(agent)
        if not heat and not moved:
            break
    return chosen


def by_mip(utility: Floats, spans: list[slice], budget: Budget | None = None) -> Assignment:
    """Minimize what the agents and pairs lose against their own best.

    No better assignment suffers a loss above the known one's total, so capping losses there keeps the optimum, and
    keeps a huge clash from hiding the small utilities below the solver's tolerances.
    """
    losses = {(i, i): utility.diagonal()[span] for i, span in enumerate(spans)}
    losses |= {(i, j): utility[spans[i], spans[j]] for i, j in itertools.combinations(range(len(spans)), 2)}
    losses = {pair: block.max() - block for pair, block in losses.items()}

    def loss_of(choices: list[int]) -> float:
        return math.fsum(
            block[choices[i]] if i == j else block[choices[i], choices[j]] for (i, j), block in losses.items()
        )

    choices = by_ascent(utility, spans).choices
    least = 0.0
    cap = math.inf
    finished = True
    while 0 < (loss := loss_of(choices)) < cap / 4:
        cap = 2 * loss
        capped = {pair: np.minimum(block, cap) for pair, block in losses.items()}
        found, least, finished = _least_loss(capped, len(spans), budget)
        choices = min(found or choices, choices, key=loss_of)
    value = _value(utility, np.array([span.start + choice for span, choice in zip(spans, choices, strict=True)]))
    gap = min(loss, max(0.0, loss - least)) + 2 * EPSILON * (loss + abs(value))
    return Assignment(choices, value, gap, finished)


def _least_loss(
    losses: dict[tuple[int, int], Floats], n_agents: int, budget: Budget | None
) -> tuple[list[int] | None, float, bool]:
    """One binary per option, and a share for each pair of options that is at most either one's binary."""
    gains = [-losses[agent, agent] for agent in range(n_agents)]
    owner = np.repeat(np.arange(n_agents), list(map(len, gains)))
    owned = [np.flatnonzero(owner == agent) for agent in range(n_agents)]
    entries = [(np.ones(len(owner)), owner, np.arange(len(owner)))]
    n_rows = n_agents
    n_columns = len(owner)
    worst = []
    for i, j in itertools.combinations(range(n_agents), 2):
        # Measured from the pair's worst, every gain is positive, so each share rises to meet its limits.
        block = losses[i, j]
        worst.append(block.max())
        pairs = np.nonzero(block < block.max())
        gains.append(block.max() - block[pairs])
        for agent, side in zip((i, j), pairs, strict=True):
            entries.append((np.ones(len(side)), n_rows + side, n_columns + np.arange(len(side))))
            entries.append((-np.ones(len(owned[agent])), n_rows + np.arange(len(owned[agent])), owned[agent]))
            n_rows += len(owned[agent])
        n_columns += len(pairs[0])
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    one_choice = np.arange(n_rows) < n_agents
    outcome = maximize(
        np.concatenate(gains),
        sparse.csc_array((values, (rows, columns)), shape=(n_rows, n_columns)),
        np.where(one_choice, 1.0, -np.inf),
        one_choice.astype(float),
        integer=np.arange(n_columns) < len(owner),
        budget=budget,
    )
    choices = None if outcome.point is None else [int(outcome.point[columns].argmax()) for columns in owned]
    return choices, math.fsum(worst) * (1 - 4 * EPSILON) - outcome.bound, outcome.finished


def _value(utility: Floats, chosen: Ints) -> float:
    return math.fsum(utility[np.ix_(chosen, chosen)][np.triu_indices(len(chosen))])
