"""What holds a fleet's long run below its free flow, in terms of the floor."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_planners.mapf.ceiling.blind_aisles import aisle_from, headways
from rcsd_planners.mapf.ceiling.bounds import long_run
from rcsd_planners.mapf.legs import Legs
from rcsd_planners.mapf.problem import Problem

Cell = tuple[int, int]
_NOTABLE_PRICE = 0.25  # of the highest
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Limit:
    """The `cells`, [x, y], that set the long run's ceiling, the tightest first.

    A "passage" holds one robot at a time. A "station", or the tip of an "aisle" that is blind from its `mouth` on,
    serves one stop in `headway` steps. If no number of robots can pass the ceiling, a fleet of the same mix needs at
    least `enough_robots` to reach it, and may need many more.
    """

    kind: Literal["aisle", "station", "passage"]
    cells: tuple[Cell, ...]
    headway: float | None = None
    mouth: Cell | None = None
    enough_robots: int | None = None


def limit_of(problem: Problem, *, solid: bool) -> Limit | None:
    ceiling = long_run(problem, solid)
    if ceiling.prices is None:
        return None
    if not ceiling.prices.fees.any():
        return Limit("passage", as_places(problem, dearest(ceiling.prices.tolls)))
    cells = dearest(ceiling.prices.fees)
    legs = Legs(problem, solid=True)
    there = legs.cell == cells[0]
    headway = float(np.average(headways(legs)[there], weights=legs.share[there]))
    is_blind = headway > 1 + np.average(legs.dwell[there], weights=legs.share[there]) + _ROUNDING
    aisle = aisle_from(legs.successors_by_speed[1], int(cells[0])) if is_blind else None
    enough = None
    if ceiling.at_any_size <= ceiling.bound * (1 + _ROUNDING):
        enough = math.ceil(legs.n_robots.sum() * ceiling.bound / ceiling.free_flow - _ROUNDING)
    mouth = as_places(problem, np.array([aisle.mouth]))[0] if aisle else None
    return Limit("aisle" if aisle else "station", as_places(problem, cells), round(headway, 6), mouth, enough)


def dearest(prices: Floats) -> Ints:
    """Return the cells whose prices are notable, the highest first."""
    order = np.argsort(-prices.round(12), kind="stable")
    return order[: np.count_nonzero(prices > _NOTABLE_PRICE * prices.max())]


def as_places(problem: Problem, cells: Ints) -> tuple[Cell, ...]:
    return tuple((x, y) for x, y in problem.places[cells].tolist())
