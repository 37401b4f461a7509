"""Measure what a model's tables really do, and hold the declared bounds against it.

A declared bound that is too small would void every certificate, so each complaint gives the place and both numbers.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints, offsets
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.metrics import Metric
from rcsd_envs.model.parts import Agent, PairTerms
from rcsd_envs.validation import finite_array

ROW_SUM_TOLERANCE = 1e-9
_ROUNDING = 1e-12  # A bound short by this share is raised to the measured one instead of refused.


def audit_agent(index: int, agent: Agent, metric: Metric, dimensions: int) -> None:
    """Check one agent's kernel, rewards, positions, start and controllers."""
    states, actions, kernel = agent.n_states, agent.n_actions, agent.kernel
    if kernel.shape != (states * actions, states):
        raise RcsdError(f"agent {index}: a kernel of shape {kernel.shape} does not fit rewards of {agent.reward.shape}")
    if agent.positions.shape != (states, dimensions):
        raise RcsdError(f"agent {index}: positions have shape {agent.positions.shape}, not {(states, dimensions)}")
    if not 0 <= agent.start < states:
        raise RcsdError(f"agent {index}: the start {agent.start} is not one of its states, 0 to {states - 1}")
    for entry in np.flatnonzero(~(np.isfinite(kernel.data) & (kernel.data >= 0)))[:1]:
        place = _place(index, agent, kernel.indptr.searchsorted(entry, side="right") - 1)
        raise RcsdError(f"{place}: the probability {kernel.data[entry]} is not a finite number from 0 to 1")
    sums = kernel @ np.ones(states)
    for row in np.flatnonzero(np.abs(sums - 1) > ROW_SUM_TOLERANCE)[:1]:
        raise RcsdError(f"{_place(index, agent, row)}: the transition probabilities sum to {sums[row]:.12g}, not 1")
    for row in np.flatnonzero(~np.isfinite(agent.reward))[:1]:
        raise RcsdError(f"{_place(index, agent, row)}: the local reward {agent.reward.flat[row]} is not finite")
    metric.check_positions(f"agent {index}'s positions", finite_array(f"agent {index}'s positions", agent.positions))
    library = agent.controllers
    if library is not None and not (
        library.ndim == 2 and library.size and library.shape[1] == states and np.isin(library, range(actions)).all()
    ):
        raise RcsdError(f"agent {index}: controllers must be rows of {states} actions, each from 0 to {actions - 1}")


def audited_speeds(agents: Sequence[Agent], metric: Metric, declared: Any) -> Floats:
    """Return v: the declared speeds if they hold, or the tightest valid ones."""
    speeds = _declared("speeds", declared, (len(agents),))
    for index, agent in enumerate(agents):
        rows = np.repeat(np.arange(agent.reward.size), np.diff(agent.kernel.indptr))
        steps = metric.distance(agent.positions[rows // agent.n_actions], agent.positions[agent.kernel.indices])
        longest = steps.argmax()
        if declared is not None and steps[longest] > speeds[index] * (1 + _ROUNDING):
            raise RcsdError(
                f"{_place(index, agent, rows[longest])}: the move to state {agent.kernel.indices[longest]} "
                f"covers {steps[longest]:.12g}, above the declared speed {speeds[index]:.12g}"
            )
        speeds[index] = max(speeds[index], steps[longest])
    return speeds


def audited_ranges(agents: Sequence[Agent], terms: PairTerms, metric: Metric, declared: Any) -> Floats:
    """Return the symmetric R: the declared ranges if they hold, or the tightest valid ones."""
    ranges = _declared("ranges", declared, (len(agents),) * 2)
    for i, j in np.argwhere(ranges != ranges.T)[:1]:
        raise RcsdError(f"ranges must be symmetric, but pair ({i}, {j}) has {ranges[i, j]} and {ranges[j, i]}")
    positions = np.concatenate([agent.positions for agent in agents])
    first_state = offsets([agent.n_states for agent in agents])
    per_state = np.array([agent.n_events // agent.n_states for agent in agents])

    def where(who: Ints, events: Ints) -> Floats:
        return positions[first_state[who] + events // per_state[who]]

    apart = metric.distance(where(terms.earner, terms.earner_event), where(terms.partner, terms.partner_event))
    _cover(
        ranges, apart, agents, terms, None if declared is None else "a reward is paid at distance {}, above the range"
    )
    return np.maximum(ranges, ranges.T)


def audited_envelopes(agents: Sequence[Agent], terms: PairTerms, declared: Any) -> Floats:
    """Return the ordered b: the declared envelopes if they hold, or the tightest valid ones."""
    for term in np.flatnonzero(~np.isfinite(terms.value))[:1]:
        raise RcsdError(f"{_pair_place(agents, terms, term)}: the pair reward {terms.value[term]} is not finite")
    envelopes = _declared("envelopes", declared, (len(agents),) * 2)
    complaint = None if declared is None else "the reward has size {}, above the envelope"
    _cover(envelopes, np.abs(terms.value), agents, terms, complaint)
    return envelopes


def _cover(bounds: Floats, measured: Floats, agents: Sequence[Agent], terms: PairTerms, complaint: str | None) -> None:
    """Raise each pair's bound to what its terms measure; with a complaint, refuse a real shortfall instead."""
    claimed = bounds[terms.earner, terms.partner]
    if complaint and (short := measured > claimed * (1 + _ROUNDING)).any():
        term = np.where(short, measured - claimed, -1).argmax()
        cause = complaint.format(f"{measured[term]:.12g}")
        raise RcsdError(f"{_pair_place(agents, terms, term)}: {cause} declared, {claimed[term]:.12g}")
    np.maximum.at(bounds, (terms.earner, terms.partner), measured)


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


def _pair_place(agents: Sequence[Agent], terms: PairTerms, term: Any) -> str:
    i, j = terms.earner[term], terms.partner[term]
    own, other = agents[i].state_of_event(terms.earner_event[term]), agents[j].state_of_event(terms.partner_event[term])
    return f"pair ({i}, {j}), states ({own}, {other})"
