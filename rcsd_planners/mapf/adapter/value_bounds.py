"""The most discounted reward that any controller can expect in a run. docs/guarantees.md has the proof."""

from dataclasses import replace

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.limits import MemorySetting
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.audit import audited_pair_bounds
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.modes import Orders
from rcsd_envs.model.rules import PairRules
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.certificates.upper_bounds import by_prices
from rcsd_planners.harness.bounds import Bounds
from rcsd_planners.planners.baselines import stillest_actions
from rcsd_planners.sizing import estimates
from rcsd_planners.sizing.admission import Admission
from rcsd_planners.sizing.memory_budget import MemoryEstimate

_MOST_TRANSITIONS = 10_000_000  # in the kernels that are made for this bound alone


def value_bound(
    model: FactoredMDP, limit: MemorySetting, steps: int, threads: int, *, solid: bool, if_affordable: bool
) -> float | None:
    """Bound the expected discounted reward of so many steps. That needs the kernels, which a router does without."""
    admission = Admission(model, limit)
    if if_affordable and not _is_affordable(admission):
        return None
    relaxed = _paid_when_blocked(_never_on_one_cell(model)) if solid else model
    # A bound for all time counts what the robots must lose afterwards, which a run is spared.
    least_per_step = sum(model.per_kind(lambda agent: min(0.0, float(agent.reward.max(axis=1).min()))))
    afterwards = model.gamma**steps / (1 - model.gamma)
    bound = by_prices(relaxed, None, threads=threads).bound - afterwards * least_per_step
    if solid or not model.rules.pays:
        return bound
    return min(bound, Bounds(admission, 1).centralized(thorough=False) + afterwards * reward_scale(model))


def _is_affordable(admission: Admission) -> bool:
    shapes = admission.model.shapes
    is_small = sum(agent.n_transitions for agent in shapes.distinct) <= _MOST_TRANSITIONS
    return is_small and admission.memory_budget().fits(MemoryEstimate(sum(estimates.planning_alone(shapes))))


def _never_on_one_cell(model: FactoredMDP) -> FactoredMDP:
    """Return the model without the pair rewards that need two robots on one cell, and with envelopes to match."""
    cell = np.full(model.rules.n_events, -1)
    for agent in model.distinct:
        events, cells = agent.events_and_cells()
        cell[events] = cells
    apart = (rule._replace(values=rule.values * (cell[rule.rows] != cell[rule.columns])) for rule in model.rules)
    rules = PairRules.of(model.rules.n_events, apart)
    _, envelopes = audited_pair_bounds(model.agents, rules, model.metric, None, None)
    return replace(model, rules=rules, envelopes=envelopes)


def _paid_when_blocked(model: FactoredMDP) -> FactoredMDP:
    """A blocked robot stays, and is paid for its move. Return the model in which staying pays that."""

    def paid(agent: Agent) -> Agent | None:
        staying = np.arange(agent.n_states), stillest_actions(agent)
        best = (agent.reward - _paid_for_arriving(agent)).max(axis=1)  # No blocked move is paid for that.
        if (agent.reward[staying] >= best).all():
            return None
        reward = agent.reward.copy()
        reward[staying] = np.maximum(reward[staying], best)
        return agent.with_tables(reward=reward)

    agents = (
        agent if changed is None else replace(changed, name=agent.name, start=agent.start)
        for agent, changed in zip(model.agents, model.per_kind(paid), strict=True)
    )
    return replace(model, agents=tuple(agents))


def _paid_for_arriving(agent: Agent) -> Floats | float:
    if not isinstance(agent.modes, Orders):
        return 0.0
    _, cells, goals = agent.locate(np.arange(agent.n_states)[:, None])
    arrives = (agent.moves.successors[cells[:, 0]] == goals) & (cells != goals)
    return arrives * ((1 - agent.moves.slip) * agent.modes.reward)
