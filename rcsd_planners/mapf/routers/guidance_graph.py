"""A guidance graph: a cost for each move, under which a fleet's cheapest routes form one-way lanes.

It is best response to the fleet's own mean flow f, by moves. The move from u to v costs

    1 + oncoming * f(v to u) + crowd * (all flow out of v)^2.

Each round sends the fleet along the cheapest routes, and mixes that flow into the mean. The weights are chosen by
trial, in `lanes.py`.
"""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.model.scenes import OPPOSITE, STEPS, Scene
from rcsd_planners.mapf.legs import Legs

_ROUNDS = 12
_FIRST_BIAS = 0.2  # one way along alternate rows and columns, without which both ways would tie for ever


class Weights(NamedTuple):
    """What a move pays for the flow that comes the other way, and for the square of the flow out of its end."""

    oncoming: float
    crowd: float


def move_costs(scene: Scene, legs: Legs, rates: Floats, weights: Weights) -> Floats:
    """Return the costs, (cells, actions), for a fleet whose kinds start so many legs a step."""
    beside = scene.neighbours
    y, x = np.nonzero(scene.free)
    favoured = np.outer(1 - 2 * (y % 2), STEPS[:, 0]) + np.outer(1 - 2 * (x % 2), STEPS[:, 1])
    costs = 1 + _FIRST_BIAS * (favoured < 0)
    moves = beside != beside[:, :1]
    mean_flow = np.zeros(costs.shape)
    rng = np.random.default_rng(0)
    for done in range(_ROUNDS):
        mean_flow += (legs.flow(costs, rates, legs.sample(rng)) - mean_flow) / (done / 2 + 1.5 if done else 1)
        oncoming = mean_flow[beside, OPPOSITE] * moves
        costs = 1 + weights.oncoming * oncoming + weights.crowd * mean_flow.sum(axis=1)[beside] ** 2
    return costs
