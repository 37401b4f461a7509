"""Where a policy's agents spend their time, and where its penalties fall."""

import math
from dataclasses import dataclass

import numpy as np

from rcsd_envs.arrays import Floats, offsets
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.evaluation.marginals import OccupancyPropagator
from rcsd_planners.evaluation.mean_field import MeanField
from rcsd_planners.policies.policy import Policy
from rcsd_planners.runtime.progress import track

_LATE_WEIGHT = 1e-3


@dataclass(frozen=True)
class Traffic:
    """For each agent and state: its discounted share of time there, and its half of the pairs' discounted losses."""

    presence: list[Floats]
    losses: list[Floats]


def traffic_horizon(gamma: float) -> int:
    return math.ceil(math.log(_LATE_WEIGHT, gamma))


def traffic_of(model: FactoredMDP, policy: Policy) -> Traffic:
    """Compute from the marginals, not from samples, to about three digits."""
    penalized, gamma = model.with_rewards(model.rules.part(-1)), model.gamma
    horizon = traffic_horizon(gamma)
    mean_field = MeanField(penalized, horizon)
    by_team = {}
    tallies: dict[int, Floats] = {}
    for team, strategy in track(list(zip(policy.teams, policy.strategies, strict=True)), "following the plan"):
        ends = offsets([model.agents[member].reward.size for member in team])
        tally = np.zeros((2, ends[-1]))
        by_team[team] = OccupancyPropagator(penalized, team, strategy).roughly(horizon, _LATE_WEIGHT, tally)
        tallies |= dict(zip(team, np.split(tally, ends[1:-1], axis=1), strict=True))
        mean_field.put(by_team[team])
    presence, losses = {}, {}
    for team, marginals in by_team.items():
        mean_field.take(marginals)
        for member in team:
            agent, (visits, inside) = model.agents[member], tallies[member]
            across = mean_field.worth_by_event(marginals, member, mean_field.seen_by(member)) / 2
            events = agent.row_events()
            # An event has one position, so it does not matter which of its rows takes the loss.
            distinct, rows = np.unique(events, return_index=True)
            inside[rows] += across[distinct]
            presence[member] = (1 - gamma) * visits.reshape(agent.reward.shape).sum(axis=1)
            losses[member] = -inside.reshape(agent.reward.shape).sum(axis=1)
        mean_field.put(marginals)
    return Traffic(*([table[i] for i in range(model.n_agents)] for table in (presence, losses)))
