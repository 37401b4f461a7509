"""What each event of an agent earns, given the others' marginals.

Where pairs share a rule, an agent needs only the sum of the others' marginals, passed once through the rule's table.
That sum is the *field*. Only what a pair has beyond the shared rules is added pair by pair.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rcsd_envs.arrays import Floats, concatenated_ranges, offsets
from rcsd_envs.limits import require_memory
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.rules import PairRule, PairRules
from rcsd_planners.evaluation.pair_sums import spread, weighted_sum
from rcsd_planners.evaluation.traces import Trace

_ANYONE = -1


@dataclass(frozen=True)
class Coupling:
    """A model's rules as the table that all pairs share, with `_ANYONE` for a partner, and the rest."""

    shared: PairRules | None
    rest: PairRules

    @cached_property
    def rest_both_ways(self) -> PairRules:
        return PairRules.of(self.rest.n_events, (way for rule in self.rest for way in (rule, rule.transposed())))


@remembered
def coupling_of(model: FactoredMDP) -> Coupling:
    table, rest = model.rules.split_shared(model.n_agents)
    if table is None:
        return Coupling(None, rest)
    entries = table.tocoo()
    rule = PairRule(entries.row, entries.col, entries.data, np.arange(model.n_agents), np.array([_ANYONE]), np.ones(1))
    return Coupling(PairRules.of(rest.n_events, [rule]), rest)


def shared_earnings(model: FactoredMDP, traces: Sequence[Trace]) -> float:
    """Return what these traces earn from each other by the shared rules, in time proportional to their number."""
    shared = coupling_of(model).shared
    if shared is None or len(traces) < 2:
        return 0.0
    n_events, steps = shared.n_events, max(trace.steps for trace in traces)
    visited = min(n_events, sum(len(trace.series) for trace in traces) * -(-len(shared.packed.row) // n_events))
    require_memory(f"a field over {steps:,} steps", 8 * (steps + 1) * visited, "use a smaller gamma")
    field, discounts, total = np.zeros((n_events, steps + 1)), model.gamma ** np.arange(steps + 2), 0.0
    for trace in traces:
        total += weighted_sum(n_events, _ANYONE, trace.series, trace.samples, field, discounts)
        spread(shared.packed, n_events, _ANYONE, trace.series, trace.samples, 1.0, field)
    return total


class Field:
    """The pull of some traces on everyone else: a row for each step of a clock, and one for all later steps."""

    def __init__(self, model: FactoredMDP, clock: int) -> None:
        self._coupling, self._n_events = coupling_of(model), model.rules.n_events
        require_memory(f"a field over {clock:,} steps", 24 * (clock + 1) * self._n_events, "use a smaller gamma")
        self._discounts = model.gamma ** np.arange(clock + 2)
        self._shared = np.zeros((clock + 1, self._n_events))
        self._traces: dict[int, Trace] = {}

    def put(self, trace: Trace) -> None:
        """Add a trace that is `on_clock`."""
        self._traces[id(trace)] = trace
        self._spread(self._coupling.shared, _ANYONE, [trace], 1.0, self._shared)

    def take(self, trace: Trace) -> None:
        self._spread(self._coupling.shared, _ANYONE, [self._traces.pop(id(trace))], -1.0, self._shared)

    def seen_by(self, agent: int) -> Floats:
        """Return what each event of an agent outside the field is worth at each step, to it and the others together."""
        if not self._coupling.rest:
            return self._shared
        seen = self._shared.copy()
        self._spread(self._coupling.rest_both_ways, agent, self._traces.values(), 1.0, seen)
        return seen

    def worth(self, trace: Trace, agent: int, seen: Floats) -> float:
        """Return what an agent's part of a trace adds to the value through what it has `seen`."""
        return weighted_sum(self._n_events, agent, trace.series, trace.samples, seen.T, self._discounts)

    def worth_by_event(self, trace: Trace, agent: int, seen: Floats) -> Floats:
        """Return `worth` for each event apart."""
        worths = np.zeros(self._n_events)
        for k, key in enumerate(trace.series[:, 0].tolist()):
            worths[key % self._n_events] += self.worth(replace(trace, series=trace.series[k : k + 1]), agent, seen)
        return worths

    def _spread(self, rules: PairRules | None, viewer: int, traces: Iterable[Trace], sign: float, into: Floats) -> None:
        if rules:
            for trace in traces:
                spread(rules.packed, self._n_events, viewer, trace.series, trace.samples, sign, into.T)


def on_clock(trace: Trace, clock: int, gamma: float) -> Trace:
    """Replace a trace's steps from `clock` on by their discounted mean."""
    if trace.steps <= clock or not len(trace.series):
        return replace(trace, steps=min(trace.steps, clock))
    key, begin, end, place = trace.series.T
    late = np.zeros(trace.steps + 1)
    late[clock:] = (1 - gamma) * gamma ** np.arange(trace.steps + 1 - clock)
    weights = late[concatenated_ranges(begin, end + 1)]
    weights[place + end - begin] /= 1 - gamma
    mean = np.add.reduceat(weights * trace.samples, place)
    begin, end = np.minimum(begin, clock), np.minimum(end, clock)
    samples, places = trace.samples[concatenated_ranges(place, place + end - begin + 1)], offsets(end - begin + 1)
    samples[places[1:] - 1] = mean
    return replace(trace, series=np.column_stack([key, begin, end, places[:-1]]), samples=samples, steps=clock)
