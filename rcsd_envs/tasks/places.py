"""The places that a task file names, as cells of its floor."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.grid_maps import GridMap
from rcsd_envs.formats.toml_files import Location, TomlFile
from rcsd_envs.model.scenes import free_cells

_MOST_LISTED = 50


class Place(NamedTuple):
    """A cell or a point as it is written, what it is, and where it stands in the file."""

    written: list[float]
    what: str
    where: Location
    may_be_wall: bool = False


class Places:
    """`floor` is `unmasked` without any keep-out zone."""

    def __init__(self, file: TomlFile, floor: GridMap, unmasked: GridMap, *, in_metres: bool) -> None:
        self._file = file
        self._floor = floor
        self._unmasked = unmasked
        self._in_metres = in_metres

    def cell(self, written: list[float]) -> tuple[int, int]:
        x, y = self._floor.cell_at(*written) if self._in_metres else map(int, written)
        return x, y

    def require_free(self, places: Iterable[Place]) -> None:
        """Refuse all the places on which no agent can stand, at once."""
        faults = [(place, fault) for place in places if (fault := self._fault(place))]
        if not faults:
            return
        causes = [f"{place.what}: {fault}" for place, fault in faults[:_MOST_LISTED]]
        if len(faults) > _MOST_LISTED:
            causes.append(f"and {len(faults) - _MOST_LISTED:,} more")
        hint = "a cell is free only if all of it is" if self._in_metres else "cells are [x, y], from 0 at the top left"
        raise self._file.error(faults[0][0].where, "; ".join([*causes, hint]))

    def _fault(self, place: Place) -> str | None:
        written = place.written
        if not self._in_metres and not all(isinstance(number, int) for number in written):
            return 'a cell is two whole numbers; for metres, set units = "metres"'
        try:
            x, y = self.cell(written)
        except RcsdError as error:
            return str(error)
        if place.may_be_wall and 0 <= x < self._floor.free.shape[1] and 0 <= y < len(self._floor.free):
            return None
        if fault := self._unmasked.fault_at(x, y):
            fault += f" (that is the cell of the point {written})" * self._in_metres
        elif mask := None if self._floor.free[y, x] else self._floor.keep_out:
            how = "is in" if self._is_forbidden(written, mask) else "is on a cell that touches"
            fault = f"{written} {how} the keep-out zone of {mask.name}"
        return fault and f"{fault}, and the nearest free {self._nearest_free(written)}"

    def _is_forbidden(self, written: list[float], mask: GridMap) -> bool:
        """Say whether the point itself, or a cell's middle, lies on the mask."""
        assert self._floor.placement is not None
        try:
            x, y = mask.cell_at(*(written if self._in_metres else self._floor.placement.to_metres(written)))
        except RcsdError:
            return False
        return not mask.free[y, x]

    def _nearest_free(self, written: list[float]) -> str:
        free = free_cells(self._floor.free)
        points = self._floor.placement.to_metres(free) if self._in_metres and self._floor.placement else free
        nearest = points[np.hypot(*(points - np.array(written, dtype=float)).T).argmin()]
        return f"{'point' if self._in_metres else 'cell'} is {nearest.tolist()}"
