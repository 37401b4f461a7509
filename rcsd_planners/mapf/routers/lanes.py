"""One-way lanes: the guidance graph whose weights do best in a few short runs."""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.memo import remembered
from rcsd_planners.mapf.episodes import Driver, Outset, Pilot
from rcsd_planners.mapf.legs import Legs
from rcsd_planners.mapf.problem import Problem, Simulator
from rcsd_planners.mapf.routers.giving_way import giving_way
from rcsd_planners.mapf.routers.guidance_graph import Weights, move_costs
from rcsd_planners.runtime.progress import track

TRIAL_STEPS = 500
_CANDIDATES = (Weights(oncoming=1, crowd=0), Weights(oncoming=4, crowd=1), Weights(oncoming=8, crowd=2))
_RAISE = 3  # the factor on the best candidate's weight for oncoming flow
_MOST_RAISES = 3
_TRIAL_ROBOTS = 1200  # over all the episodes of one trial
_MOST_TRIAL_EPISODES = 8
_TRIAL_SEED = 2**64  # apart from those that users run


class _Trial(NamedTuple):
    stops: int
    weights: Weights
    costs: Floats


@remembered
def lane_costs(problem: Problem, *, simulator: Simulator) -> Floats:
    """Return the cost of each move, (cells, actions)."""
    solid = problem.solid_moves is not None
    legs = Legs(problem, solid=solid)
    rates = legs.free_rates(legs.sample(np.random.default_rng(0)))
    if not solid:  # Then no run can choose, and the mildest weights serve.
        return move_costs(problem.floor, legs, rates, _CANDIDATES[0])

    def tried(weights: Weights) -> _Trial:
        costs = move_costs(problem.floor, legs, rates, weights)

        def on_lanes(outset: Outset) -> Pilot:
            settle = giving_way(outset, costs)
            return lambda step, whereabouts, now: settle(now)

        driver = Driver(problem, simulator, on_lanes, n_trial_episodes(problem.n_robots), _TRIAL_SEED, solid=True)
        return _Trial(int(driver.drive(TRIAL_STEPS, "trying lanes").stops.sum()), weights, costs)

    best = max(map(tried, track(_CANDIDATES, "laying lanes")), key=lambda trial: trial.stops)
    for _ in range(_MOST_RAISES):  # Long narrow aisles need more, since their flows are thin.
        raised = tried(best.weights._replace(oncoming=_RAISE * best.weights.oncoming))
        if raised.stops <= best.stops:
            break
        best = raised
    return best.costs


def n_trial_episodes(n_robots: int) -> int:
    return int(np.clip(_TRIAL_ROBOTS // n_robots, 1, _MOST_TRIAL_EPISODES))
