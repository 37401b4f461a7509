"""An upper bound on the centralized optimum: the least of the forms that it can afford. Ours, not the paper's.

Each form relaxes the pair rewards, so that no joint state is needed. With prices, each agent plans alone, and their
ceilings add up. With the program, one linear program holds all their occupancies. docs/guarantees.md has the proofs.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import EPSILON, Ints
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.bellman.components import ceiling_of
from rcsd_planners.bellman.single_agent_solver import best_alone
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.certificates.occupancy import Relaxation, relax
from rcsd_planners.certificates.prices import Market
from rcsd_planners.certificates.reachability import affinity
from rcsd_planners.runtime.budget import Budget
from rcsd_planners.runtime.job_settings import BoundSettings, Pricing, Program
from rcsd_planners.runtime.progress import track
from rcsd_planners.runtime.threads import in_parallel

_WORTH_THREADS = 500  # states of an agent


class PricedActions(NamedTuple):
    """A bound, and each agent's actions and exceptions at the prices that gave it."""

    bound: float
    actions: list[tuple[Ints, Ints]]


@remembered
def centralized_bound(model: FactoredMDP, settings: BoundSettings, *, threads: int = 1) -> float:
    """Return a number that is never below the centralized optimum."""
    if settings.solves_whole:
        return ceiling_of(model, threads)
    bounds = [by_prices(model, pricing, threads=threads).bound for pricing in (None, *settings.pricings)]
    if settings.program:
        bounds.append(by_program(model, settings.program).bound)
    return min(*bounds, by_pairs(model) if settings.by_pairs else math.inf)


def centralized_bound_within(seconds: float, model: FactoredMDP, settings: BoundSettings, threads: int) -> float:
    """Cut the same searches short, which can only loosen the bound."""
    deadline = time.monotonic() + seconds
    bounds = [centralized_bound(model, BoundSettings(settings.solves_whole), threads=threads)]
    if program := settings.program:
        bounds.append(
            relax(model, pair_flows=program.pair_flows, time_limit=seconds, budget=Budget(program.work)).bound
        )
    bounds += [Market(model, pricing, threads).search(deadline).bound for pricing in settings.pricings[:1]]
    return min(*bounds, by_pairs(model, deadline) if settings.by_pairs else math.inf)


@remembered
def by_program(model: FactoredMDP, program: Program) -> Relaxation:
    return relax(model, pair_flows=program.pair_flows, time_limit=math.inf, budget=Budget(program.work))


@remembered
def by_prices(model: FactoredMDP, pricing: Pricing | None, *, threads: int = 1) -> PricedActions:
    """With no pricing, each agent plans alone, and each pair that can gain is granted its affinity."""
    if pricing:
        priced = Market(model, pricing, threads).search()
        return PricedActions(priced.bound, [(plan.actions, plan.exceptions) for plan in priced.plans])
    threads = min(threads, len(model.distinct)) if max(model.n_states) >= _WORTH_THREADS else 1
    by_kind = list(in_parallel(lambda agent: best_alone(agent, model.gamma), model.distinct, threads))
    ceilings, actions = zip(*(by_kind[kind] for kind in model.kinds), strict=True)
    alone = math.fsum(ceiling[start] for ceiling, start in zip(ceilings, model.start, strict=True))
    granted = float(affinity(model)[model.rules.paying_pairs(model.n_agents)].sum()) / 2
    bound = alone + granted + 64 * EPSILON * (abs(alone) + granted)
    return PricedActions(bound, [(table, np.empty((0, 3), dtype=np.int64)) for table in actions])


def by_pairs(model: FactoredMDP, deadline: float = math.inf) -> float:
    """Let each pair that interacts plan together, with an equal part of each member's local rewards."""
    pairs = model.rules.pairs()
    counts = np.bincount(np.array(pairs, dtype=int).ravel(), minlength=model.n_agents)
    ceilings = [ceiling_of(model.restrict((agent,))) for agent in np.flatnonzero(counts == 0).tolist()]
    for pair in track(pairs, "bounding pairs"):
        if time.monotonic() >= deadline:
            return math.inf
        restricted = model.restrict(pair)
        ceilings.append(ceiling_of(restricted.with_rewards(restricted.rules, local=1 / counts[list(pair)])))
    return math.fsum(ceilings) + 4 * EPSILON * reward_scale(model) / (1 - model.gamma)
