"""Where a floor lies in the world."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError


@dataclass(frozen=True)
class Placement:
    """A floor's top left corner and its cells' side in metres, and its turn in radians.

    A map that does not say where it lies has a scale all the same, and `fault` says what it lacks.
    """

    corner: tuple[float, float]
    cell_size: float
    yaw: float
    fault: str | None = None

    def to_cells(self, points: Any) -> Floats:
        """Return how many cells right of the corner, and below it, each point (x, y) lies. Rounding is taken out."""
        return ((np.asarray(points) - self.corner) @ self._axes() / self.cell_size).round(9)

    def to_metres(self, cells: Any) -> Floats:
        """Return the middle of each cell [x, y]."""
        return (self.corner + (np.asarray(cells) + 0.5) * self.cell_size @ self._axes()).round(9)

    def _axes(self) -> Floats:
        """Return the directions right and down, as rows. The matrix is its own inverse."""
        if self.fault:
            raise RcsdError(self.fault)
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return np.array([[cos, sin], [sin, -cos]])
