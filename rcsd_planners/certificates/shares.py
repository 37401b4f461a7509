"""Pair rewards as prices. For any share a in [0, 1],

    table[e, f]  <=  a * (the most in row e)  +  (1 - a) * (the most in column f).

A table falls into *blocks* that have no row or column in common, and a pair has a share for each block and step.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled_in_place
from rcsd_envs.model.rules import PairRule, PairRules

_MOST_SHARES = 4_000_000
_MOMENTUM = 0.9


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
        self.shares = np.full((len(self._weights), steps), 0.5)
        self._velocity = np.zeros_like(self.shares)
        self._prices, self._presence = np.zeros((2, len(keys), steps))
        self.publish()

    def publish(self) -> None:
        """Set the agents' prices from the shares."""
        self._prices[:] = 0
        _add_prices(self._ends, self._weights, self.shares, self._prices)

    def bonus(self, agent: int) -> Floats:
        """Return what an agent is paid, (events, steps)."""
        return self._by_event[agent] @ self._prices[self._slots(agent)]

    def observe(self, agent: int, occupancy: Floats) -> None:
        """Note an agent's chance of each event, (events, steps)."""
        self._presence[self._slots(agent)] = self._sides[agent] @ occupancy

    def improve(self, rate: float) -> None:
        """Pay less to whichever of two agents is there more often."""
        _descend(self._ends, self._presence, rate, self._velocity, self.shares)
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
def _add_prices(ends: Ints, weights: Floats, shares: Floats, prices: Floats) -> None:
    for k in range(len(weights)):
        own, other, share = prices[ends[0, k]], prices[ends[1, k]], shares[k]
        for t in range(len(share)):
            own[t] += weights[k] * share[t]
            other[t] += weights[k] * (1 - share[t])


@compiled_in_place
def _descend(ends: Ints, presence: Floats, rate: float, velocity: Floats, shares: Floats) -> None:
    for k in range(len(shares)):
        own, other, share, speed = presence[ends[0, k]], presence[ends[1, k]], shares[k], velocity[k]
        for t in range(len(share)):
            speed[t] = _MOMENTUM * speed[t] + (1 - _MOMENTUM) * (own[t] - other[t])
            share[t] = min(1.0, max(0.0, share[t] - rate * speed[t]))
