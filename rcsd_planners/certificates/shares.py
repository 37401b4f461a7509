"""Pair rewards as prices. Any mixture of a block's covers pays two agents at least what the block would.

What the shares of the covers leave of 1 is *refunded*: that part of the block's largest entry, times the two agents'
best chances to be in the block at that step. A pair has its shares for each block and step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import Floats, Ints, offsets
from rcsd_envs.compilation import compiled_in_place
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.rules import PairRule, PairRules
from rcsd_planners.certificates.covers import Covers, covers_of
from rcsd_planners.runtime.budget import CALL

MOST_BLOCKS = 4_000_000  # over all pairs and steps; past this, blocks are joined
_FEW_BLOCKS = 100_000  # Up to this, small blocks get a cover for each row.
_MOMENTUM = 0.9
_ROUNDED_UP = 1 + 1e-9  # More than the rounding in a best chance, and in the sum over all shares.


class _Blocks(NamedTuple):
    """Each pair's blocks. Block k has the covers from `first_cover[k]` on, its pair's `weight`, and a `largest` entry.

    A cover pays the pair through two *accounts*, its `row_account` and its `column_account`.
    """

    first_cover: Ints
    largest: Floats
    weight: Floats
    row_account: Ints
    column_account: Ints


class Shares:
    """An agent has an account for each price list that any cover of its pairs gives it.

    Events are counted by `numbers`, and there are `steps` columns, the last for all later steps.
    """

    def __init__(self, rewards: PairRules, n_agents: int, numbers: Ints, steps: int) -> None:
        self._numbers = numbers
        rules = [_either_way(rule) for rule in rewards]
        covers = _covers_by_rule(rules, numbers, steps)
        nothing = sparse.csr_array((0, int(numbers.max()) + 1))
        price_lists = sparse.vstack([nothing, *(cover.price_lists for cover in covers)], format="csr")
        self._blocks, holder, price_list = _open_accounts(rules, covers, price_lists.shape[0])

        self._first_account = holder.searchsorted(np.arange(n_agents + 1))
        self._price_lists = [price_lists[price_list[self._accounts(agent)]] for agent in range(n_agents)]
        self._by_event = [prices.T.tocsr() for prices in self._price_lists]
        self._balances = np.zeros((len(holder), steps))
        self._presence = np.zeros((len(holder), steps))
        self._best_chance = np.full((len(holder), steps), _ROUNDED_UP)

        self.first_cover = first = self._blocks.first_cover
        self.shares = np.zeros((first[-1], steps))
        self.shares[first[:-1]] = self.shares[first[:-1] + 1] = 0.5
        self._velocity = np.zeros_like(self.shares)
        self.refunds = np.zeros(steps)
        self.publish()

    def publish(self) -> None:
        """Set the agents' prices from the shares, and the `refunds` at each step."""
        self._balances[:] = self.refunds[:] = 0
        _add_prices(self._blocks, self.shares, self._best_chance, self._balances, self.refunds)

    def chance_work(self, agents: Sequence[Agent]) -> int:
        """Estimate the work of `find_best_chances`."""
        sizes = (prices.shape[0] * agent.kernel.nnz for prices, agent in zip(self._price_lists, agents, strict=True))
        return len(self.refunds) * sum(CALL // 3 + 2 * size for size in sizes if size)

    def find_best_chances(self, agents: Sequence[Agent]) -> None:
        """Find each agent's best chance to be paid on each account at each step."""
        for index, agent in enumerate(agents):
            if not self._price_lists[index].shape[0]:
                continue
            by_row = 1.0 * (self._by_event[index][self._numbers[agent.row_events()]].toarray() > 0)
            for t in range(len(self.refunds) - 1):
                best = by_row.reshape(*agent.reward.shape, -1).max(axis=1)
                self._best_chance[self._accounts(index), t] = _ROUNDED_UP * best[agent.start]
                by_row = agent.kernel @ best
        self.publish()

    def bonus(self, agent: int) -> Floats:
        """Return what an agent is paid, (events, steps)."""
        return self._by_event[agent] @ self._balances[self._accounts(agent)]

    def observe(self, agent: int, occupancy: Floats) -> None:
        """Note an agent's chance of each event, (events, steps)."""
        self._presence[self._accounts(agent)] = self._price_lists[agent] @ occupancy

    def improve(self, rate: float) -> None:
        """Move the shares toward whichever cover pays least, or toward the refund."""
        _descend(self._blocks, self._presence, self._best_chance, rate, self._velocity, self.shares)
        self.publish()

    def _accounts(self, agent: int) -> slice:
        return slice(self._first_account[agent], self._first_account[agent + 1])


def _either_way(rule: PairRule) -> PairRule:
    """Under a symmetric table, a pair's two rewards need only one share."""
    if not rule.is_symmetric():
        return rule
    (first, second), which = np.unique(np.sort([rule.earners, rule.partners], axis=0), axis=1, return_inverse=True)
    weights = np.bincount(which.ravel(), rule.weights).astype(float)
    return rule._replace(earners=first, partners=second, weights=weights)


def _covers_by_rule(rules: list[PairRule], numbers: Ints, steps: int) -> list[Covers]:
    n_events = int(numbers.max()) + 1
    pair_steps = steps * max(1, sum(len(rule.weights) for rule in rules))
    covers = []
    for rule in rules:
        table = sparse.coo_array((rule.values, (numbers[rule.rows], numbers[rule.columns])), (n_events, n_events))
        covers.append(covers_of(table, max(1, MOST_BLOCKS // pair_steps), by_row=pair_steps <= _FEW_BLOCKS))
    return covers


def _open_accounts(rules: list[PairRule], covers: list[Covers], n_lists: int) -> tuple[_Blocks, Ints, Ints]:
    """Give every pair its rule's blocks. Return them, and each account's holder and price list, sorted by holder."""
    no_numbers = np.empty(0, dtype=np.int64)
    row_keys: list[Ints] = [no_numbers]
    column_keys: list[Ints] = [no_numbers]
    n_covers: list[Ints] = [no_numbers]
    largest: list[Floats] = [np.empty(0)]
    weights: list[Floats] = [np.empty(0)]
    first_list = 0
    for rule, cover in zip(rules, covers, strict=True):
        n_pairs = len(rule.weights)
        row_keys.append(np.add.outer(rule.earners * np.int64(n_lists), first_list + cover.row_prices).ravel())
        column_keys.append(np.add.outer(rule.partners * np.int64(n_lists), first_list + cover.column_prices).ravel())
        n_covers.append(np.tile(np.bincount(cover.block), n_pairs))
        largest.append(np.tile(cover.largest, n_pairs))
        weights.append(rule.weights.repeat(len(cover.largest)))
        first_list += cover.price_lists.shape[0]
    keys, account = np.unique(np.concatenate(row_keys + column_keys), return_inverse=True)
    row_account, column_account = account.reshape(2, -1)
    first_cover = offsets(np.concatenate(n_covers))
    blocks = _Blocks(first_cover, np.concatenate(largest), np.concatenate(weights), row_account, column_account)
    holder, price_list = np.divmod(keys, max(1, n_lists))
    return blocks, holder, price_list


@compiled_in_place
def _add_prices(blocks: _Blocks, shares: Floats, best_chance: Floats, balances: Floats, refunds: Floats) -> None:
    """Credit each cover's share to its two accounts, and refund what a block's shares leave of 1."""
    for k in range(len(blocks.weight)):
        first, weight = blocks.first_cover[k], blocks.weight[k]
        for t in range(len(refunds)):
            left = 1.0
            for cover in range(first, blocks.first_cover[k + 1]):
                balances[blocks.row_account[cover], t] += weight * shares[cover, t]
                balances[blocks.column_account[cover], t] += weight * shares[cover, t]
                left -= shares[cover, t]
            both_there = best_chance[blocks.row_account[first], t] * best_chance[blocks.column_account[first + 1], t]
            refunds[t] += weight * max(0.0, left) * blocks.largest[k] * both_there


@compiled_in_place
def _descend(
    blocks: _Blocks, presence: Floats, best_chance: Floats, rate: float, velocity: Floats, shares: Floats
) -> None:
    """One step of projected subgradient descent on the shares, with momentum."""
    for k in range(len(blocks.weight)):
        first, stop = blocks.first_cover[k], blocks.first_cover[k + 1]
        for t in range(shares.shape[1]):
            both_there = best_chance[blocks.row_account[first], t] * best_chance[blocks.column_account[first + 1], t]
            for cover in range(first, stop):
                paid = presence[blocks.row_account[cover], t] + presence[blocks.column_account[cover], t]
                # A share costs what the agents collect on its cover, and saves a refund.
                velocity[cover, t] += (1 - _MOMENTUM) * (paid / blocks.largest[k] - both_there - velocity[cover, t])
                shares[cover, t] -= 2 * rate * velocity[cover, t]
            # Project onto the simplex (Michelot, 1986): the nearest shares that are nonnegative and sum to at most 1
            # are all lower by one `excess`.
            excess = 0.0
            for _ in range(first, stop):
                total = 0.0
                count = 0
                for cover in range(first, stop):
                    total += max(0.0, shares[cover, t] - excess)
                    count += shares[cover, t] > excess
                excess += max(0.0, total - 1) / max(1, count)
            for cover in range(first, stop):
                shares[cover, t] = max(0.0, shares[cover, t] - excess)
