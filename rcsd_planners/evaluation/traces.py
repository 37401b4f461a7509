"""What a team does under a rule, as far as anyone's rewards can tell."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints, flat_index, offsets
from rcsd_envs.limits import describe_count, require_at_most, require_memory
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.bellman.team_tables import TeamTables, reward_scale, team_tables
from rcsd_planners.evaluation.propagation import Behaviour, propagate
from rcsd_planners.policies.rules import ActionRule, Rule

MAX_RANDOM_TRANSITIONS = 10**9
_TAIL_ERROR = 1e-10  # of the whole model's value
_FIRST_HORIZON = 512


@dataclass(frozen=True)
class Contacts:
    """The events that some pair reward reads, numbered from 0, and the pair terms over those numbers."""

    count: int
    of_row: Sequence[Ints]
    of_agent: Sequence[Ints]
    earner: Ints
    partner: Ints
    value: Floats

    def of_team(self, team: Team) -> tuple[Ints, Ints]:
        """Return a team's contacts, and for each of its members' rows the index among those, or -1."""
        own, rows = (np.concatenate([table[member] for member in team]) for table in (self.of_agent, self.of_row))
        return own, np.where(rows < 0, -1, own.searchsorted(rows))


@dataclass(frozen=True)
class Trace:
    """A team's own discounted reward, and `marginals[t, k]`, the chance of `contacts[k]`; the last row holds for ever.

    Holding it changes the value of the whole model by `error` at most.
    """

    value: float
    contacts: Ints
    marginals: Floats
    error: float
    used_exceptions: Bools


@remembered
def contacts_of(model: FactoredMDP) -> Contacts:
    agents, terms = model._agents, model._terms
    first_event = offsets([agent.n_events for agent in agents])
    ends = first_event[terms.earner] + terms.earner_event, first_event[terms.partner] + terms.partner_event
    read = np.zeros(first_event[-1], dtype=bool)
    read[ends[0]] = read[ends[1]] = True
    number = np.where(read, read.cumsum() - 1, -1).astype(np.int32)
    by_event = np.split(number, first_event[1:-1])
    of_row = [
        own[agent.event_of_row(np.arange(agent.reward.size))] for own, agent in zip(by_event, agents, strict=True)
    ]
    of_agent = [own[own >= 0] for own in by_event]
    return Contacts(int(read.sum()), of_row, of_agent, number[ends[0]], number[ends[1]], terms.value.copy())


def trace_of(model: FactoredMDP, team: Team, rule: Rule) -> Trace:
    """Return a team's trace, computed once for as long as the model and the rule live."""
    known = _known_traces(model)(rule)
    if team not in known:
        known[team] = follow(model, team, rule, team_tables(model.restrict(team)))
    return known[team]


def follow(model: FactoredMDP, team: Team, rule: Rule, tables: TeamTables) -> Trace:
    """Compute a team's trace, given its tables."""
    n_states = [model.n_states[i] for i in team]
    what = f"evaluating a team with {describe_count(math.prod(n_states))} states"
    way_out = "use a smaller capacity, or rollouts"
    require_memory(what, 56 * math.prod(n_states), way_out)
    own, column = contacts_of(model).of_team(team)
    behaviour = _behaviour(model, team, rule, way_out)
    start = flat_index([model.start[i] for i in team], n_states)
    allowed_drift = _TAIL_ERROR / (2 * reward_scale(model) or 1)
    steps, horizon = -1, _FIRST_HORIZON
    while steps < 0:
        require_memory(f"{what} over {horizon:,} steps", 8 * horizon * (len(own) + 1), "use a smaller gamma")
        marginals, used = np.zeros((horizon, len(own))), np.zeros(len(behaviour.exceptions), dtype=bool)
        steps, value, drift = propagate(tables, behaviour, column, start, model.gamma, allowed_drift, marginals, used)
        horizon *= 8
    seen = marginals[:steps].any(axis=0)
    error = drift * sum(_stakes(model)[i] for i in team)
    return Trace(value, own[seen], marginals[:steps].compress(seen, axis=1), error, used)


def _behaviour(model: FactoredMDP, team: Team, rule: Rule, way_out: str) -> Behaviour:
    if isinstance(rule, ActionRule):
        return Behaviour(rule.actions.astype(np.int32), rule.exceptions.copy(), np.empty((0, 0)), False)
    kernels = [model._agents[i].kernel for i in team]
    transitions = math.prod(k.nnz if rule.correlated else min(k.nnz, k.shape[1] ** 2) for k in kernels)
    if transitions > MAX_RANDOM_TRANSITIONS and not rule.correlated:
        transitions = math.prod(_distinct_moves(k.tocoo()) for k in kernels)
    require_at_most("transitions per step of a randomized team", transitions, MAX_RANDOM_TRANSITIONS, way_out)
    return Behaviour(np.empty(0, np.int32), np.empty((0, 3), np.int64), rule.probabilities.copy(), rule.correlated)


def _distinct_moves(kernel: Any) -> int:
    rows, states = kernel.shape
    return len(np.unique(kernel.row.astype(np.int64) // (rows // states) * states + kernel.col))


@remembered
def _stakes(model: FactoredMDP) -> list[float]:
    """Return, for each agent, the most reward per step that depends on it."""
    local = [np.abs(agent.reward).max() for agent in model._agents]
    return (local + model.envelopes.sum(axis=0) + model.envelopes.sum(axis=1)).tolist()


@remembered
def _known_traces(model: FactoredMDP) -> Callable[[Rule], dict[Team, Trace]]:
    return remembered(lambda rule: {})
