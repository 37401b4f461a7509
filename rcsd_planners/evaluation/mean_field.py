"""What each event of an agent earns, given the others' marginals.

Where pairs share a rule, an agent needs only the sum of the others' marginals, passed once through the rule's table.
That sum is the *mean field*. Only what a pair has beyond the shared rules is added pair by pair.
"""

import collections
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.rules import PairRule, PairRules
from rcsd_planners.evaluation.marginals import Marginals
from rcsd_planners.evaluation.pair_sums import spread, weighted_sum

_ANYONE = -1


@dataclass(frozen=True)
class Coupling:
    """A model's rules as the table that all pairs share, with `_ANYONE` for a partner, and the rest."""

    shared: PairRules | None
    rest: PairRules

    @cached_property
    def rest_both_ways(self) -> PairRules:
        return PairRules.of(self.rest.n_events, (way for rule in self.rest for way in (rule, rule.transposed())))

    @cached_property
    def partners(self) -> dict[int, list[int]]:
        """Those with whom each agent has one of the rest."""
        partners: dict[int, list[int]] = collections.defaultdict(list)
        for one, other in self.rest.pairs():
            partners[one].append(other)
            partners[other].append(one)
        return dict(partners)


@remembered
def coupling_of(model: FactoredMDP) -> Coupling:
    table, rest = model.rules.split_shared(model.n_agents)
    if table is None:
        return Coupling(None, rest)
    entries = table.tocoo()
    rule = PairRule(entries.row, entries.col, entries.data, np.arange(model.n_agents), np.array([_ANYONE]), np.ones(1))
    return Coupling(PairRules.of(rest.n_events, [rule]), rest)


class SharedSum:
    """What teams earn from each other by the shared rules, in time proportional to their number."""

    def __init__(self, model: FactoredMDP, steps: int) -> None:
        self._shared = coupling_of(model).shared
        self._mean_field = np.zeros((model.rules.n_events if self._shared else 0, steps + 1))
        self._discounts = model.gamma ** np.arange(steps + 2)
        self.total = 0.0

    def add(self, marginals: Marginals) -> None:
        if self._shared:
            n_events = self._shared.n_events
            self.total += weighted_sum(
                n_events, _ANYONE, marginals.series, marginals.samples, self._mean_field, self._discounts
            )
            spread(self._shared.packed, n_events, _ANYONE, marginals.series, marginals.samples, 1.0, self._mean_field)


def shared_earnings(model: FactoredMDP, by_team: Sequence[Marginals]) -> float:
    if coupling_of(model).shared is None or len(by_team) < 2:
        return 0.0
    everyone = SharedSum(model, max(marginals.steps for marginals in by_team))
    for marginals in by_team:
        everyone.add(marginals)
    return everyone.total


class MeanField:
    """The pull of some teams on everyone else, by event and step. The step `horizon` stands for all later ones."""

    def __init__(self, model: FactoredMDP, horizon: int) -> None:
        self._coupling = coupling_of(model)
        self._n_events = model.rules.n_events
        self._discounts = model.gamma ** np.arange(horizon + 2)
        self._shared = np.zeros((self._n_events, horizon + 1))
        self._turns = itertools.count()
        self._latest: dict[int, tuple[int, Marginals]] = {}  # by agent: the turn at which they were put, and they

    def put(self, marginals: Marginals) -> None:
        """Add a team's marginals, which end at the horizon."""
        self._latest |= dict.fromkeys(self._members(marginals), (next(self._turns), marginals))
        self._spread(self._coupling.shared, _ANYONE, [marginals], 1.0, self._shared)

    def take(self, marginals: Marginals) -> None:
        for member in self._members(marginals):
            del self._latest[member]
        self._spread(self._coupling.shared, _ANYONE, [marginals], -1.0, self._shared)

    def seen_by(self, agent: int) -> Floats:
        """Return what each event of an outside agent is worth at each step, to it and the others together."""
        if not self._coupling.rest:
            return self._shared
        seen = self._shared.copy()
        by_turn = dict(self._latest[other] for other in self._coupling.partners.get(agent, ()) if other in self._latest)
        self._spread(self._coupling.rest_both_ways, agent, map(by_turn.__getitem__, sorted(by_turn)), 1.0, seen)
        return seen

    def worth(self, marginals: Marginals, agent: int, seen: Floats) -> float:
        """Return what an agent's part of some marginals adds to the value through what it has `seen`."""
        return weighted_sum(self._n_events, agent, marginals.series, marginals.samples, seen, self._discounts)

    def worth_by_event(self, marginals: Marginals, agent: int, seen: Floats) -> Floats:
        """Return `worth` for each event apart."""
        worths = np.zeros(self._n_events)
        for k, key in enumerate(marginals.series[:, 0].tolist()):
            worths[key % self._n_events] += self.worth(
                replace(marginals, series=marginals.series[k : k + 1]), agent, seen
            )
        return worths

    def _members(self, marginals: Marginals) -> set[int]:
        """Only the rest of the rules need to know whose marginals these are."""
        return set((marginals.series[:, 0] // self._n_events).tolist()) if self._coupling.rest else set()

    def _spread(
        self, rules: PairRules | None, viewer: int, by_team: Iterable[Marginals], sign: float, into: Floats
    ) -> None:
        if rules:
            for marginals in by_team:
                spread(rules.packed, self._n_events, viewer, marginals.series, marginals.samples, sign, into)
