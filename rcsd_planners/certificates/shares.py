"""Pair rewards as prices. Any mixture of a block's covers pays two agents at least what the block would.

What the shares of the covers leave of 1 is *granted*: that part of the block's largest entry, times the highest chance
that both agents are in the block at that step. A pair has its shares for each block and step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import Floats, Ints, offsets
from rcsd_envs.compilation import compiled_in_place
from rcsd_envs.model.parts import Agent
from rcsd_envs.model.rules import PairRule, PairRules
from rcsd_planners.certificates.covers import covers_of

_MOST_BLOCKS, _FEW_BLOCKS = 4_000_000, 100_000  # over all pairs and steps
_MOMENTUM = 0.9
_ROUNDED_UP = 1 + 1e-9  # More than the rounding in a ceiling, and in the sum over all shares.
_STEP_WORK = 30_000  # what a step of one agent costs however small it is, in multiply-adds


class _Terms(NamedTuple):
    """A pair's block has the shares from `first[k]` on. A share pays the two slots in its `ends`.

    `unit` is the block's largest entry, and `weight` the pair's.
    """

    first: Ints
    unit: Floats
    ends: Ints
    weight: Floats


class Shares:
    """An agent is paid through its *slots*, one for each side of a cover that any of its pairs has.

    Events are counted by `numbers`, and there are `steps` rows, the last for all later steps.
    """

    def __init__(self, rewards: PairRules, n_agents: int, numbers: Ints, steps: int) -> None:
        rules = [_either_way(rule) for rule in rewards]
        size, n_events = steps * max(1, sum(len(rule.weights) for rule in rules)), int(numbers.max()) + 1
        sides, ends, n_sides = [sparse.csr_array((0, n_events))], [np.empty((4, 0), dtype=np.int64)], 0
        counts: list[Ints] = [np.empty(0, dtype=np.int64)]
        units: list[Floats] = [np.empty(0)]
        weights: list[Floats] = [np.empty(0)]
        for rule in rules:
            table = sparse.coo_array((rule.values, (numbers[rule.rows], numbers[rule.columns])), (n_events,) * 2)
            covers = covers_of(table, max(1, _MOST_BLOCKS // size), by_row=size <= _FEW_BLOCKS)
            columns = rule.earners[:, None], n_sides + covers.own, rule.partners[:, None], n_sides + covers.other
            ends.append(np.reshape(np.broadcast_arrays(*columns), (4, -1)))
            counts.append(np.tile(np.bincount(covers.block), len(rule.weights)))
            units.append(np.tile(covers.largest, len(rule.weights)))
            weights.append(rule.weights.repeat(len(covers.largest)))
            sides.append(covers.sides)
            n_sides += covers.sides.shape[0]
        earner, own_side, partner, other_side = np.hstack(ends)
        keys, slots = np.unique([earner * n_sides + own_side, partner * n_sides + other_side], return_inverse=True)
        self.first = offsets(np.concatenate(counts))
        self._terms = _Terms(self.first, np.concatenate(units), slots.reshape(2, -1), np.concatenate(weights))
        self._first_slot = keys.searchsorted(np.arange(n_agents + 1) * n_sides)
        stacked = sparse.vstack(sides, format="csr")
        self._sides = [stacked[own % max(1, n_sides)] for own in np.split(keys, self._first_slot[1:-1])]
        self._by_event = [own.T.tocsr() for own in self._sides]
        self.shares, self._velocity = np.zeros((2, self.first[-1], steps))
        self.shares[self.first[:-1]] = self.shares[self.first[:-1] + 1] = 0.5
        self._prices, self._presence = np.zeros((2, len(keys), steps))
        self._numbers, self._reach, self.granted = numbers, np.full((len(keys), steps), _ROUNDED_UP), np.zeros(steps)
        self.publish()

    def publish(self) -> None:
        """Set the agents' prices from the shares, and what is `granted` at each step whatever they do."""
        self._prices[:] = self.granted[:] = 0
        _add_prices(self._terms, self.shares, self._reach, self._prices, self.granted)

    def ceiling_work(self, agents: Sequence[Agent]) -> int:
        """Count the multiply-adds of `lower_ceilings`."""
        sizes = (own.shape[0] * agent.kernel.nnz for own, agent in zip(self._sides, agents, strict=True))
        return len(self.granted) * sum(_STEP_WORK + 2 * size for size in sizes if size)

    def lower_ceilings(self, agents: Sequence[Agent]) -> None:
        """Find each agent's best chance to fill each slot at each step. A pair's best is the product of its two."""
        for index, agent in enumerate(agents):
            by_row = 1.0 * (self._by_event[index][self._numbers[agent.row_events()]].toarray() > 0)
            for t in range(len(self.granted) - 1 if by_row.size else 0):
                best = by_row.reshape(*agent.reward.shape, -1).max(axis=1)
                self._reach[self._slots(index), t], by_row = _ROUNDED_UP * best[agent.start], agent.kernel @ best
        self.publish()

    def bonus(self, agent: int) -> Floats:
        """Return what an agent is paid, (events, steps)."""
        return self._by_event[agent] @ self._prices[self._slots(agent)]

    def observe(self, agent: int, occupancy: Floats) -> None:
        """Note an agent's chance of each event, (events, steps)."""
        self._presence[self._slots(agent)] = self._sides[agent] @ occupancy

    def improve(self, rate: float) -> None:
        """Move the shares toward whichever cover pays least, or toward the grant."""
        _descend(self._terms, self._presence, self._reach, rate, self._velocity, self.shares)
        self.publish()

    def _slots(self, agent: int) -> slice:
        return slice(self._first_slot[agent], self._first_slot[agent + 1])


def _either_way(rule: PairRule) -> PairRule:
    """Under a symmetric table, a pair's two rewards need only one share."""
    if not rule.is_symmetric():
        return rule
    pairs, which = np.unique(np.sort([rule.earners, rule.partners], axis=0), axis=1, return_inverse=True)
    return PairRule(*rule[:3], pairs[0], pairs[1], np.bincount(which.ravel(), rule.weights).astype(float))


@compiled_in_place
def _add_prices(terms: _Terms, shares: Floats, reach: Floats, prices: Floats, granted: Floats) -> None:
    for k in range(len(terms.weight)):
        first, weight = terms.first[k], terms.weight[k]
        for t in range(len(granted)):
            left = 1.0
            for cover in range(first, terms.first[k + 1]):
                prices[terms.ends[0, cover], t] += weight * shares[cover, t]
                prices[terms.ends[1, cover], t] += weight * shares[cover, t]
                left -= shares[cover, t]
            ceiling = reach[terms.ends[0, first], t] * reach[terms.ends[1, first + 1], t]
            granted[t] += weight * max(0.0, left) * terms.unit[k] * ceiling


@compiled_in_place
def _descend(terms: _Terms, presence: Floats, reach: Floats, rate: float, velocity: Floats, shares: Floats) -> None:
    for k in range(len(terms.weight)):
        first, stop = terms.first[k], terms.first[k + 1]
        for t in range(shares.shape[1]):
            ceiling = reach[terms.ends[0, first], t] * reach[terms.ends[1, first + 1], t]
            for cover in range(first, stop):
                paid = (presence[terms.ends[0, cover], t] + presence[terms.ends[1, cover], t]) / terms.unit[k]
                velocity[cover, t] += (1 - _MOMENTUM) * (paid - ceiling - velocity[cover, t])
                shares[cover, t] -= 2 * rate * velocity[cover, t]
            excess = 0.0  # The nearest shares that are nonnegative and sum to at most 1 are all lower by this much.
            for _ in range(first, stop):
                total, count = 0.0, 0
                for cover in range(first, stop):
                    total, count = total + max(0.0, shares[cover, t] - excess), count + (shares[cover, t] > excess)
                excess += max(0.0, total - 1) / max(1, count)
            for cover in range(first, stop):
                shares[cover, t] = max(0.0, shares[cover, t] - excess)
