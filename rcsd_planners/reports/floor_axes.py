"""Tables of cells, drawn on axes in the user's own terms: in metres, or else in the map's cells."""

from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.model.placement import Placement


class FloorAxes:
    """`corner` is the map's cell, [x, y], at which the tables begin."""

    def __init__(self, shape: tuple[int, ...], placement: Placement | None, corner: Any = 0) -> None:
        self._placement = placement if placement and not placement.fault else None
        self._corner = corner
        self._edges = self.located(np.indices([side + 1 for side in shape])[::-1].transpose(1, 2, 0) - 0.5)

    def located(self, cells: Any) -> Floats:
        return self._placement.to_metres(cells + self._corner) if self._placement else cells + self._corner

    def draw(self, axes: Any, table: Any, **style: Any) -> Any:
        image = axes.pcolormesh(*self._edges.transpose(2, 0, 1), table, rasterized=True, **style)
        axes.set_aspect("equal")
        if self._placement:
            axes.set(xlabel="x (m)", ylabel="y (m)")
        else:
            axes.set(xlabel="x", ylabel="y")
            axes.invert_yaxis()
            axes.locator_params(integer=True, min_n_ticks=1)
        return image
