"""A start in which lone agents agree on a step at which to meet. Responses miss it, as none gains by waiting alone.

For a step t, each agent plans as if every other then did what pays the pair most, and earned it nothing at other steps.
That payment is the agent's *hope*, by event. Steps that double are tried first, and then those beside the best.
A step is left out if even that one meeting, added to what the agents earn alone, would not beat the best plan so far.
"""

from collections.abc import Callable

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, lone_teams
from rcsd_planners.bellman.single_agent_solver import values_alone
from rcsd_planners.evaluation.exact import total_value
from rcsd_planners.planners.responses import Response
from rcsd_planners.policies.policy import Policy, independent_policy
from rcsd_planners.runtime.budget import Budget

_SHARE_OF_WORK = 0.06  # of that for a planner's other starts

Respond = Callable[[Team, list[Floats]], Response]


def best_appointment(model: FactoredMDP, respond: Respond, horizon: int, rival: float, work: float) -> Policy | None:
    """Return the plan for the best step, or None if it is not worth responding from.

    The other starts, with so much `work`, have earned `rival`. The search gets a share of that, unless it is ahead.
    """
    if not model.shapes.pays:
        return None
    hopes, budget = _hopes(model), Budget(_SHARE_OF_WORK * work)
    alone = sum(values_alone(agent, model.gamma)[agent.start] for agent in model.agents)
    prize = hopes.max(axis=1).sum() / 2  # Both ends of a pair hope for its payment.
    values: dict[int, float] = {}
    plans: dict[int, Policy] = {}

    def goes_on() -> bool:
        return budget.lasts or max(values.values(), default=rival) > rival

    def try_step(step: int) -> None:
        could_win = alone + model.gamma**step * prize > max([rival, *values.values()])
        if step in values or not 0 < step < horizon or not could_win:
            return
        responses = []
        for team, hope in zip(lone_teams(model.n_agents), hopes, strict=True):
            if not goes_on():
                return
            bonus = np.zeros((len(hope), step + 2))
            bonus[:, step] = hope
            responses.append(respond(team, [bonus]))
            budget.charge(responses[-1].work)
        values[step] = total_value(model, [response.marginals for response in responses])
        plans[step] = independent_policy(model, (response.strategy for response in responses))

    def best_step() -> int:
        return max(values, key=values.__getitem__, default=0)

    for power in range(1, horizon.bit_length()):
        try_step(2**power)
    stride = best_step() // 2
    while stride:
        middle = best_step()
        try_step(middle - stride)
        try_step(middle + stride)
        stride //= 2
    return plans[best_step()] if values and goes_on() else None


def _hopes(model: FactoredMDP) -> Floats:
    """Return (agents, events). Each rule counts at its own best, for the earner and for the partner."""
    n_events = model.rules.n_events
    hopes = np.zeros((model.n_agents, n_events))
    for rule in model.rules:
        for way in (rule, rule.transposed()):
            table = way.table(n_events)
            for sign in (1, -1):
                weights = np.bincount(way.earners, (sign * way.weights).clip(min=0), model.n_agents)
                earners = np.flatnonzero(weights)
                hopes[earners] += np.outer(weights[earners], (sign * table).max(axis=1).toarray())
    return hopes
