"""Pair rewards as rules. A rule is one sparse table over (event, event), with a weight for each ordered pair it serves.

r_ij = sum over rules of weight[i, j] * table[event of i, event of j]
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.arrays import Bools, Floats, Ints, concatenated_ranges, offsets
from rcsd_envs.memo import derived
from rcsd_envs.model.scenes import ReadOnlyArrays
from rcsd_envs.model.teams import Team

_FEWEST_SHARING = 3


class PairRule(NamedTuple):
    """`earners[k]` gets `weights[k] * values[m]` when it is in event `rows[m]` and `partners[k]` in `columns[m]`."""

    rows: Ints
    columns: Ints
    values: Floats
    earners: Ints
    partners: Ints
    weights: Floats

    def table(self, n_events: int) -> csr_array:
        return csr_array((self.values, (self.rows, self.columns)), shape=(n_events, n_events))

    def transposed(self) -> "PairRule":
        """Return the same payments, made to the partners."""
        order = np.lexsort((self.rows, self.columns))
        return PairRule(
            rows=self.columns[order],
            columns=self.rows[order],
            values=self.values[order],
            earners=self.partners,
            partners=self.earners,
            weights=self.weights,
        )

    def is_symmetric(self) -> bool:
        other = self.transposed()
        same_entries = np.array_equal(self.rows, other.rows) and np.array_equal(self.columns, other.columns)
        return same_entries and np.array_equal(self.values, other.values)


class Entries(NamedTuple):
    """Rules written out: `earner` gets `value` when it and `partner` are in these events."""

    earner: Ints
    partner: Ints
    earner_event: Ints
    partner_event: Ints
    value: Floats


class Packed(NamedTuple):
    """Rules for compiled loops. Rule r's table is entries `first[r]` to `first[r + 1]`, sorted by row and column.

    The *links* `earner`, `partner`, `rule` and `weight` are sorted in that order.
    """

    first: Ints
    row: Ints
    column: Ints
    value: Floats
    earner: Ints
    partner: Ints
    rule: Ints
    weight: Floats


@dataclass(frozen=True, eq=False)
class PairRules(ReadOnlyArrays):
    """All the pair rewards of a model. Taking some agents or pairs away touches the weights, and shares the tables."""

    n_events: int
    _first: Ints
    _row: Ints
    _column: Ints
    _value: Floats
    _earner: Ints
    _partner: Ints
    _rule: Ints
    _weight: Floats

    @classmethod
    def of(cls, n_events: int, rules: Iterable[PairRule]) -> "PairRules":
        """Gather rules, whose parts broadcast. Equal tables become one, and so do constant ones on equal entries."""
        known: dict[bytes, int] = {}
        tables: list[tuple[Ints, Ints, Floats]] = []
        links: list[tuple[Ints, Ints, Ints, Floats]] = []
        for rule in rules:
            rows, columns, values = _nonzero(rule.rows, rule.columns, rule.values)
            earners, partners, weights = _nonzero(rule.earners, rule.partners, rule.weights)
            if not len(values) or not len(weights):
                continue
            if (values == values[0]).all():
                values, weights = np.ones(len(values)), weights * values[0]
            number = known.setdefault(rows.tobytes() + columns.tobytes() + values.tobytes(), len(known))
            if number == len(tables):
                tables.append((rows, columns, values))
            links.append((earners, partners, np.full(len(weights), number, dtype=np.int32), weights))
        first = offsets([len(values) for _, _, values in tables])
        row, column, value = _joined(tables, n_indices=2)
        earner, partner, rule_of_link, weight = _summed(*_joined(links, n_indices=3))
        return cls(n_events, first, row, column, value, earner, partner, rule_of_link, weight)

    @classmethod
    def from_packed(cls, n_events: int, packed: Packed) -> "PairRules":
        return cls(n_events, *packed)

    @derived
    def packed(self) -> Packed:
        tables = self._first, self._row, self._column, self._value
        return Packed(*tables, self._earner, self._partner, self._rule, self._weight)

    def __iter__(self) -> Iterator[PairRule]:
        """Yield the rules that serve any pair."""
        order = np.argsort(self._rule, kind="stable")
        ends = self._rule[order].searchsorted(np.arange(len(self._first))).tolist()
        for number, (low, high) in enumerate(itertools.pairwise(ends)):
            if low < high:
                entries = slice(self._first[number], self._first[number + 1])
                links = order[low:high]
                table = self._row[entries], self._column[entries], self._value[entries]
                yield PairRule(*table, self._earner[links], self._partner[links], self._weight[links])

    def __bool__(self) -> bool:
        return len(self._weight) > 0

    def pairs(self) -> list[tuple[int, int]]:
        """Return the pairs (i, j), i < j, that interact."""
        ends = np.sort(np.column_stack([self._earner, self._partner]), axis=1)
        return [(i, j) for i, j in np.unique(ends, axis=0).tolist()]

    def paying_pairs(self, n_agents: int) -> Bools:
        """Return the symmetric matrix of the pairs for which any entry is a reward and not a penalty."""
        paying = np.zeros((n_agents, n_agents), dtype=bool)
        for rule in self:
            pays = np.where(rule.weights > 0, rule.values.max() > 0, rule.values.min() < 0)
            paying[rule.earners[pays], rule.partners[pays]] = True
        return paying | paying.T

    @property
    def n_links(self) -> int:
        return len(self._weight)

    @property
    def most_entries(self) -> int:
        """The size of the largest table."""
        return int(np.diff(self._first).max(initial=0))

    @property
    def pays(self) -> bool:
        """Whether any pair can gain."""
        if not self:
            return False
        highest, lowest = (
            ends.reduceat(self._value, self._first[:-1])[self._rule] for ends in (np.maximum, np.minimum)
        )
        return bool((self._weight * highest > 0).any() or (self._weight * lowest > 0).any())

    def count_entries(self) -> int:
        return int(np.diff(self._first)[self._rule].sum())

    def entries(self) -> Entries:
        """Write the rules out, in order of earner and partner. This takes `count_entries` rows, so restrict first."""
        low, high = self._first[self._rule], self._first[self._rule + 1]
        at = concatenated_ranges(low, high)
        sizes = high - low
        return Entries(
            earner=self._earner.repeat(sizes),
            partner=self._partner.repeat(sizes),
            earner_event=self._row[at],
            partner_event=self._column[at],
            value=self._weight.repeat(sizes) * self._value[at],
        )

    def table(self, earner: int, partner: int) -> csr_array:
        """Return r_ij over events."""
        entries = self.between((earner,), (partner,)).entries()
        return csr_array((entries.value, (entries.earner_event, entries.partner_event)), shape=(self.n_events,) * 2)

    @derived
    def read_events(self) -> Bools:
        """Which events any pair reward depends on."""
        read = np.zeros(self.n_events, dtype=bool)
        used = np.unique(self._rule)
        at = concatenated_ranges(self._first[used], self._first[used + 1])
        read[self._row[at]] = read[self._column[at]] = True
        return read

    def between(self, earners: Iterable[int], partners: Iterable[int]) -> "PairRules":
        """Return what these agents, in increasing order, earn from those, in time proportional to the answer."""
        keys = np.add.outer(np.fromiter(earners, np.int64) << 32, np.fromiter(partners, np.int64)).ravel()
        return self._keeping(concatenated_ranges(self._keys.searchsorted(keys), self._keys.searchsorted(keys + 1)))

    def within(self, team: Team) -> "PairRules":
        """Return the rules inside a team, with its members renumbered from 0."""
        inside = self.between(team, team).packed
        members = np.array(team)
        earner = members.searchsorted(inside.earner).astype(np.int32)
        partner = members.searchsorted(inside.partner).astype(np.int32)
        return self._with_links(earner, partner, inside.rule, inside.weight)

    def cut(self, labels: Ints) -> "PairRules":
        """Return the rules among agents that share a label."""
        return self._keeping(labels[self._earner] == labels[self._partner])

    def scaled(self, factor: float) -> "PairRules":
        return replace(self, _weight=factor * self._weight)

    def part(self, sign: int) -> "PairRules":
        """Return the rewards (1) or the penalties (-1) alone, over positive tables. The parts add up to the whole."""
        parts = (
            rule._replace(
                values=np.maximum(side * rule.values, 0),
                weights=sign * np.maximum(sign * side * rule.weights, 0),
            )
            for rule in self
            for side in (1, -1)
        )
        return PairRules.of(self.n_events, parts)

    def split_shared(self, n_agents: int) -> tuple[csr_array | None, "PairRules"]:
        """Return the symmetric table of r_ij + r_ji that most pairs share, and rules for what each pair has beyond it.

        Only the total of a pair's two rewards is kept, not who earns it.
        """
        n_links = n_agents * (n_agents - 1)
        if n_agents < _FEWEST_SHARING or 4 * np.bincount(self._rule).max(initial=0) <= n_links:
            return None, self
        shared, rest = csr_array((self.n_events,) * 2), []
        for rule in self:
            if 4 * len(rule.weights) > n_links:
                weights = np.zeros((n_agents, n_agents))
                weights[rule.earners, rule.partners] = rule.weights
                weights = (weights + weights.T) / 2 if rule.is_symmetric() else weights
                others = ~np.eye(n_agents, dtype=bool)
                common = np.median(weights[others])
                if common and 2 * np.count_nonzero(weights[others] == common) > n_links:
                    shared += common * (rule.table(self.n_events) + rule.table(self.n_events).T)
                    earners, partners = np.nonzero(others)
                    rule = rule._replace(earners=earners, partners=partners, weights=weights[others] - common)
            rest.append(rule)
        return (csr_array(shared), PairRules.of(self.n_events, rest)) if shared.nnz else (None, self)

    def _keeping(self, links: Ints | Bools) -> "PairRules":
        return self._with_links(self._earner[links], self._partner[links], self._rule[links], self._weight[links])

    def _with_links(self, earner: Ints, partner: Ints, rule: Ints, weight: Floats) -> "PairRules":
        tables = self._first, self._row, self._column, self._value
        return PairRules(self.n_events, *tables, earner, partner, rule, weight)

    @derived
    def _keys(self) -> Ints:
        return (self._earner.astype(np.int64) << 32) + self._partner

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("packed", "read_events", "_keys")}


def rules_from_entries(n_events: int, entries: Entries) -> PairRules:
    """Invert `PairRules.entries`."""
    changes = np.flatnonzero(np.diff(entries.earner) | np.diff(entries.partner)) + 1
    pairs = map(Entries._make, zip(*(np.split(column, changes) for column in entries), strict=True))
    rules = (
        PairRule(pair.earner_event, pair.partner_event, pair.value, pair.earner[:1], pair.partner[:1], np.ones(1))
        for pair in pairs
    )
    return PairRules.of(n_events, rules)


def _joined(batches: list[Any], n_indices: int) -> list[Any]:
    """Join batches of some columns of indices and one of numbers. There may be no batch."""
    nothing = (np.empty(0, dtype=np.int32),) * n_indices + (np.empty(0),)
    return [np.concatenate(column) for column in zip(nothing, *batches, strict=True)]


def _nonzero(first: Any, second: Any, values: Any) -> tuple[Ints, Ints, Floats]:
    first, second, values = (column.ravel() for column in np.broadcast_arrays(first, second, values))
    order = np.lexsort((second, first))
    order = order[values[order] != 0]
    return first[order].astype(np.int32), second[order].astype(np.int32), values[order].astype(float)


def _summed(earner: Ints, partner: Ints, rule: Ints, weight: Floats) -> tuple[Ints, Ints, Ints, Floats]:
    """Sort links, and add up those that repeat."""
    order = np.lexsort((rule, partner, earner))
    earner = earner[order]
    partner = partner[order]
    rule = rule[order]
    new = np.flatnonzero(np.diff(earner, prepend=-1) | np.diff(partner, prepend=-1) | np.diff(rule, prepend=-1))
    total = np.add.reduceat(weight[order], new) if len(new) else weight
    kept = new[total != 0]
    return earner[kept], partner[kept], rule[kept], total[total != 0]
