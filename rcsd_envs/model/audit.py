"""Measure what a model's tables really do, and hold the declared bounds against it.

A declared bound that is too small would void every certificate, so each complaint gives the place and both numbers.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints, first_where, offsets
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.kinds import first_of_each_kind
from rcsd_envs.model.metrics import Metric
from rcsd_envs.model.modes import NO_GOAL
from rcsd_envs.model.rules import PairRule, PairRules
from rcsd_envs.model.scenes import STEPS
from rcsd_envs.model.tables import Tables
from rcsd_envs.validation import finite_array

ROW_SUM_TOLERANCE = 1e-9
_STATES_AT_ONCE = 100_000
_ROUNDING = 1e-12  # A bound short by this share is raised to the measured one instead of refused.


def audit_start(index: int, agent: Agent) -> None:
    if not 0 <= agent.start < agent.n_states:
        raise RcsdError(f"agent {index}: the start {agent.start} is not one of its states, 0 to {agent.n_states - 1}")


def audit_agent(index: int, agent: Agent, metric: Metric, dimensions: int) -> None:
    """Check one agent's moves and controllers."""
    moves, kernel = agent.moves, agent.moves.kernel
    states, actions = moves.reward.shape
    if kernel.shape != (states * actions, states):
        raise RcsdError(f"agent {index}: a kernel of shape {kernel.shape} does not fit rewards of {moves.reward.shape}")
    if moves.positions.shape != (states, dimensions):
        raise RcsdError(f"agent {index}: positions have shape {moves.positions.shape}, not {(states, dimensions)}")
    if found := first_where(~(np.isfinite(kernel.data) & (kernel.data >= 0))):
        (entry,) = found
        place = _place(index, agent, kernel.indptr.searchsorted(entry, side="right") - 1)
        raise RcsdError(f"{place}: the probability {kernel.data[entry]} is not a finite number from 0 to 1")
    sums = kernel @ np.ones(states)
    if found := first_where(np.abs(sums - 1) > ROW_SUM_TOLERANCE):
        (row,) = found
        raise RcsdError(f"{_place(index, agent, row)}: the transition probabilities sum to {sums[row]:.12g}, not 1")
    if found := first_where(~np.isfinite(moves.reward.ravel())):
        (row,) = found
        raise RcsdError(f"{_place(index, agent, row)}: the local reward {moves.reward.flat[row]} is not finite")
    metric.check_positions(f"agent {index}'s positions", finite_array(f"agent {index}'s positions", moves.positions))
    if moves.events.shape != (states * actions if moves.by_action else states,):
        raise RcsdError(f"agent {index}: there must be an event for each {'row' if moves.by_action else 'state'}")
    if agent.modes is not None and not (
        actions == len(STEPS) and NO_GOAL <= agent.goals.min() <= agent.goals.max() < states
    ):
        raise RcsdError(f"agent {index}: its modes' goals do not fit its floor")
    states = agent.n_states
    library = agent.controllers
    if library is not None and not (
        library.ndim == 2 and library.size and library.shape[1] == states and np.isin(library, range(actions)).all()
    ):
        raise RcsdError(f"agent {index}: controllers must be rows of {states} actions, each from 0 to {actions - 1}")


def audited_speeds(agents: Sequence[Agent], metric: Metric, declared: Any) -> Floats:
    """Return v: the declared speeds if they hold, or the tightest valid ones."""
    speeds = _declared("speeds", declared, (len(agents),))
    longest_moves: dict[int, tuple[float, int]] = {}
    for index, (agent, first) in enumerate(zip(agents, first_of_each_kind(agents), strict=True)):
        if index == first:
            longest_moves[first] = max(_longest_moves(agent.moves, metric), key=lambda move: move[0])
        length, entry = longest_moves[first]
        if declared is not None and length > speeds[index] * (1 + _ROUNDING):
            row = agent.moves.kernel.indptr.searchsorted(entry, side="right") - 1
            raise RcsdError(
                f"{_place(index, agent, row)}: the move to state {agent.moves.kernel.indices[entry]} "
                f"covers {length:.12g}, above the declared speed {speeds[index]:.12g}"
            )
        speeds[index] = max(speeds[index], length)
    return speeds


def _longest_moves(moves: Tables, metric: Metric) -> Iterator[tuple[float, int]]:
    """Yield the length and the kernel's entry of the longest move from each run of states."""
    n_states, n_actions = moves.reward.shape
    first_entry = moves.kernel.indptr[::n_actions]
    for low in range(0, n_states, _STATES_AT_ONCE):
        ends = first_entry[low : low + _STATES_AT_ONCE + 1]
        origins = moves.positions[low : low + _STATES_AT_ONCE].repeat(np.diff(ends), axis=0)
        steps = metric.distance(origins, moves.positions.take(moves.kernel.indices[ends[0] : ends[-1]], axis=0))
        yield float(steps.max()), int(ends[0] + steps.argmax())


def audited_pair_bounds(
    agents: Sequence[Agent], rules: PairRules, metric: Metric, ranges: Any, envelopes: Any
) -> tuple[Floats, Floats]:
    """Return the symmetric R and the ordered b: the declared ones if they hold, or the tightest valid ones."""
    shape = (len(agents),) * 2
    claimed_ranges = _declared("ranges", ranges, shape)
    claimed_envelopes = _declared("envelopes", envelopes, shape)
    if found := first_where(claimed_ranges != claimed_ranges.T):
        i, j = found
        both = f"{claimed_ranges[i, j]} and {claimed_ranges[j, i]}"
        raise RcsdError(f"ranges must be symmetric, but pair ({i}, {j}) has {both}")
    places = _EventPlaces(agents, rules.n_events)
    farthest, largest = np.zeros(shape), np.zeros(shape)
    for rule in rules:
        pairs = rule.earners, rule.partners
        farthest[pairs] = np.maximum(farthest[pairs], places.reach(rule, metric))
        largest[pairs] += np.abs(rule.weights) * places.largest(rule)
    for measured, claimed, declared in ((largest, claimed_envelopes, envelopes), (farthest, claimed_ranges, ranges)):
        short = ~np.isfinite(measured) if declared is None else ~(measured <= claimed * (1 + _ROUNDING))
        if found := first_where(short):
            i, j = found
            raise places.complaint(rules, metric, i, j, claimed[i, j], of_range=measured is farthest)
    return np.maximum(claimed_ranges, np.maximum(farthest, farthest.T)), np.maximum(claimed_envelopes, largest)


class _EventPlaces:
    """Where each agent is in each event. A rule is measured once for all its pairs, not once for each.

    Agents that share their arrays of positions and events are of one `kind`, and are looked at once.
    """

    def __init__(self, agents: Sequence[Agent], n_events: int) -> None:
        first_alike: dict[tuple[Any, ...], int] = {}
        alike = [
            first_alike.setdefault(
                (id(a.moves.positions), id(a.moves.events), a.has_calls and a.goals.tobytes()), index
            )
            for index, a in enumerate(agents)
        ]
        firsts, self.kind = np.unique(alike, return_inverse=True)
        self.positions = np.concatenate([agents[index].moves.positions for index in firsts])
        self.first_state = offsets([agents[index].n_cells for index in firsts])
        self.state = np.full((len(firsts), n_events), -1)  # among all kinds' cells; -1 if the event cannot happen
        for kind, index in enumerate(firsts):
            events, cells = agents[index].events_and_cells()
            if not 0 <= events.min() <= events.max() < n_events:
                raise RcsdError(f"agent {index}: an event lies outside the rules' tables")
            states = self.first_state[kind] + cells
            self.state[kind, events] = states
            if (self.positions[self.state[kind, events]] != self.positions[states]).any():
                raise RcsdError(f"agent {index}: one event has two positions")

    def largest(self, rule: PairRule) -> Floats:
        """Return, for each of a rule's pairs, the largest entry in size that its earner can meet."""
        earners, which = np.unique(self.kind[rule.earners], return_inverse=True)
        begins = np.flatnonzero(np.diff(rule.rows, prepend=-1))
        by_row = np.maximum.reduceat(np.abs(rule.values), begins)
        return np.where(self.state[earners[:, None], rule.rows[begins]] >= 0, by_row, 0).max(axis=1)[which]

    def reach(self, rule: PairRule, metric: Metric) -> Floats | float:
        """Return the farthest that a rule pays each of its pairs."""
        earning = self._common(rule.earners, rule.rows)
        other = self._common(rule.partners, rule.columns)
        if earning is not None and other is not None:
            return self._apart(earning, other, metric).max()
        pairs = zip(self.kind[rule.earners], self.kind[rule.partners], strict=True)
        return np.array(
            [self._apart(self.state[i, rule.rows], self.state[j, rule.columns], metric).max() for i, j in pairs]
        )

    def complaint(
        self, rules: PairRules, metric: Metric, i: int, j: int, claimed: float, *, of_range: bool
    ) -> RcsdError:
        table = rules.table(i, j).tocoo()
        earning = self.state[self.kind[i], table.row]
        other = self.state[self.kind[j], table.col]
        measured = self._apart(earning, other, metric) if of_range else np.abs(table.data)
        worst = measured.argmax()
        first_earning, first_other = self.first_state[self.kind[[i, j]]]
        place = f"pair ({i}, {j}), states ({earning[worst] - first_earning}, {other[worst] - first_other})"
        if not np.isfinite(table.data[worst]):
            return RcsdError(f"{place}: the pair reward {table.data[worst]} is not finite")
        cause = (
            "a reward is paid at distance {}, above the range"
            if of_range
            else "the reward has size {}, above the envelope"
        )
        return RcsdError(f"{place}: {cause.format(f'{measured[worst]:.12g}')} declared, {claimed:.12g}")

    def _common(self, agents: Ints, events: Ints) -> Ints | None:
        """Return a state for each event, if these agents agree on where their events are."""
        distinct, which = np.unique(events, return_inverse=True)
        states = self.state[np.unique(self.kind[agents])[:, None], distinct]
        chosen = states.max(axis=0)
        agree = (self.positions[states] == self.positions[chosen]).all(axis=2) | (states < 0)
        return chosen[which] if agree.all() else None

    def _apart(self, earning: Ints, other: Ints, metric: Metric) -> Floats:
        return np.where((earning < 0) | (other < 0), 0, metric.distance(self.positions[earning], self.positions[other]))


def _declared(name: str, declared: Any, shape: tuple[int, ...]) -> Floats:
    bounds = finite_array(name, 0 if declared is None else declared, signed=False)
    if bounds.shape not in ((), shape):
        raise RcsdError(f"{name} must be one number or have shape {shape}, not {bounds.shape}")
    bounds = np.full(shape, bounds)
    if len(shape) == 2:
        np.fill_diagonal(bounds, 0)
    return bounds


def _place(index: int, agent: Agent, row: Any) -> str:
    return f"agent {index}, state {row // agent.n_actions}, action {row % agent.n_actions}"
