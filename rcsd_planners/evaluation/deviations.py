"""What one agent could add to the total by changing only its own policy.

Other teams enter through the mean field, and teammates follow their strategies. That leaves one MDP over the states of
the agent's team, whose rewards change with the step until the others have settled.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import EPSILON, Floats
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams, team_labels
from rcsd_planners.bellman.single_agent_solver import SingleAgentSolver
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.evaluation.chunks import FIELD_NUMBERS, is_isolated, known_marginals
from rcsd_planners.evaluation.exact import total_value
from rcsd_planners.evaluation.linear_values import isolated_marginals
from rcsd_planners.evaluation.marginals import Marginals, OccupancyPropagator, stake
from rcsd_planners.evaluation.mean_field import MeanField
from rcsd_planners.evaluation.one_deviator import best_deviation
from rcsd_planners.policies.policy import Policy
from rcsd_planners.policies.strategies import Strategy
from rcsd_planners.runtime.progress import track

_LATE_WEIGHT = 1e-12  # of the steps after the horizon
_LATE_WEIGHT_OF_LARGE = 1e-7  # of those steps, where the mean field would be large
_PRECISION = 1e-10  # of a deviation's value, relative to the rewards


class Gains(NamedTuple):
    """Each agent's deviation gain, and a bound on the error of any of them."""

    by_agent: tuple[float, ...]
    error: float


def horizon_of(model: FactoredMDP) -> int:
    fine, coarse = (math.ceil(math.log(weight, model.gamma)) for weight in (_LATE_WEIGHT, _LATE_WEIGHT_OF_LARGE))
    return min(fine, max(coarse, FIELD_NUMBERS // model.rules.n_events))


def watched_parts(model: FactoredMDP, policy: Policy, teams: Teams) -> list[Teams]:
    """Return, for each agent, the parts of the policy that are worth watching.

    They are its own part, and those in its team that this one interacts with. The others move independently of all
    that its choices can affect.
    """
    part_of, team_of = team_labels(policy.teams), team_labels(teams)
    meets = (model.envelopes + model.envelopes.T > 0) & (team_of[:, None] == team_of)
    watched = []
    for part in policy.teams:
        partners = np.flatnonzero(meets[list(part)].any(axis=0))
        watched.append(tuple(policy.teams[other] for other in np.unique(part_of[[*part, *partners]])))
    return [watched[part] for part in part_of]


def in_own_numbers(strategies: Mapping[Team, Strategy]) -> tuple[Team, dict[Team, Strategy]]:
    """Return the members of some parts, and the parts' strategies with those members numbered from 0."""
    members = tuple(sorted(member for part in strategies for member in part))
    return members, {tuple(map(members.index, part)): strategy for part, strategy in strategies.items()}


def deviation_gains(model: FactoredMDP, policy: Policy, teams: Teams, most_samples: int) -> Gains:
    """Each agent sees its team's states and the step. One part's marginals may hold `most_samples` numbers."""
    strategies = dict(zip(policy.teams, policy.strategies, strict=True))
    watched = watched_parts(model, policy, teams)
    followed = dict(_follow(model, strategies, most_samples))
    field = MeanField(model, max(marginals.steps for marginals in followed.values()))
    for marginals in followed.values():
        field.put(marginals)
    # A drift in an agent's marginals changes its own rewards and its partners' by at most so much for each unit.
    drifts = np.zeros(model.n_agents)
    for part, marginals in followed.items():
        drifts[list(part)] = marginals.error / (stake(model, part) or 1)

    gains, error = [], 0.0
    for agent, parts in track(list(enumerate(watched)), "deviating"):
        inside = [followed[part] for part in parts]
        members, local = in_own_numbers({part: strategies[part] for part in parts})
        for marginals in inside:
            field.take(marginals)
        seen = [field.seen_by(member) for member in members]
        best, slack = _best_value(model, members, agent, local, seen)
        gains.append(max(0.0, float(best - _present_value(model, field, inside, members, seen))))
        for marginals in inside:
            field.put(marginals)
        at_stake = model.envelopes[list(members)].sum(axis=0) + model.envelopes[:, members].sum(axis=1)
        error = max(error, slack + sum(marginals.error for marginals in inside) + 2 * float(drifts @ at_stake))
    return Gains(tuple(gains), float(error) + 8 * EPSILON * reward_scale(model) / (1 - model.gamma) ** 2)


def _follow(
    model: FactoredMDP, strategies: Mapping[Team, Strategy], most_samples: int
) -> Iterator[tuple[Team, Marginals]]:
    for part, strategy in track(strategies.items(), "following the policy"):
        if known := known_marginals(model)(strategy).get(part):  # from the policy's evaluation
            yield part, known
        elif is_isolated(model, part):
            yield part, isolated_marginals(model, part, strategy)
        else:
            marginals = OccupancyPropagator(model, part, strategy).exactly(None, horizon_of(model), most_samples)
            # A part that has not settled by the horizon may be anywhere afterwards.
            drift = 0.0 if marginals.paused is None else 2 * model.gamma**marginals.steps / (1 - model.gamma)
            yield part, replace(marginals, error=marginals.error + drift * stake(model, part))


def _present_value(
    model: FactoredMDP, field: MeanField, inside: list[Marginals], members: Team, seen: Sequence[Floats]
) -> float:
    """Return what some parts earn among themselves, and with the others, whose mean field their members have `seen`."""
    among = inside[0].value if len(inside) == 1 else total_value(model, inside)
    pulls = zip(members, seen, strict=True)
    return among + sum(field.worth(marginals, member, pull) for member, pull in pulls for marginals in inside)


def _best_value(
    model: FactoredMDP, members: Team, agent: int, strategies: Mapping[Team, Strategy], seen: Sequence[Floats]
) -> tuple[float, float]:
    """Return the most that `_present_value` could be if the agent deviated, and that figure's error."""
    if len(members) == 1:
        plan = SingleAgentSolver(model.agents[agent], model.gamma).solve(seen[0], _PRECISION, late_visits=False)
        return plan.ceiling, plan.slack
    tolerance = _PRECISION * stake(model, members) / (1 - model.gamma)
    return best_deviation(model.restrict(members), members.index(agent), strategies, seen, tolerance)
