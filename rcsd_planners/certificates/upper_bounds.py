"""An upper bound on the centralized optimum: the least of the forms that it can afford. Ours, not the paper's."""

import math
import time
import warnings
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import EPSILON, Ints
from rcsd_envs.limits import fits_in_memory, job_holding
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners import allowances
from rcsd_planners.bellman.iteration import ceiling_of, is_solvable, solving_work
from rcsd_planners.bellman.lone_agents import LonePlan, LoneSolver
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.budget import Budget, lesser_effort
from rcsd_planners.certificates.occupancy import Relaxation, relax
from rcsd_planners.certificates.pair_optimal import pairs_fit
from rcsd_planners.certificates.prices import FINE, Market, market_bytes, usual_clock
from rcsd_planners.certificates.reachability import affinity
from rcsd_planners.footprint import resident_bytes
from rcsd_planners.progress import track
from rcsd_planners.threads import in_parallel, n_threads

_WORK_PER_ENTRY = 10_000  # of a linear program, which cannot be cut short to much use
_BYTES_PER_ENTRY = 1000
_FEWEST_TOLL_ROUNDS = 2
_WORTH_THREADS = 500  # states of an agent


class _PricedActions(NamedTuple):
    """A bound, and each agent's actions and exceptions at the prices that gave it."""

    bound: float
    actions: list[tuple[Ints, Ints]]


def centralized_bound(
    model: FactoredMDP, effort: float = 1.0, *, thorough: bool = True, time_limit: float | None = None
) -> float:
    """Return a number that is never below the centralized optimum. A time limit can only loosen it."""
    with job_holding(resident_bytes(model)):
        if is_simply_solved(model, effort):
            return ceiling_of(model)
        if time_limit is not None:
            return _within(time_limit, model, effort, thorough)
        bounds = [_quick_bound(model, effort)]
        if thorough:
            bounds.append(_thorough_bound(model, effort))
        if lesser := lesser_effort(effort):
            bounds.append(centralized_bound(model, lesser, thorough=thorough))
        return min(bounds)


def is_simply_solved(model: FactoredMDP, effort: float) -> bool:
    return Budget(allowances.OPTIMUM_AS_BOUND, effort).affords(solving_work(model)) and is_solvable(model)


@remembered
def relaxation_of(model: FactoredMDP, effort: float = 1.0) -> Relaxation | None:
    return _by_program(model, effort, math.inf)


def priced_actions(model: FactoredMDP, effort: float) -> list[tuple[Ints, Ints]]:
    return _thorough_prices(model, effort).actions


def by_pairs(model: FactoredMDP, deadline: float = math.inf) -> float:
    """Let each pair that interacts plan together, with an equal part of each member's local rewards."""
    pairs = model.rules.pairs()
    counts = np.bincount(np.array(pairs, dtype=int).ravel(), minlength=model.n_agents)
    ceilings = [ceiling_of(model.restrict((agent,))) for agent in np.flatnonzero(counts == 0).tolist()]
    for pair in track(pairs, "bounding pairs"):
        if time.monotonic() >= deadline:
            return math.inf
        own = model.restrict(pair)
        ceilings.append(ceiling_of(own.with_rewards(own.rules, local=1 / counts[list(pair)])))
    return math.fsum(ceilings) + 4 * EPSILON * reward_scale(model) / (1 - model.gamma)


def by_affinities(model: FactoredMDP) -> float:
    """Let each agent plan alone, and grant every pair that can gain the most that the paper's certificate allows it."""
    alone = math.fsum(plan.ceiling for plan in _plans_alone(model))
    granted = float(affinity(model)[model.rules.paying_pairs(model.n_agents)].sum()) / 2
    return alone + granted + 64 * EPSILON * (abs(alone) + granted)


@remembered
def _plans_alone(model: FactoredMDP) -> list[LonePlan]:
    nothing = np.zeros((model.rules.n_events, 1))

    def plan(agent: int) -> LonePlan:
        return LoneSolver(model.agents[agent], model.gamma).solve(nothing, FINE, late_visits=False)

    largest = max(agent.kernel.nnz for agent in model.agents)
    threads = n_threads(200 * largest) if max(model.n_states) >= _WORTH_THREADS else 1
    return list(in_parallel(plan, range(model.n_agents), threads))


@remembered
def _quick_bound(model: FactoredMDP, effort: float) -> float:
    relaxation = relaxation_of(model, effort)
    if relaxation is None:
        return _by_prices(model, Budget(allowances.QUICK_PRICES, effort)).bound
    return min(relaxation.bound, by_affinities(model))


@remembered
def _thorough_bound(model: FactoredMDP, effort: float) -> float:
    bound = _thorough_prices(model, effort).bound
    return min(bound, by_pairs(model)) if pairs_fit(model, Budget(allowances.PAIR_OPTIMA, effort)) else bound


@remembered
def _thorough_prices(model: FactoredMDP, effort: float) -> _PricedActions:
    return _by_prices(model, Budget(allowances.THOROUGH_PRICES, effort))


def _within(time_limit: float, model: FactoredMDP, effort: float, thorough: bool) -> float:
    deadline = time.monotonic() + time_limit
    relaxation = _by_program(model, effort, time_limit)
    bounds = [] if relaxation is None else [relaxation.bound]
    if thorough or relaxation is None:
        allowance = allowances.THOROUGH_PRICES if thorough else allowances.QUICK_PRICES
        bounds.append(_by_prices(model, Budget(allowance, effort), deadline).bound)
    if thorough and pairs_fit(model, Budget(allowances.PAIR_OPTIMA, effort)):
        bounds.append(by_pairs(model, deadline))
    return min(bounds)


def _by_prices(model: FactoredMDP, budget: Budget, deadline: float = math.inf) -> _PricedActions:
    bound = by_affinities(model)
    plans = _plans_alone(model)
    clock = usual_clock(model)
    # Tolls begin at 0, so a few rounds of them alone add nothing to this.
    rounds_of_tolls = _FEWEST_TOLL_ROUNDS * clock * sum(agent.reward.size for agent in model.agents)
    if not budget.affords(rounds_of_tolls) and not model.rules.paying_pairs(model.n_agents).any():
        return _PricedActions(bound, [(plan.actions, plan.exceptions) for plan in plans])
    while clock >= 0 and not fits_in_memory(market_bytes(model, clock)):
        clock = clock // 2 if clock else -1
    if clock < usual_clock(model):
        warnings.warn("the memory limit shortened the prices' clock, so the upper bound may be looser", stacklevel=2)
    if clock >= 0:
        priced = Market(model, clock).search(budget, deadline)
        bound, plans = min(bound, priced.bound), priced.plans
    return _PricedActions(bound, [(plan.actions, plan.exceptions) for plan in plans])


def _by_program(model: FactoredMDP, effort: float, time_limit: float) -> Relaxation | None:
    own = [agent.kernel.nnz for agent in model.agents]
    size = sum(own) + model.rules.count_entries()
    budget = Budget(allowances.MEETING_PROGRAM, effort)
    if not budget.affords(_WORK_PER_ENTRY * size) or not fits_in_memory(_BYTES_PER_ENTRY * size):
        return None
    flows = sum(own[i] * own[j] for i, j in model.rules.pairs())
    with_flows = Budget(allowances.FLOW_PROGRAM, effort)
    pair_flows = with_flows.affords(_WORK_PER_ENTRY * flows) and fits_in_memory(_BYTES_PER_ENTRY * flows)
    return relax(model, pair_flows=pair_flows, time_limit=time_limit, budget=with_flows if pair_flows else budget)
