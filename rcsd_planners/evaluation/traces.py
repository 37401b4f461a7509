"""What a team does under a strategy, as far as anyone's rewards can tell."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints, flat_index
from rcsd_envs.limits import describe_count, memory_limit, require_at_most, require_memory
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.bellman.team_tables import TeamTables, reward_scale, team_tables
from rcsd_planners.evaluation.propagation import Behaviour, propagate
from rcsd_planners.policies.strategies import PureStrategy, Strategy

MAX_RANDOM_TRANSITIONS = 10**9
_TAIL_ERROR = 1e-10  # of the whole model's value
_FEW_SAMPLES, _BYTES_PER_SAMPLE = 1_000_000, 72
_MOST_KEPT_SAMPLES = 50_000
_NO_TALLY = np.zeros((0, 0))


@dataclass(frozen=True)
class Trace:
    """A team's own discounted reward, and the chance at each step of each event that pair rewards read.

    A `series` row is (agent * n_events + event, first step, end, place in `samples`). The chance is 0 before the first
    step, and one more sample holds from the end on. None changes after `steps`. Holding them changes the value of the
    whole model by `error` at most.
    """

    value: float
    series: Ints
    samples: Floats
    steps: int
    error: float
    used_exceptions: Bools


def trace_of(model: FactoredMDP, team: Team, strategy: Strategy) -> Trace:
    """Return a team's trace, computed once for as long as the model and the strategy live, unless it is large."""
    known = _known_traces(model)(strategy)
    trace = known.get(team) or follow(model, team, strategy)
    if len(trace.samples) <= _MOST_KEPT_SAMPLES:
        known[team] = trace
    return trace


def follow(
    model: FactoredMDP,
    team: Team,
    strategy: Strategy,
    tables: TeamTables | None = None,
    *,
    drift: float | None = None,
    tally: Floats = _NO_TALLY,
) -> Trace:
    """Compute a team's trace. `drift` and `tally` are `propagate`'s; by default, the trace is exact."""
    n_states, n_events = [model.n_states[i] for i in team], model.rules.n_events
    what = f"evaluating a team with {describe_count(math.prod(n_states))} states"
    way_out = "use a smaller capacity, or rollouts"
    require_memory(what, 56 * math.prod(n_states), way_out)
    tables = team_tables(model.restrict(team)) if tables is None else tables
    read = _read_events(model)
    events = [model.agents[i].row_events() for i in team]
    column = np.concatenate(
        [np.where(read[own], own + k * n_events, -1) for k, own in enumerate(events)], dtype=np.int64
    )
    behaviour = _behaviour(model, team, strategy, way_out)
    start = flat_index([model.start[i] for i in team], n_states)
    drift = _TAIL_ERROR / (2 * reward_scale(model) or 1) if drift is None else drift
    used, room = np.zeros(len(behaviour.exceptions), dtype=bool), _FEW_SAMPLES
    while True:
        tally[:] = 0
        found = propagate(tables, behaviour, column, len(team) * n_events, start, model.gamma, drift, room, used, tally)
        if found.steps >= 0:
            break
        require_memory(f"{what} for as long as it matters", 2 * _BYTES_PER_SAMPLE * room, "use a smaller gamma")
        room = max(2 * room, memory_limit() // _BYTES_PER_SAMPLE)
    member, event = np.divmod(found.series[:, 0], n_events)
    found.series[:, 0] = np.array(team)[member] * n_events + event
    error = found.drift * sum(_stakes(model)[i] for i in team)
    return Trace(found.value, found.series, found.samples, found.steps, error, used)


@remembered
def _read_events(model: FactoredMDP) -> Bools:
    return model.rules.read_events()


def _behaviour(model: FactoredMDP, team: Team, strategy: Strategy, way_out: str) -> Behaviour:
    if isinstance(strategy, PureStrategy):
        return Behaviour(strategy.actions.astype(np.int32), strategy.exceptions.copy(), np.empty((0, 0)), False)
    kernels = [model.agents[i].kernel for i in team]
    transitions = math.prod(k.nnz if strategy.correlated else min(k.nnz, k.shape[1] ** 2) for k in kernels)
    if transitions > MAX_RANDOM_TRANSITIONS and not strategy.correlated:
        transitions = math.prod(_distinct_moves(k.tocoo()) for k in kernels)
    require_at_most("transitions per step of a randomized team", transitions, MAX_RANDOM_TRANSITIONS, way_out)
    return Behaviour(
        np.empty(0, np.int32), np.empty((0, 3), np.int64), strategy.probabilities.copy(), strategy.correlated
    )


def _distinct_moves(kernel: Any) -> int:
    rows, states = kernel.shape
    return len(np.unique(kernel.row.astype(np.int64) // (rows // states) * states + kernel.col))


@remembered
def _stakes(model: FactoredMDP) -> list[float]:
    """Return, for each agent, the most reward per step that depends on it."""
    local = [agent.largest_reward for agent in model.agents]
    return (local + model.envelopes.sum(axis=0) + model.envelopes.sum(axis=1)).tolist()


@remembered
def _known_traces(model: FactoredMDP) -> Callable[[Strategy], dict[Team, Trace]]:
    return remembered(lambda strategy: {})
