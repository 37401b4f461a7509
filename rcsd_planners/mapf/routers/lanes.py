"""One-way lanes for robots with errands: as a guidance graph, and as a plan of the model.

They depend on neither the discount nor the pair rewards.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.solid_floors import solid_floor
from rcsd_envs.errors import RcsdError
from rcsd_envs.memo import remembered
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.modes import Errands
from rcsd_envs.model.scenes import STEPS
from rcsd_envs.model.shapes import Shapes
from rcsd_envs.model.teams import Teams
from rcsd_planners.mapf.adapter import memory
from rcsd_planners.mapf.adapter.fleet import speeds_by_kind, successors_by_speed
from rcsd_planners.mapf.adapter.pilots import on_lanes
from rcsd_planners.mapf.episodes import Driver
from rcsd_planners.mapf.legs import Legs
from rcsd_planners.mapf.routers.guidance import Ways, by_values
from rcsd_planners.mapf.routers.guidance_graph import Weights, move_costs
from rcsd_planners.plugins.traits import traits
from rcsd_planners.policies.policy import Policy, independent_policy
from rcsd_planners.policies.strategies import PureStrategy
from rcsd_planners.runtime.progress import track

_CANDIDATES = (Weights(1, 0), Weights(4, 1), Weights(8, 2))
_RAISE = 3
_MOST_RAISES = 3
_TRIAL_STEPS = 500
_TRIAL_ROBOTS = 1200  # over the episodes of one trial,
_MOST_TRIAL_EPISODES = 8  # or in so many
_TRIAL_SEED = 2**64  # apart from those that users run


class _Trial(NamedTuple):
    stops: int
    weights: Weights
    costs: Floats


def trial_bytes(shapes: Shapes) -> int:
    return int(sum(memory.driving(shapes, _TRIAL_STEPS, _n_trial_episodes(len(shapes.agents)))))


def _planning_bytes(model: FactoredMDP, teams: Teams) -> int:
    return trial_bytes(model.shapes)


@traits(memory=_planning_bytes)
def lanes(model: FactoredMDP, teams: Teams) -> Policy:
    """One-way lanes for robots with errands on a solid floor. It needs no discount and no penalties."""
    costs = lane_costs(model)
    speeds = speeds_by_kind(model)
    moves = successors_by_speed(model, speeds, solid=_can_be_solid(model))
    ways = {speed: Ways(successors, costs, 1) for speed, successors in moves.items()}
    actions = (_best_actions(agent, ways[v], model.gamma) for agent, v in zip(model.distinct, speeds, strict=True))
    strategies = [PureStrategy.of(table, (len(STEPS),)) for table in actions]
    return replace(independent_policy(model, (strategies[kind] for kind in model.kinds)), move_costs=costs.copy())


@remembered
def lane_costs(model: FactoredMDP) -> Floats:
    """Try a few weights in short runs, and return the guidance graph of the best."""
    if (scene := model.scene) is None or not model.has_errands.any():
        raise RcsdError("'lanes' is for errands, and this model has none; give a capacity and another planner")
    legs = Legs(model, solid=_can_be_solid(model))
    rates = legs.free_rates(legs.sample(np.random.default_rng(0)))
    if not _can_be_solid(model):  # Then no run can choose, and the mildest weights serve.
        return move_costs(scene, legs, rates, _CANDIDATES[0])

    def tried(weights: Weights) -> _Trial:
        costs = move_costs(scene, legs, rates, weights)
        driver = Driver(model, on_lanes(costs), _n_trial_episodes(model.n_agents), _TRIAL_SEED, solid=True)
        return _Trial(int(driver.drive(_TRIAL_STEPS, "trying lanes").stops.sum()), weights, costs)

    best = max(map(tried, track(_CANDIDATES, "laying lanes")), key=lambda trial: trial.stops)
    for _ in range(_MOST_RAISES):  # Long narrow aisles need more, since their flows are thin.
        raised = tried(best.weights._replace(oncoming=_RAISE * best.weights.oncoming))
        if raised.stops <= best.stops:
            break
        best = raised
    return best.costs


def _can_be_solid(model: FactoredMDP) -> bool:
    try:
        solid_floor(model)
    except RcsdError:
        return False
    return True


def _best_actions(agent: Agent, ways: Ways, gamma: float) -> Ints:
    """Return an action for each state. An agent without errands does what is best for it alone."""
    if not agent.has_errands:
        return np.tile(by_values(agent, gamma)[1].argmin(axis=1), len(agent.goals))
    cells = np.arange(agent.n_cells)
    actions = np.tile(ways.costs.argmin(axis=1).astype(np.uint8), (len(agent.goals), 1))
    for mode in np.flatnonzero(agent.goals >= 0).tolist():
        actions[mode] = ways.bearings(cells, np.full(len(cells), agent.goals[mode])).detours.argmin(axis=1)
        if isinstance(agent.modes, Errands):
            actions[mode, agent.goals[mode]] = ways.detours_on_leaving(agent.modes, mode).argmin()
    return actions.ravel()


def _n_trial_episodes(n_robots: int) -> int:
    return int(np.clip(_TRIAL_ROBOTS // n_robots, 1, _MOST_TRIAL_EPISODES))
