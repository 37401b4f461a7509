"""The most stops that any controller can expect, in a run and in the long run. docs/guarantees.md has the proof.

Any controller acts on one robot as a policy with memory would act on it alone, one that stays when it is blocked. So
the robots' own bounds add up. On a solid floor, a *toll* on a cell and a *fee* on a stop tighten that sum: a cell
holds one robot, so the fleet pays each at most once a step, and that much can be refunded.

A robot's own bound comes by induction, or from a *budget*: what it can pay, over the least that a leg costs.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import EPSILON, Floats, Ints
from rcsd_envs.memo import remembered
from rcsd_planners.mapf.ceiling.blind_aisles import headways
from rcsd_planners.mapf.ceiling.bottlenecks import Prices, affordable, promising_prices
from rcsd_planners.mapf.ceiling.induction import best_alone
from rcsd_planners.mapf.distances import Graph, distances_between
from rcsd_planners.mapf.legs import Legs
from rcsd_planners.mapf.problem import Problem

_MOST_SWEEPS = 5000
_SETTLED = 1e-12  # of a leg's cost


class StopsBounds(NamedTuple):
    """The most stops that can be expected within each number of steps, by each robot `alone` and by the `fleet`.

    `tolls` are by cell. They are all 0 unless they have lowered the fleet's bound for the whole run.
    """

    alone: Floats
    fleet: Floats
    tolls: Floats


class LongRun(NamedTuple):
    """The most stops a step on an empty floor, and on this one, with the prices that lowered it if any did.

    Those prices also bound a fleet of the same kinds `at_any_size`.
    """

    free_flow: float
    bound: float
    prices: Prices | None = None
    at_any_size: float = math.inf


class _Tariff(NamedTuple):
    """A robot that has paid p can expect at most (p + its `credit`) / its kind's `cost` stops."""

    cost: Floats
    credit: Floats


@remembered
def long_run(problem: Problem, solid: bool) -> LongRun:
    if not problem.has_zones.any():
        return LongRun(0.0, 0.0)
    return _budgets(problem, solid).long_run()


@remembered
def most_stops(problem: Problem, steps: int, solid: bool, *, threads: int) -> StopsBounds:
    """Take the least of the bounds by induction and by budgets, without prices and with each."""
    alone = best_alone(problem, steps, None, solid=solid, threads=threads)
    tolls: Floats = np.zeros(problem.n_nodes)
    if not problem.has_zones.any():
        return StopsBounds(alone, alone.sum(axis=0), tolls)
    budgets, times = _budgets(problem, solid), np.arange(steps + 1)
    alone[budgets.robots] = np.minimum(alone[budgets.robots], budgets.alone(times))
    fleet = unpriced = _sum_upward(alone)
    for prices, tariff in budgets.priced:
        refund = math.fsum(prices.tolls + prices.fees) * times + budgets.last_fees(prices)
        by_induction = _sum_upward(
            np.vstack([best_alone(problem, steps, prices, solid=solid, threads=threads), refund])
        )
        bound = np.minimum(by_induction, budgets.fleet(prices, tariff, alone, times))
        fleet = np.minimum(fleet, bound)
        if not prices.fees.any() and bound[-1] < unpriced[-1]:
            tolls = prices.tolls
    return StopsBounds(alone, fleet, tolls)


@remembered
def _budgets(problem: Problem, solid: bool) -> "_Budgets":
    return _Budgets(problem, solid)


class _Budgets:
    """Bounds from what a leg must cost, and what the fleet can pay. They read every goal, but keep no table of them."""

    def __init__(self, problem: Problem, solid: bool) -> None:
        self._legs = legs = Legs(problem, solid=solid)
        self.robots = np.flatnonzero(problem.has_zones)
        self._kind = legs.kinds.searchsorted(problem.kind_of[self.robots])
        modes, self._cells, goals = (part[self.robots] for part in problem.start)
        self._first_goal = np.where(goals >= 0, legs.first_of_kind[self._kind] + modes, -1)
        nothing = np.zeros(legs.n_cells)
        self._time = self._tariff(Prices(1.0, nothing, nothing))
        self.priced = [(prices, self._tariff(prices)) for prices in (promising_prices(legs) if solid else ())]

    def alone(self, times: Ints) -> Floats:
        """Return each robot's bound for each number of steps. No step makes two stops."""
        return np.minimum(times, (times + self._time.credit[:, None]) / self._time.cost[self._kind, None].clip(EPSILON))

    def fleet(self, prices: Prices, tariff: _Tariff, alone: Floats, times: Ints) -> Floats:
        most = np.zeros((len(tariff.cost), len(times)))
        np.add.at(most, self._kind, alone[self.robots])
        budget = self._per_step(prices) * times + self.last_fees(prices) + tariff.credit.sum()
        return affordable(most.T, tariff.cost, budget).sum(axis=1) * (1 + self._legs.rounding)

    def long_run(self) -> LongRun:
        most = self._legs.n_robots / self._time.cost.clip(1)
        free_flow = float(most.sum() * (1 + self._legs.rounding))
        best = LongRun(free_flow, free_flow)
        for prices, tariff in self.priced:
            bound = float(affordable(most, tariff.cost, self._per_step(prices)).sum() * (1 + self._legs.rounding))
            if bound < best.bound * (1 - _SETTLED):
                is_fixed = not prices.scale and tariff.cost.min() > 0
                best = LongRun(
                    free_flow, bound, prices, self._per_step(prices) / tariff.cost.min() if is_fixed else math.inf
                )
        return best

    def last_fees(self, prices: Prices) -> float:
        """The headway of a cell's last stop may reach past the run's end."""
        longest = np.zeros(self._legs.n_cells)
        np.maximum.at(longest, self._legs.cell, headways(self._legs, surely=True))
        return math.fsum(prices.fees * longest)

    def _per_step(self, prices: Prices) -> float:
        return math.fsum([prices.scale * len(self.robots), *prices.tolls, *prices.fees])

    @functools.cached_property
    def _headways(self) -> Floats:
        return headways(self._legs)

    def _tariff(self, prices: Prices) -> _Tariff:
        legs = self._legs
        costs = legs.costs_of_steps(prices.surcharge)
        after, longest = (prices.scale * cost for cost in legs.costs_after(costs, legs.all_goals()))
        fees = prices.fees[legs.cell] * self._headways if prices.fees.any() else 0
        cost, potential = _least_mean(legs, after + fees)

        # What a robot has ahead of it at the end, at most, less what it had at the start.
        standing = prices.scale * (legs.dwell + 1) * costs[legs.cell, 0]
        ahead = legs.most_by_kind(standing) + legs.most_by_kind(longest + potential)
        at_first = np.where(
            self._first_goal >= 0, prices.scale * self._first_trips(costs) + potential[self._first_goal], 0
        )
        credit = np.maximum(ahead[self._kind] - at_first, 0) + legs.rounding * (ahead[self._kind] + at_first)
        return _Tariff(cost, credit)

    def _first_trips(self, costs: Floats) -> Floats:
        legs, trips = self._legs, np.zeros(len(self.robots))
        for speed, successors in legs.successors_by_speed.items():
            of_speed = legs.speed[self._kind] == speed
            trips[of_speed] = distances_between(
                Graph.of(successors, costs), self._cells[of_speed], legs.cell[self._first_goal[of_speed]]
            )
        return trips * legs.steps_per_move[self._kind]


def _least_mean(legs: Legs, costs: Floats) -> tuple[Floats, Floats]:
    """Return by kind a number C, and by goal a potential u >= 0, with C + u <= costs + the mean of the next goal's u.

    They come from relative value iteration, on which nothing rests: C is the least residual, less its rounding.
    """
    potential = np.zeros(len(costs))
    for _ in range(_MOST_SWEEPS):
        residual = costs + legs.mean_of_next(potential) - potential
        least = legs.least_by_kind(residual)
        if (legs.most_by_kind(residual) - least <= _SETTLED * legs.most_by_kind(costs)).all():
            break
        potential += (residual - least[legs.kind]) / 2
        potential -= legs.least_by_kind(potential)[legs.kind]
    rounding = legs.rounding * (costs + legs.size_of_next(potential) + potential)
    residual = costs + legs.mean_of_next(potential) - potential - rounding
    return legs.least_by_kind(residual).clip(0), potential


def _sum_upward(terms: Floats) -> Floats:
    return terms.sum(axis=0) + (len(terms) + 2) * EPSILON * np.abs(terms).sum(axis=0)
