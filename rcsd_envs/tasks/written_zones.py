"""The zones of a task file, and where its fleet starts."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from rcsd_envs.arrays import Bools, Ints
from rcsd_envs.display import listed
from rcsd_envs.formats import task_schema
from rcsd_envs.formats.grid_maps import GridMap
from rcsd_envs.formats.sheets.fleet_tables import read_zone
from rcsd_envs.formats.toml_files import TomlFile
from rcsd_envs.model.scenes import Zone, cell_grid, free_cells
from rcsd_envs.tasks.places import Place, Places


class WrittenZones:
    """`places` are checked together with the file's others, and `zone` may be asked for after that."""

    def __init__(
        self,
        file: TomlFile,
        task: task_schema.TaskDescription,
        floor: GridMap,
        beside: Callable[[str], Path],
        encoding: str | None,
    ) -> None:
        self._file = file
        self._task = task
        self._floor = floor
        self._numbers = cell_grid(floor.free)
        self._listed: dict[str, list[tuple[Place, float]]] = {}
        for name, entry in task.zones.items():
            self._check(name, entry)
            where, what = ["zones", name], f"the zone {name!r}"
            if entry.file is not None:
                rows = read_zone(beside(entry.file), encoding, "cells" if task.units == "cells" else "m")
                weighted = [
                    (Place(place, f"{what} ({entry.file}, line {line})", where), weight) for line, place, weight in rows
                ]
                self._listed[name] = weighted
            elif entry.cells is not None:
                weights = entry.weights or [1.0] * len(entry.cells)
                self._listed[name] = [
                    (Place(at, what, where), weight) for at, weight in zip(entry.cells, weights, strict=True)
                ]

    def places(self) -> Iterator[Place]:
        for rows in self._listed.values():
            yield from (place for place, _ in rows)
        for name, entry in self._task.zones.items():
            for corner in (entry.first, entry.last) if name not in self._listed else ():
                yield Place(corner or [], f"a corner of the zone {name!r}", ["zones", name], may_be_wall=True)

    def zone(self, name: str, places: Places) -> Zone:
        """Places that share a cell add their weights. A rectangle holds its free cells."""
        entry = self._task.zones[name]
        if name in self._listed:
            x, y = np.array([places.cell(place.written) for place, _ in self._listed[name]]).T
            weights = np.bincount(self._numbers[y, x], [weight for _, weight in self._listed[name]]).astype(float)
        else:
            (left, right), (top, bottom) = np.sort(
                [places.cell(corner or []) for corner in (entry.first, entry.last)], axis=0
            ).T
            inside = self._numbers[top : bottom + 1, left : right + 1]
            weights = np.bincount(inside[inside >= 0]).astype(float)
        if not len(cells := np.flatnonzero(weights)):
            raise self._file.error(["zones", name], f"the zone {name!r} has no free cell with a weight above 0")
        return Zone(cells, weights[cells], entry.dwell, name)

    def require_joined(self, zones: dict[str, Zone], starts: Ints, who: str) -> Bools:
        """Refuse goals and starts that lie on another piece of the floor than most goals. Return that piece's cells."""
        pieces, places = self._floor.pieces()[self._floor.free], free_cells(self._floor.free)
        main = np.bincount(pieces[np.concatenate([zone.cells for zone in zones.values()])]).argmax()
        groups = {f"of {name!r}": zone.cells for name, zone in zones.items()} | {f"where {who} can start": starts}
        lost = {what: cells[pieces[cells] != main] for what, cells in groups.items()}
        causes = [
            f"the cells {listed(map(str, places[cells].tolist()), 50)} {what}"
            for what, cells in lost.items()
            if len(cells)
        ]
        if causes:
            raise self._file.error(["zones"], f"no way leads from the other goals to {'; nor to '.join(causes)}")
        return pieces == main

    def _check(self, name: str, entry: task_schema.ZoneEntry) -> None:
        where = ["zones", name]
        if name in self._task.sites:
            raise self._file.error(where, f"{name!r} is both a site and a zone")
        forms = [form is not None for form in (entry.cells, entry.file, entry.first)]
        if sum(forms) != 1 or (entry.first is None) != (entry.last is None):
            raise self._file.error(
                where, f"the zone {name!r} needs exactly one of 'cells', 'file', and 'from' with 'to'"
            )
        if entry.weights is not None and len(entry.weights) != len(entry.cells or ()):
            raise self._file.error([*where, "weights"], "'weights' needs one number for each of the zone's 'cells'")
