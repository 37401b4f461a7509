"""Exchangeable agents: alone, of one kind and with one strategy. They are one chain with several starts."""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Ints
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.evaluation.marginals import Distribution
from rcsd_planners.policies.policy import Policy
from rcsd_planners.policies.strategies import Strategy


class Exchangeable(NamedTuple):
    """Teams that differ only in their starts. A team of several agents is a set by itself."""

    teams: list[Team]
    strategy: Strategy


def exchangeable_sets(model: FactoredMDP, policy: Policy) -> list[Exchangeable]:
    sets: dict[tuple[Team, Strategy], Exchangeable] = {}
    alike = model.shapes.first_alike(policy.teams)
    for team, strategy in zip(policy.teams, policy.strategies, strict=True):
        sets.setdefault((alike[team], strategy), Exchangeable([], strategy)).teams.append(team)
    return list(sets.values())


def spread_over(model: FactoredMDP, teams: list[Team], states: Ints, step: int = 0) -> Distribution:
    """Return the distribution of any one of some like teams, in any one of some joint `states`, (count, agents)."""
    shape = [model.n_states[member] for member in teams[0]]
    flat_states = np.concatenate([np.ravel_multi_index(tuple(states[:, team].T), shape) for team in teams])
    distinct, counts = np.unique(flat_states, return_counts=True)
    return Distribution(step, distinct, counts / len(flat_states))
