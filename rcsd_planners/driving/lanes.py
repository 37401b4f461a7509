"""A planner for solid floors. Moves against the fleet's own mean flow, or into its crowds, cost more, so lanes form.

It is best response to that flow, and reads neither the discount nor the pair rewards.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.envs.solid_floors import solid_floor
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.parts import OPPOSITE, STEPS, Scene
from rcsd_envs.model.teams import Teams
from rcsd_planners.declarations import traits
from rcsd_planners.driving.episodes import Driver
from rcsd_planners.driving.guidance import guidance_by_kind
from rcsd_planners.driving.legs import Legs
from rcsd_planners.policies.policy import Policy, independent_policy
from rcsd_planners.policies.strategies import PureStrategy
from rcsd_planners.progress import track
from rcsd_planners.sizing import estimates


class _Weights(NamedTuple):
    """What a move pays for the flow that comes the other way, and for the square of the flow out of its end."""

    oncoming: float
    crowd: float


class _Trial(NamedTuple):
    stops: int
    weights: _Weights
    policy: Policy


_CANDIDATES = (_Weights(1, 0), _Weights(4, 1), _Weights(8, 2))
_RAISE = 3
_MOST_RAISES = 3
_ROUNDS = 12
_FIRST_BIAS = 0.2  # one way along alternate rows and columns, without which both ways would tie for ever
_TRIAL_STEPS = 500
_TRIAL_ROBOTS = 1200  # over the episodes of one trial,
_MOST_TRIAL_EPISODES = 8  # or in so many
_TRIAL_SEED = 2**64  # apart from those that users run


def _memory(model: FactoredMDP, teams: Teams) -> int:
    return int(sum(estimates.driving(model.shapes, _TRIAL_STEPS * _n_trial_episodes(model))))


@traits(memory=_memory)
def lanes(model: FactoredMDP, teams: Teams) -> Policy:
    """One-way lanes for robots with errands on a solid floor. It needs no discount and no penalties."""
    if (scene := model.scene) is None or not model.has_errands.any():
        raise RcsdError(
            "the planner 'lanes' is for errands, and this model has none; give a capacity and another planner"
        )
    fleets = [Legs(model, int(speed)) for speed in np.unique(model.speeds)]
    fleets = [legs for legs in fleets if len(legs.goals)]
    try:
        solid_floor(model)
    except RcsdError:  # Then no run can choose, and the mildest weights serve.
        return _on_cheapest_routes(model, _move_costs(scene, fleets, _CANDIDATES[0]))

    def tried(weights: _Weights) -> _Trial:
        policy = _on_cheapest_routes(model, _move_costs(scene, fleets, weights))
        driver = Driver(model, policy, _n_trial_episodes(model), _TRIAL_SEED, solid=True, give_way=True)
        return _Trial(int(driver.drive(_TRIAL_STEPS).stops.sum()), weights, policy)

    best = max(map(tried, track(_CANDIDATES, "laying lanes")), key=lambda trial: trial.stops)
    for _ in range(_MOST_RAISES):  # Long narrow aisles need more, since their flows are thin.
        raised = tried(best.weights._replace(oncoming=_RAISE * best.weights.oncoming))
        if raised.stops <= best.stops:
            break
        best = raised
    return best.policy


def _move_costs(scene: Scene, fleets: list[Legs], weights: _Weights) -> Floats:
    beside = scene.neighbours
    y, x = np.nonzero(scene.free)
    favoured = np.outer(1 - 2 * (y % 2), STEPS[:, 0]) + np.outer(1 - 2 * (x % 2), STEPS[:, 1])
    costs = 1 + _FIRST_BIAS * (favoured < 0)
    moves = beside != beside[:, :1]
    mean_flow = np.zeros(costs.shape)
    for done in range(_ROUNDS):
        flow = sum((_flow(legs, costs) for legs in fleets), np.zeros(costs.shape))
        mean_flow += (flow - mean_flow) / (done / 2 + 1.5 if done else 1)
        oncoming = mean_flow[beside, OPPOSITE] * moves
        costs = 1 + weights.oncoming * oncoming + weights.crowd * mean_flow.sum(axis=1)[beside] ** 2
    return costs


def _flow(legs: Legs, costs: Floats) -> Floats:
    """Return how many robots make each move in a step, if they start legs as often as on an empty floor."""
    return legs.flow(costs, legs.distances(costs), legs.n_robots / legs.free_steps)


def _on_cheapest_routes(model: FactoredMDP, costs: Floats) -> Policy:
    """An agent without errands does what is best for it alone."""
    strategies = [PureStrategy.of(own.detours.argmin(axis=1), (len(STEPS),)) for own in guidance_by_kind(model, costs)]
    return replace(independent_policy(model, (strategies[kind] for kind in model.kinds)), move_costs=costs)


def _n_trial_episodes(model: FactoredMDP) -> int:
    return int(np.clip(_TRIAL_ROBOTS // model.n_agents, 1, _MOST_TRIAL_EPISODES))
