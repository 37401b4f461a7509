"""A warning of plans in which a robot never runs an errand that it could."""

import math
import warnings
from collections.abc import Iterator

import numpy as np

from rcsd_envs.arrays import Bools
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.parts import Agent
from rcsd_envs.model.routes import Routes, reached_states
from rcsd_planners.harness.results import Solution
from rcsd_planners.policies.policy import Policy
from rcsd_planners.policies.strategies import PureStrategy


def warn_of_skipped_errands(solution: Solution) -> None:
    """Name the first robot that is sent to a stop and never gets there, and count the others."""
    if solution.regret_bound is None or solution.model.scene is None:
        return  # A floor's or a learner's plan does not claim that skipping is best.
    model, policy = solution.model, solution.policy
    skipped = [(agent, mode) for agent, used in _used_rows(model, policy) for mode in _skipped_modes(agent, used)[:1]]
    # A stop that is out of reach was reported as the model was built.
    causes = [cause for agent, mode in skipped if (cause := _explained(model, agent, mode))]
    if causes:
        more = f"; the same goes for {len(causes) - 1:,} more" if len(causes) > 1 else ""
        warnings.warn(causes[0] + more, stacklevel=3)


def _used_rows(model: FactoredMDP, policy: Policy) -> Iterator[tuple[Agent, Bools]]:
    """Yield each robot with errands, and the actions that it takes in each of its states, at any step."""
    for team, strategy in zip(policy.teams, policy.strategies, strict=True):
        members = [model.agents[member] for member in team]
        if not isinstance(strategy, PureStrategy) or not any(agent.has_errands for agent in members):
            continue
        states = np.concatenate([np.arange(len(strategy.actions)), strategy.exceptions[:, 1]])
        actions = np.concatenate([strategy.actions, strategy.exceptions[:, 2]])
        for agent in reversed(members):
            states, own_states = np.divmod(states, agent.n_states)
            actions, own_actions = np.divmod(actions, agent.n_actions)
            used = np.zeros(agent.reward.shape, dtype=bool)
            used[own_states, own_actions] = True
            if agent.has_errands:
                yield agent, used


def _skipped_modes(agent: Agent, used: Bools) -> list[int]:
    assert agent.goals is not None
    reached = reached_states(agent, used).reshape(len(agent.goals), agent.n_cells)
    return [mode for mode, goal in enumerate(agent.goals) if reached[mode].any() and not reached[mode, goal]]


def _explained(model: FactoredMDP, agent: Agent, mode: int) -> str | None:
    assert agent.goals is not None and model.scene is not None
    goal = agent.goals[mode]
    moves_left = Routes(agent).moves_left(agent.positions[goal])
    if moves_left[goal] != 0:
        return None
    leg = moves_left[agent.goals[mode - 1] if mode else agent.start]
    by_mode = agent.reward.reshape(len(agent.goals), agent.n_cells, agent.n_actions)
    reward = by_mode[mode, goal, 0] - by_mode[:, goal, 0].min()
    move_cost = agent.reward[0, 0] - agent.reward[0, 1]
    worth = model.gamma**leg * reward
    skipped = f"{agent.name!r} is planned never to run its errand to {model.scene.place_name(agent.positions[goal])}"
    if math.isfinite(leg) and worth <= max(move_cost * (1 - model.gamma**leg) / (1 - model.gamma), 1e-9):
        enough = 1 - 1 / (5 * max(leg, 2))
        return (
            f"{skipped}: at gamma = {model.gamma:g}, a reward {leg:.0f} moves away is worth {worth:.2g}, which does "
            f"not pay for the way; raise gamma (to {enough:.4g} or more) or errand_reward, or lower move_cost"
        )
    return (
        f"{skipped}, as its costs outweigh the stop; raise gamma or errand_reward, or lower move_cost or the penalties"
    )
