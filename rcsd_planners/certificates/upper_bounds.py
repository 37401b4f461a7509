"""An upper bound on the centralized optimum, as tight as the model's size allows. Ours, not the paper's."""

import math
from dataclasses import replace

import numpy as np

from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.validation import real_number
from rcsd_planners.bellman.iteration import solve_exactly
from rcsd_planners.certificates.occupancy import Relaxation, interacting_pairs, relax
from rcsd_planners.certificates.reachability import affinity

_MAX_FLOW_ENTRIES = 100_000
_MAX_MEETING_SIZE = 60_000


def upper_bound(model: FactoredMDP, time_limit: float | None = None) -> float:
    """Return a number that is never below the centralized optimum. A time limit on the solver can only loosen it."""
    if time_limit is None:
        return relaxation_of(model).bound
    return _best_relaxation(model, real_number("time_limit", time_limit, 0)).bound


@remembered
def relaxation_of(model: FactoredMDP) -> Relaxation:
    return _best_relaxation(model, math.inf)


def _best_relaxation(model: FactoredMDP, time_limit: float) -> Relaxation:
    """Choose by size, never by the clock, so that the bound is the same on any machine."""
    entries = [agent.kernel.nnz for agent in model._agents]
    simple = Relaxation(_bound_by_agents(model), None)
    if sum(entries) + len(model._terms) > _MAX_MEETING_SIZE:
        return simple
    pair_flows = sum(entries[i] * entries[j] for i, j in interacting_pairs(model)) <= _MAX_FLOW_ENTRIES
    relaxation = relax(model, pair_flows=pair_flows, time_limit=time_limit)
    return replace(relaxation, bound=min(relaxation.bound, simple.bound))


def _bound_by_agents(model: FactoredMDP) -> float:
    """Let each agent plan alone, with pair rewards either granted in full or paid as if a partner were always there."""
    terms = model._terms.select(model._terms.value > 0)
    alone = hopeful = 0.0
    for i, agent in enumerate(model._agents):
        # Each of the two agents is paid half of the best that r_ij can be in its own event.
        bonus = np.zeros(agent.n_events)
        for own, other, events in (
            (terms.earner, terms.partner, terms.earner_event),
            (terms.partner, terms.earner, terms.partner_event),
        ):
            mine = np.flatnonzero(own == i)
            places, which = np.unique(other[mine].astype(np.int64) * agent.n_events + events[mine], return_inverse=True)
            best = np.zeros(len(places))
            np.maximum.at(best, which, terms.value[mine])
            bonus += np.bincount(places % agent.n_events, best / 2, agent.n_events)
        single = model.restrict((i,))
        alone += _optimum(single)
        paid = replace(agent, reward=agent.reward + bonus.reshape(agent.n_states, -1))
        hopeful += _optimum(replace(single, _agents=(paid,)))
    return min(hopeful, alone + float(affinity(model).sum()) / 2)


def _optimum(single: FactoredMDP) -> float:
    solution = solve_exactly(single)
    return solution.start_value(single) + solution.error
