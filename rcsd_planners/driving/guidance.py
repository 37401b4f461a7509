"""How far each robot is from where it wants to be, and what each of its moves would add to that."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.parts import Agent
from rcsd_planners.bellman.lone_agents import values_alone
from rcsd_planners.driving.legs import distances_to, next_goals

_TIE = 1e-9


class Guidance(NamedTuple):
    """`to_go` is by state, and `detours` by state and action. A best action's detour is 0.

    With errands, both are in the costs of moves. Otherwise they come from the agent's values alone.
    """

    to_go: Floats
    detours: Floats


def guidance_by_kind(model: FactoredMDP, move_costs: Floats | None = None) -> Iterator[Guidance]:
    """Without `move_costs`, every move costs 1."""
    speeds = dict(zip(model.kinds.tolist(), model.speeds.tolist(), strict=True))
    for kind, agent in enumerate(model.distinct):
        yield _to_goals(model, agent, int(speeds[kind]), move_costs) if agent.has_errands else _by_values(model, agent)


def fleet_guidance(model: FactoredMDP, move_costs: Floats | None) -> Guidance:
    """Return the kinds' tables end to end, as `model.first_states` indexes them."""
    return Guidance(*map(np.concatenate, zip(*guidance_by_kind(model, move_costs), strict=True)))


def _to_goals(model: FactoredMDP, agent: Agent, speed: int, move_costs: Floats | None) -> Guidance:
    assert model.scene is not None and agent.goals is not None
    landing = model.scene.landings(speed)
    costs = np.ones(landing.shape) if move_costs is None else move_costs
    goals = agent.goals[agent.goals >= 0]
    to_go = np.zeros((len(agent.goals), agent.n_cells), dtype=np.float32)
    to_go[: len(goals)] = np.nan_to_num(distances_to(goals, landing, costs), posinf=0)
    totals = to_go[:, landing] + costs.astype(np.float32)
    if agent.orders is None:  # A step that begins on the goal is already the first of the next leg.
        for mode, chances in enumerate(next_goals(agent)[0]):
            totals[mode, goals[mode]] = costs[goals[mode]] + chances @ to_go[:, landing[goals[mode]]]
    totals -= totals.min(axis=2, keepdims=True)
    return Guidance(to_go.ravel(), totals.reshape(agent.reward.shape))


def _by_values(model: FactoredMDP, agent: Agent) -> Guidance:
    """An action's detour is the number of better ones."""
    values = values_alone(agent, model.gamma)
    worth = agent.action_values(values, model.gamma)
    beaten = worth + _TIE * np.abs(worth)
    n_better = sum(rival[:, None] > beaten for rival in worth.T)
    return Guidance(-values.astype(np.float32), np.asarray(n_better, dtype=np.float32))
