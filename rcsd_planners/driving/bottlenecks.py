"""Tolls on the cells that limit a fleet's throughput. Any tolls give a valid bound, so this search proves nothing.

With a step on a cell costing 1 + w, the fleet has (robots + sum of w) to spend in each step, since a cell holds one
robot. The search raises w where the legs that this pays for would put more than one robot on a cell.
"""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.driving.legs import Legs
from rcsd_planners.progress import track

_MOST_ROUNDS = 60
_MOST_WORK = 30_000_000  # cells times goals, over all rounds
_FEWEST_ROUNDS = 20
_LEAST_EXCESS = 0.05  # A step is scaled to the most crowded cell's excess, or to this.
_MEMORY = 0.7  # of the earlier rounds' occupancy, since cheapest routes all jump at once
_WORTHWHILE = 0.01  # of the throughput


class _Spending(NamedTuple):
    """Each kind's legs a step, and the stops that one more unit to spend would buy."""

    rates: Floats
    price: float


@remembered
def cell_tolls(model: FactoredMDP) -> Floats:
    """Return a toll for each cell, in stops for each step on it. All are 0 unless they promise a tighter bound."""
    legs = Legs(model)
    n_cells, n_actions = legs.landing.shape
    best_tolls, surcharge, crowding, mean_load = np.zeros((4, n_cells))
    if not len(legs.goals):
        return best_tolls
    least = (1 - _WORTHWHILE) * (legs.n_robots / legs.free_steps).sum()
    n_rounds = int(np.clip(_MOST_WORK // (n_cells * len(legs.goals)), _FEWEST_ROUNDS, _MOST_ROUNDS))
    mean_throughput = 0.0
    for done in track(range(n_rounds), "finding bottlenecks"):
        costs = np.repeat(1 + surcharge[:, None], n_actions, axis=1)
        distances = legs.distances(costs)
        rates, price = _spend(legs, legs.mean_costs(costs, distances), legs.n_robots.sum() + surcharge.sum())
        if rates.sum() < least:
            least, best_tolls = rates.sum(), price * surcharge

        occupancy = legs.occupancy(costs, distances, rates)
        mean_load += (occupancy - mean_load) * 2 / (done + 2)
        mean_throughput += (rates.sum() - mean_throughput) * 2 / (done + 2)
        if mean_throughput / max(1.0, mean_load.max()) >= least:
            break  # This traffic fits the floor, so no tolls can do better.
        crowding += (occupancy - crowding) * (1 - _MEMORY if done else 1)
        growth = np.exp((crowding - 1) / max(crowding.max() - 1, _LEAST_EXCESS) / np.sqrt(1 + done))
        surcharge = ((1 + surcharge) * growth - 1).clip(0)
    return best_tolls


def _spend(legs: Legs, leg_costs: Floats, budget: float) -> _Spending:
    """Buy the cheapest legs first, and of no kind more than it could make on an empty floor."""
    order = leg_costs.argsort()
    wanted = (legs.n_robots / legs.free_steps * leg_costs)[order]
    spent = np.empty(len(order))
    spent[order] = (budget - (wanted.cumsum() - wanted)).clip(0, wanted)
    return _Spending(spent / leg_costs, 1 / leg_costs[spent > 0].max())
