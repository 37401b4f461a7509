"""The floor that a model's agents share, and zones of its cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints, freeze
from rcsd_envs.memo import derived
from rcsd_envs.model.placement import Placement

STEPS = np.array([(0, 0), (0, -1), (0, 1), (-1, 0), (1, 0)])  # A grid's actions: stay, up, down, left, right.
OPPOSITE = np.array([0, 2, 1, 4, 3])
NO_CELLS = np.empty((0, 2), dtype=int)
_NUMBERS_AT_ONCE = 1_000_000


def free_cells(free: Bools) -> Ints:
    """Return the (x, y) of each free cell, in the order of their numbers."""
    return np.argwhere(free)[:, ::-1]


def cell_grid(free: Bools) -> Ints:
    """Return each cell's number by [y, x], and -1 for a wall."""
    return np.where(free, free.cumsum().reshape(free.shape) - 1, -1)


class ReadOnlyArrays:
    """Keeps a record's arrays read-only, after unpickling too."""

    def __post_init__(self) -> None:
        freeze(*vars(self).values())

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


@dataclass(frozen=True, eq=False)
class Scene(ReadOnlyArrays):
    """The floor of a grid or corridor: `free[y, x]`, and the (x, y) of its sites or ports.

    Sites are the waypoint planner's targets; ports are only drawn. A task file names its sites, and may give its places
    `in_metres`.
    """

    free: Bools
    sites: Ints
    ports: Ints
    default_observation: str = "one_hot"
    site_names: tuple[str, ...] = ()
    placement: Placement | None = None
    in_metres: bool = False

    @derived
    def neighbours(self) -> Ints:
        """The cell one step away for each free cell and action, or the cell itself at a wall."""
        cells = np.arange(np.count_nonzero(self.free))
        numbers = np.pad(cell_grid(self.free), 1, constant_values=-1)
        y, x = np.nonzero(self.free)
        beside = numbers[y[:, None] + 1 + STEPS[:, 1], x[:, None] + 1 + STEPS[:, 0]]
        return np.where(beside < 0, cells[:, None], beside)

    def successors(self, speed: int) -> Ints:
        """Return where each action ends from each cell: up to `speed` cells straight on, stopping before a wall."""
        successors = np.repeat(self.neighbours[:, :1], len(STEPS), axis=1)
        for _ in range(min(speed, max(self.free.shape))):
            successors = np.take_along_axis(self.neighbours, successors, axis=0)
        return successors

    def cell_numbers(self, places: Ints) -> Ints:
        """Return the number of each free (x, y). Cells count row by row."""
        return np.flatnonzero(self.free).searchsorted(places[:, 1] * self.free.shape[1] + places[:, 0])

    def place_name(self, cell: Any) -> str:
        """Word a cell for a message, with the name of its site if it has one."""
        return self._with_site(cell, "[{}, {}]".format(*map(int, cell)))

    def place_in_units(self, cell: Any) -> str:
        """Word a cell as its task file would. If that has cells, add its middle in metres where the map has a scale."""
        if self.placement is None or self.placement.fault:
            return self.place_name(cell)
        x, y = self.placement.to_metres(cell)
        if self.in_metres:
            return self._with_site(cell, f"[{x:g}, {y:g}] m")
        return f"{self.place_name(cell)} ({x:g}, {y:g} in metres)"

    def _with_site(self, cell: Any, place: str) -> str:
        name = dict(zip(map(tuple, self.sites.tolist()), self.site_names, strict=False)).get(tuple(map(int, cell)))
        return place if name is None else f"{name!r} at {place}"


@dataclass(frozen=True, eq=False)
class Zone(ReadOnlyArrays):
    """Cells in increasing order, each drawn in proportion to its weight. A robot stays `dwell` more steps at a stop."""

    cells: Ints
    weights: Floats
    dwell: int = 0
    name: str = ""

    def chances(self, cell: int) -> Floats:
        """Return the chance of each goal for a robot on a cell. It is that cell only if there is no other."""
        weights = self.weights * ((self.cells != cell) | (len(self.cells) == 1))
        return weights / weights.sum()

    def weight_open_to(self, cells: Ints) -> Floats:
        """Return the weight of the goals that a robot on each of some cells can draw."""
        place = self.cells.searchsorted(cells).clip(max=len(self.cells) - 1)
        return np.where(self.cells[place] == cells, self.others_weights[place], self.weights.sum())

    @derived
    def others_weights(self) -> Floats:
        """For each cell, the weight of all the others; for a zone's only cell, its own."""
        if len(self.cells) == 1:
            return self.weights
        if not (self.weights % 1).any() and self.weights.sum() < 2**53:
            return self.weights.sum() - self.weights
        # A difference would round otherwise than a sum does, and fingerprints see the last digit.
        pieces = np.array_split(self.cells, 1 + len(self.cells) ** 2 // _NUMBERS_AT_ONCE)
        return np.concatenate([(self.weights * (self.cells != piece[:, None])).sum(axis=1) for piece in pieces])
