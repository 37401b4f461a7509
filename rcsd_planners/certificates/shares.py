"""Pair rewards as prices. For any shares a, b >= 0 with a + b <= 1, the expected entry of a table is at most

    a * E[the most in row e]  +  b * E[the most in column f]  +  (1 - a - b) * (the most of all) * (the ceiling),

where the *ceiling* is the highest chance, at that step, that both agents are where the table pays. A table falls into
*blocks* that have no row or column in common, and a pair has its shares for each block and step.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled_in_place
from rcsd_envs.model.parts import Agent
from rcsd_envs.model.rules import PairRule, PairRules

_MOST_SHARES = 4_000_000
_MOMENTUM = 0.9
_ROUNDED_UP = 1 + 1e-9  # More than the rounding in a ceiling, and in the sum over all shares.
_STEP_WORK = 30_000  # what a step of one agent costs however small it is, in multiply-adds


class Shares:
    """An agent is paid through its *slots*, one for each side of a block that any of its pairs has.

    Events are counted by `numbers`, and there are `steps` rows, the last for all later steps.
    """

    def __init__(self, rewards: PairRules, n_agents: int, numbers: Ints, steps: int) -> None:
        rules = [_either_way(rule) for rule in rewards]
        most_blocks = max(1, _MOST_SHARES // (steps * max(1, sum(len(rule.weights) for rule in rules))))
        n_events = int(numbers.max()) + 1
        sides, ends, weights = [sparse.csr_array((0, n_events))], [np.empty((4, 0), dtype=np.int64)], [np.empty(0)]
        n_sides = 0
        for rule in rules:
            by_row, by_column = _block_maxima(
                numbers[rule.rows], numbers[rule.columns], rule.values, n_events, most_blocks
            )
            blocks, unit = np.arange(by_row.shape[0]), by_row.max(axis=1).toarray().ravel()
            sides += [sparse.diags_array(1 / unit) @ side for side in (by_row, by_column)]
            columns = rule.earners[:, None], n_sides + blocks, rule.partners[:, None], n_sides + len(blocks) + blocks
            ends.append(np.reshape(np.broadcast_arrays(*columns), (4, -1)))
            weights.append(np.outer(rule.weights, unit).ravel())
            n_sides += 2 * len(blocks)
        earner, own_side, partner, other_side = np.hstack(ends)
        keys, slots = np.unique([earner * n_sides + own_side, partner * n_sides + other_side], return_inverse=True)
        self._ends, self._weights = slots.reshape(2, -1), np.concatenate(weights)
        self._first_slot = keys.searchsorted(np.arange(n_agents + 1) * n_sides)
        stacked = sparse.vstack(sides, format="csr")
        self._sides = [stacked[own % max(1, n_sides)] for own in np.split(keys, self._first_slot[1:-1])]
        self._by_event = [own.T.tocsr() for own in self._sides]
        self.shares = np.full((2, len(self._weights), steps), 0.5)
        self._velocity = np.zeros_like(self.shares)
        self._prices, self._presence = np.zeros((2, len(keys), steps))
        self._numbers, self._reach, self.granted = numbers, np.full((len(keys), steps), _ROUNDED_UP), np.zeros(steps)
        self.publish()

    def publish(self) -> None:
        """Set the agents' prices from the shares, and what is `granted` at each step whatever they do."""
        self._prices[:] = self.granted[:] = 0
        _add_prices(self._ends, self._weights, self.shares, self._reach, self._prices, self.granted)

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
        """Move the shares toward the least of the two agents' chances and their ceiling."""
        _descend(self._ends, self._presence, self._reach, rate, self._velocity, self.shares)
        self.publish()

    def _slots(self, agent: int) -> slice:
        return slice(self._first_slot[agent], self._first_slot[agent + 1])


def _either_way(rule: PairRule) -> PairRule:
    """Under a symmetric table, a pair's two rewards need only one share."""
    if not rule.is_symmetric():
        return rule
    pairs, which = np.unique(np.sort([rule.earners, rule.partners], axis=0), axis=1, return_inverse=True)
    return PairRule(*rule[:3], pairs[0], pairs[1], np.bincount(which.ravel(), rule.weights).astype(float))


def _block_maxima(rows: Ints, columns: Ints, values: Floats, n_events: int, most: int) -> list[sparse.csr_array]:
    """Return the largest entry of each row, and of each column, as (blocks, events). Past `most`, blocks are joined."""
    graph = sparse.coo_array(
        (values, (rows.astype(np.int32), (columns + n_events).astype(np.int32))), (2 * n_events,) * 2
    )
    blocks = np.unique(connected_components(graph, directed=False)[1][rows], return_inverse=True)[1]
    blocks = blocks * min(most, blocks.max() + 1) // (blocks.max() + 1)
    sides = []
    for events in (rows, columns):
        largest, block = np.zeros(n_events), np.zeros(n_events, dtype=np.int64)
        np.maximum.at(largest, events, values)
        block[events], used = blocks, np.unique(events)
        sides.append(sparse.csr_array((largest[used], (block[used], used)), shape=(blocks.max() + 1, n_events)))
    return sides


@compiled_in_place
def _add_prices(ends: Ints, weights: Floats, shares: Floats, reach: Floats, prices: Floats, granted: Floats) -> None:
    for k in range(len(weights)):
        own, other = ends[0, k], ends[1, k]
        for t in range(len(granted)):
            a, b = shares[0, k, t], shares[1, k, t]
            prices[own, t] += weights[k] * a
            prices[other, t] += weights[k] * b
            granted[t] += weights[k] * max(0.0, 1 - a - b) * reach[own, t] * reach[other, t]


@compiled_in_place
def _descend(ends: Ints, presence: Floats, reach: Floats, rate: float, velocity: Floats, shares: Floats) -> None:
    for k in range(shares.shape[1]):
        own, other = ends[0, k], ends[1, k]
        for t in range(shares.shape[2]):
            ceiling = reach[own, t] * reach[other, t]
            velocity[0, k, t] += (1 - _MOMENTUM) * (presence[own, t] - ceiling - velocity[0, k, t])
            velocity[1, k, t] += (1 - _MOMENTUM) * (presence[other, t] - ceiling - velocity[1, k, t])
            a, b = shares[0, k, t] - 2 * rate * velocity[0, k, t], shares[1, k, t] - 2 * rate * velocity[1, k, t]
            excess = max(0.0, a + b - 1) / 2  # The nearest point of the triangle.
            shares[0, k, t], shares[1, k, t] = min(1.0, max(0.0, a - excess)), min(1.0, max(0.0, b - excess))
