"""An upper bound on the centralized optimum: the least of the forms that its size allows. Ours, not the paper's.

Forms and effort are chosen by size, never by the clock, so that the bound is the same on any machine.
"""

import math
import time
from dataclasses import replace

import numpy as np

from rcsd_envs.arrays import EPSILON
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.validation import real_number
from rcsd_planners.bellman.iteration import ceiling_of, is_solvable, solving_work
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.certificates.occupancy import Relaxation, relax
from rcsd_planners.certificates.prices import Market, Priced
from rcsd_planners.certificates.reachability import affinity
from rcsd_planners.progress import track

_MOST_DIRECT_WORK, _MOST_PAIR_WORK, _PAIR_OVERHEAD = 3e8, 3e8, 10**6  # in the unit of `solving_work`
_MAX_FLOW_ENTRIES, _MAX_MEETING_SIZE = 100_000, 60_000
_QUICK_WORK, _THOROUGH_WORK = 5e8, 2e10  # multiply-adds spent on prices


def upper_bound(model: FactoredMDP, time_limit: float | None = None, *, thorough: bool = True) -> float:
    """Return a number that is never below the centralized optimum. A time limit, in seconds, can only loosen it.

    Without `thorough`, it takes about as long as a plan by value iteration does.
    """
    if solving_work(model) <= _MOST_DIRECT_WORK and is_solvable(model):
        return ceiling_of(model)
    if time_limit is None:
        return min(_quick_bound(model), _thorough_bound(model)) if thorough else _quick_bound(model)
    deadline = time.monotonic() + real_number("time_limit", time_limit, 0)
    relaxation = _by_program(model, time_limit)
    bounds = [math.inf if relaxation is None else relaxation.bound]
    if thorough or relaxation is None:
        bounds.append(_by_prices(model, _THOROUGH_WORK if thorough else _QUICK_WORK, deadline).bound)
    return min(*bounds, by_pairs(model, deadline) if thorough and _pairs_are_quick(model) else math.inf)


@remembered
def relaxation_of(model: FactoredMDP) -> Relaxation | None:
    return _by_program(model, math.inf)


@remembered
def prices_of(model: FactoredMDP) -> Priced:
    return _by_prices(model, _THOROUGH_WORK, math.inf)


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


@remembered
def _quick_bound(model: FactoredMDP) -> float:
    relaxation = relaxation_of(model)
    if relaxation is None:
        return _by_prices(model, _QUICK_WORK, math.inf).bound
    alone = math.fsum(ceiling_of(model.restrict((agent,))) for agent in range(model.n_agents))
    return min(relaxation.bound, _with_affinities(model, alone))


@remembered
def _thorough_bound(model: FactoredMDP) -> float:
    return min(prices_of(model).bound, by_pairs(model) if _pairs_are_quick(model) else math.inf)


def _by_prices(model: FactoredMDP, work: float, deadline: float) -> Priced:
    market = Market(model)
    granted = _with_affinities(model, market.alone())
    priced = market.search(work, deadline)
    return replace(priced, bound=min(priced.bound, granted))


def _with_affinities(model: FactoredMDP, alone: float) -> float:
    """Grant every pair the most that the paper's certificate allows it."""
    granted = float(affinity(model).sum()) / 2
    return alone + granted + 64 * EPSILON * (abs(alone) + granted)


def _by_program(model: FactoredMDP, time_limit: float) -> Relaxation | None:
    entries = [agent.kernel.nnz for agent in model.agents]
    if sum(entries) + model.rules.count_entries() > _MAX_MEETING_SIZE:
        return None
    pair_flows = sum(entries[i] * entries[j] for i, j in model.rules.pairs()) <= _MAX_FLOW_ENTRIES
    return relax(model, pair_flows=pair_flows, time_limit=time_limit)


def _pairs_are_quick(model: FactoredMDP) -> bool:
    rows = np.array([agent.reward.size for agent in model.agents], dtype=float)
    work = np.outer(rows, rows) / (1 - model.gamma) + _PAIR_OVERHEAD
    return bool(np.triu(work * (model.envelopes + model.envelopes.T > 0), 1).sum() <= _MOST_PAIR_WORK)
