"""Prices on what limits a fleet's throughput. Any prices give a valid bound, so this search proves nothing.

With a step on a cell costing 1 + w, the fleet has (robots + sum of w) to spend in each step, since a cell holds one
robot. The search raises w where the legs that this pays for would put more than one robot on a cell. A linear program
then adds fees where the stops' headways would not fit into the time.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import Floats
from rcsd_planners.linear_programs import maximize
from rcsd_planners.mapf.ceiling.blind_aisles import headways
from rcsd_planners.mapf.legs import Legs, Targets
from rcsd_planners.runtime.progress import track

_MOST_ROUNDS = 60
_MOST_WORK = 30_000_000  # cells times goals, over all rounds
_FEWEST_ROUNDS = 20
_LEAST_EXCESS = 0.05  # A step is scaled to the most crowded cell's excess, or to this.
_MEMORY = 0.7  # of the earlier rounds' occupancy, since cheapest routes all jump at once
_WORTHWHILE = 0.01  # of the throughput


class Prices(NamedTuple):
    """In stops: a step on a cell costs scale * (1 + surcharge), and a stop there its fee times its headway."""

    scale: float
    surcharge: Floats
    fees: Floats

    @property
    def tolls(self) -> Floats:
        return self.scale * self.surcharge


def promising_prices(legs: Legs) -> list[Prices]:
    """Return tolls alone, and then tolls with fees, each only if it promises a tighter bound."""
    targets = legs.sample(np.random.default_rng(0))
    free_rates = legs.free_rates(targets)
    tolls = _search_tolls(legs, targets, free_rates)
    with_fees = _add_fees(legs, targets, free_rates, tolls.surcharge)
    return [tolls] * bool(tolls.surcharge.any()) + [with_fees] * bool(with_fees.fees.any())


def affordable(most: Floats, costs: Floats, budget: Floats | float) -> Floats:
    """Return how many legs of each kind a budget buys, the cheapest first, and of no kind more than its `most`.

    `most` has the kinds on its last axis, and any other axes are the budget's.
    """
    order = costs.argsort()
    costs = costs[order].clip(np.finfo(float).tiny ** 0.5)
    wanted = most[..., order] * costs
    spent_before = np.cumsum(np.insert(wanted[..., :-1], 0, 0, axis=-1), axis=-1)
    bought = np.empty(most.shape)
    bought[..., order] = (np.expand_dims(budget, -1) - spent_before).clip(0, wanted) / costs
    return bought


def _search_tolls(legs: Legs, targets: Targets, free_rates: Floats) -> Prices:
    surcharge, crowding, mean_load, no_fees = np.zeros((4, legs.n_cells))
    best, least = Prices(0.0, surcharge, no_fees), (1 - _WORTHWHILE) * free_rates.sum()
    n_searched = len(np.unique(legs.cell[targets.goal]))
    mean_throughput = 0.0
    n_rounds = int(np.clip(_MOST_WORK // (legs.n_cells * n_searched), _FEWEST_ROUNDS, _MOST_ROUNDS))
    for done in track(range(n_rounds), "finding bottlenecks"):
        costs = legs.costs_of_steps(surcharge)
        leg_costs = legs.mean_by_kind(legs.costs_after(costs, targets)[0])
        rates = affordable(free_rates, leg_costs, legs.n_robots.sum() + surcharge.sum())
        if rates.sum() < least:  # One more unit to spend would buy the dearest leg.
            least, best = rates.sum(), Prices(1 / leg_costs[rates > 0].max(), surcharge, no_fees)

        occupancy = legs.occupancy(costs, rates, targets)
        mean_load += (occupancy - mean_load) * 2 / (done + 2)
        mean_throughput += (rates.sum() - mean_throughput) * 2 / (done + 2)
        if mean_throughput / max(1.0, mean_load.max()) >= least:
            break  # This traffic fits the floor, so no tolls can do better.
        crowding += (occupancy - crowding) * (1 - _MEMORY if done else 1)
        growth = np.exp((crowding - 1) / max(crowding.max() - 1, _LEAST_EXCESS) / np.sqrt(1 + done))
        surcharge = ((1 + surcharge) * growth - 1).clip(0)
    return best


def _add_fees(legs: Legs, targets: Targets, free_rates: Floats, surcharge: Floats) -> Prices:
    """Find the most legs of each kind that fit the budget and the cells' time. The dual prices are the fees."""
    shape = legs.n_cells, len(free_rates)
    loads = sparse.csr_array((legs.share * headways(legs), (legs.cell, legs.kind)), shape=shape)
    fees = np.zeros(legs.n_cells)
    if not len(overloaded := np.flatnonzero(loads @ free_rates > 1)):
        return Prices(0.0, surcharge, fees)
    # Cells that are loaded alike share one row, and its price.
    rows, row_of, counts = np.unique(
        loads[overloaded].toarray().round(9), axis=0, return_inverse=True, return_counts=True
    )
    budget = legs.n_robots.sum() + surcharge.sum()
    spending = legs.mean_by_kind(legs.costs_after(legs.costs_of_steps(surcharge), targets)[0]) / budget
    matrix = sparse.vstack([sparse.csr_array(np.vstack([spending, rows]) * free_rates), sparse.eye_array(shape[1])])
    limits = np.ones(matrix.shape[0])
    duals = np.abs(maximize(free_rates, matrix, -np.inf * limits, limits).duals)
    fees[overloaded] = (duals[1 : 1 + len(rows)] / counts)[row_of.ravel()]
    return Prices(float(duals[0] / budget), surcharge, fees)
