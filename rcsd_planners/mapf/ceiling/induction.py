"""The most stops that a robot can expect alone in each number of steps, less any tolls and fees.

This is backward induction, with a value for each cell and goal but no table of transitions. With t steps left,

    V_t(cell, goal) = the best move's mean of V_(t-1), less the cell's toll.

A stop adds its reward, and the mean of V over the next goal. Once two steps add nearly the same everywhere, the most
that they add is carried on to the end, which is still a bound.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import EPSILON, Bools, Floats, Ints
from rcsd_envs.compilation import compiled_in_place, first_at_least, subroutine
from rcsd_planners.mapf.ceiling.blind_aisles import headways
from rcsd_planners.mapf.ceiling.bottlenecks import Prices
from rcsd_planners.mapf.legs import Legs
from rcsd_planners.mapf.problem import Problem
from rcsd_planners.runtime.progress import track
from rcsd_planners.runtime.threads import in_parallel

MOST_INDUCTION_STATES = 8_000_000  # of one kind; with more, the ceiling does without induction
_EXACT_WORK = 20_000_000  # states times steps, up to which every step is worked out
_SLACK = 0.005  # stops, by which carrying on may then raise a robot's bound
_MOST_WORK = 12_000_000_000  # for the whole fleet, after which it is carried on whatever the slack
_STEPS_BETWEEN_CHECKS = 10
_GOALS_AT_ONCE = 32  # Small kinds are worked on side by side, as the columns of one table.


class _Goals(NamedTuple):
    """By goal, as in `Legs`. Its draws, from `first_draw` on, each have a stage and a chance per unit of weight."""

    cell: Ints
    weight: Floats
    dwell: Ints
    slip: Floats
    stops_on_arrival: Bools
    reward: Floats
    first_draw: Ints
    stage_drawn: Ints
    chance: Floats
    first_of_stage: Ints


def best_alone(problem: Problem, steps: int, prices: Prices | None, *, solid: bool, threads: int) -> Floats:
    """Return (robots, steps + 1). It is 0 without zones, and infinite for a robot that is not worked out."""
    bounds = np.repeat(np.where(problem.has_zones, np.inf, 0)[:, None], steps + 1, axis=1)
    modes, cells, goals = problem.start
    batches = list(_batches(problem))
    n_modes = sum(len(problem.kinds[number].goals) for batch in batches for number in batch)
    most_steps = _MOST_WORK // max(1, n_modes * problem.n_nodes)

    def bound_batch(kinds: list[int]) -> None:
        legs = Legs(problem, kinds, solid=solid)
        robots = np.flatnonzero(np.isin(problem.kind_of, kinds) & (goals >= 0))
        columns = legs.first_of_kind[legs.kinds.searchsorted(problem.kind_of[robots])] + modes[robots]
        bounds[robots] = _totals(legs, prices, cells[robots], columns, steps, most_steps)

    list(track(in_parallel(bound_batch, batches, min(threads, len(batches))), "bounding the stops", len(batches)))
    return bounds


def _batches(problem: Problem) -> Iterator[list[int]]:
    """Group the kinds that are small enough, by their speed."""
    for speed in sorted({kind.speed for kind in problem.kinds}):
        batch: list[int] = []
        for number, kind in enumerate(problem.kinds):
            if kind.speed != speed or not kind.zones or len(kind.goals) * problem.n_nodes > MOST_INDUCTION_STATES:
                continue
            if batch and sum(len(problem.kinds[k].goals) for k in (*batch, number)) > _GOALS_AT_ONCE:
                yield batch
                batch = []
            batch.append(number)
        if batch:
            yield batch


def _totals(legs: Legs, prices: Prices | None, cells: Ints, columns: Ints, steps: int, most_steps: int) -> Floats:
    """No two later steps add more than the most that the last two added anywhere, so that can be carried on.

    Single steps would never settle on a grid, where routes have a parity.
    """
    [successors], draws = legs.successors_by_speed.values(), legs.draws
    tolls = np.zeros(legs.n_cells) if prices is None else prices.tolls
    reward = np.ones(len(legs.cell)) if prices is None else 1 - prices.fees[legs.cell] * headways(legs)
    goals = _Goals(
        cell=legs.cell,
        weight=legs.weight,
        dwell=legs.dwell,
        slip=legs.slip[legs.kind],
        stops_on_arrival=legs.stops_on_arrival[legs.kind],
        reward=reward,
        first_draw=draws.indptr.astype(np.int64),
        stage_drawn=draws.indices.astype(np.int64),
        chance=draws.data,
        first_of_stage=legs.first_goal,
    )

    values = np.zeros((3, legs.n_cells, len(legs.cell)))  # by the steps left, in turn
    drawn = np.zeros((legs.dwell.max() + 3, len(legs.cell)))  # likewise, as the next goal is about to be drawn
    kept = np.empty(len(legs.cell))
    totals = np.zeros((len(cells), steps + 1))
    may_stop_early = values[0].size * steps > _EXACT_WORK
    for left in range(1, steps + 1):
        _back_up(successors, tolls, goals, left - 1, values[(left - 1) % 3], values[left % 3], drawn, kept)
        totals[:, left] = values[left % 3, cells, columns]
        if may_stop_early and left >= len(drawn) and left % _STEPS_BETWEEN_CHECKS == 0:
            least, most = _added_in_two_steps(legs, values, drawn, left)
            if (most - least).max() * (steps - left) / 2 < _SLACK or left > most_steps:
                further = np.arange(2, steps - left + 2)
                per_two_steps = most[legs.kind[columns], None]
                totals[:, left + 1 :] = totals[:, left - 1 + further % 2] + per_two_steps * (further // 2)
                break
    largest = np.abs(reward).max() + tolls.max()
    return totals + 4 * (2 * len(legs.cell) + 8) * EPSILON * largest * np.arange(steps + 1) ** 2


def _added_in_two_steps(legs: Legs, values: Floats, drawn: Floats, left: int) -> tuple[Floats, Floats]:
    """Return by kind the least and the most, over the robots on their way and those that dwell."""
    older = values[(left - 2) % 3]  # It is not needed again.
    added = np.subtract(values[left % 3], older, out=older)
    latest = np.arange(left - 1, left - len(drawn) + 1, -1)
    dwelling = drawn[latest % len(drawn)] - drawn[(latest - 2) % len(drawn)]
    extremes = np.vstack([added.min(axis=0), added.max(axis=0), np.where(legs.dwell > 0, dwelling, added[0])])
    return legs.least_by_kind(extremes.min(axis=0)), legs.most_by_kind(extremes.max(axis=0))


@compiled_in_place
def _back_up(
    successors: Ints, tolls: Floats, goals: _Goals, left: int, later: Floats, now: Floats, drawn: Floats, kept: Floats
) -> None:
    """Fill the values, (cells, goals), for one step more than the `left` steps of the `later` ones."""
    for goal, cell in enumerate(goals.cell):
        drawn[left % len(drawn), goal] = _mean_of_next(goals, goal, later[cell])
    # Where a stop is made on arrival, the move onto a goal is worth the stop, the dwell and the next draw.
    for goal, cell in enumerate(goals.cell):
        kept[goal], dwell = later[cell, goal], min(goals.dwell[goal], left)
        if goals.stops_on_arrival[goal]:
            later[cell, goal] = goals.reward[goal] - dwell * tolls[cell] + drawn[(left - dwell) % len(drawn), goal]

    for cell in range(len(successors)):
        here, up, down = later[cell], later[successors[cell, 1]], later[successors[cell, 2]]
        west, east, result, toll = later[successors[cell, 3]], later[successors[cell, 4]], now[cell], tolls[cell]
        for goal in range(np.uint64(len(here))):
            best = _larger(here[goal], _larger(_larger(up[goal], down[goal]), _larger(west[goal], east[goal])))
            result[goal] = best + goals.slip[goal] * (here[goal] - best) - toll

    # On its goal, such a robot stays. Any other makes its stop, and moves before it knows the next goal.
    for goal, cell in enumerate(goals.cell):
        if goals.stops_on_arrival[goal]:
            now[cell, goal], later[cell, goal] = later[cell, goal] - tolls[cell], kept[goal]
            continue
        best = staying = drawn[left % len(drawn), goal]
        for target in successors[cell]:
            best = max(best, _mean_of_next(goals, goal, later[target]))
        now[cell, goal] = goals.reward[goal] + best + goals.slip[goal] * (staying - best) - tolls[cell]


@subroutine
def _mean_of_next(goals: _Goals, goal: int, values: Floats) -> float:
    mean = 0.0
    for draw in range(goals.first_draw[goal], goals.first_draw[goal + 1]):
        first, last = goals.first_of_stage[goals.stage_drawn[draw]], goals.first_of_stage[goals.stage_drawn[draw] + 1]
        here = first_at_least(goals.cell, first, last, goals.cell[goal])
        is_barred = last - first > 1 and here < last and goals.cell[here] == goals.cell[goal]
        total = _dot(goals.weight, values, first, here) + _dot(goals.weight, values, here + is_barred, last)
        mean += goals.chance[draw] * total
    return mean


@subroutine
def _dot(weights: Floats, values: Floats, first: int, last: int) -> float:
    """Two sums side by side do not wait for each other."""
    even = odd = 0.0
    for k in range(np.uint64(first), np.uint64(max(last - 1, 0)), np.uint64(2)):
        even += weights[k] * values[k]
        odd += weights[k + np.uint64(1)] * values[k + np.uint64(1)]
    return even + odd + (weights[last - 1] * values[last - 1] if (last - first) % 2 else 0.0)


@subroutine
def _larger(one: float, two: float) -> float:
    """Unlike `max`, which heeds NaN, this compiles to one vector instruction."""
    return one if one > two else two
