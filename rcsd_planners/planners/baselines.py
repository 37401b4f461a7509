"""Planners that do not plan. A result means something only beside what these earn."""

import numpy as np

from rcsd_envs.arrays import Ints
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.plugins.traits import traits
from rcsd_planners.policies.policy import Policy, independent_policy
from rcsd_planners.policies.strategies import PureStrategy


@traits(any_start=True)
def idle(model: FactoredMDP) -> Policy:
    """A baseline: every agent stands still, by the action that is likeliest to keep its position."""
    return independent_policy(
        model, model.per_kind(lambda agent: PureStrategy.of(stillest_actions(agent), (agent.n_actions,)))
    )


@traits(any_start=True)
def random(model: FactoredMDP) -> Policy:
    """A baseline: every agent picks any action with equal chance."""
    return Policy.uniform(model)


def stillest_actions(agent: Agent) -> Ints:
    """Walking into a wall keeps the position too, so ties go to the action that does so in most states."""
    moves = agent.kernel.tocoo()
    stays = np.all([axis[moves.row // agent.n_actions] == axis[moves.col] for axis in agent.positions.T], axis=0)
    chance = np.bincount(moves.row, moves.data * stays, agent.reward.size).reshape(agent.reward.shape).round(9)
    ranked = np.argsort(-chance.sum(axis=0), kind="stable")
    return ranked[chance[:, ranked].argmax(axis=1)]
