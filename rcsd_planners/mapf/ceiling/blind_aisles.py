"""Blind aisles, and the *headway* of a stop: the least time until the next stop on its cell, by any robot.

Robots keep their order in an aisle of d cells with one way in. So one that has stopped at the tip must come all the
way out, and the next go all the way in. docs/guarantees.md has the proof.
"""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_planners.mapf.legs import Legs

_THROUGH = 2  # the neighbours of a cell that is neither a tip nor a junction


class Aisle(NamedTuple):
    """Its `cells` from the tip outwards, and the junction at its `mouth`."""

    cells: tuple[int, ...]
    mouth: int


def aisle_from(successors: Ints, tip: int) -> Aisle | None:
    """Return the blind aisle that ends on a cell, if one does. A corridor that is closed at both ends is none."""
    cells = [tip]
    ahead = set(successors[tip].tolist()) - {tip}
    while len(ahead) == 1:
        [cell] = ahead
        beside = set(successors[cell].tolist()) - {cell}
        if len(beside) > _THROUGH:
            return Aisle(tuple(cells), cell)
        ahead = beside - {cells[-1]}
        cells.append(cell)
    return None


def headways(legs: Legs, *, surely: bool = False) -> Floats:
    """Return each goal's mean headway. A robot must come out only if its next goal is outside, or else `surely`."""
    headway = 1.0 + legs.dwell
    if (successors := legs.successors_by_speed.get(1)) is None:
        return headway
    is_tip = np.count_nonzero(successors != np.arange(len(successors))[:, None], axis=1) == 1
    can_move = legs.speed[legs.kind] == 1
    for tip in np.unique(legs.cell[is_tip[legs.cell]]).tolist():
        if aisle := aisle_from(successors, tip):
            is_outside = 1.0 * ~np.isin(legs.cell, [*aisle.cells, aisle.mouth])
            must_leave = legs.mean_of_next(is_outside) - legs.rounding * legs.size_of_next(is_outside)
            headway += 2 * len(aisle.cells) * must_leave.clip(surely) * (can_move & (legs.cell == tip))
    return headway
