"""Routes as a table, and as the text that MAPF visualizers read."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Ints
from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.atomic import atomic_write, require_writable, write_text
from rcsd_envs.formats.maps import read_map
from rcsd_envs.formats.text import FilePath
from rcsd_envs.limits import require_at_most
from rcsd_envs.model.scenes import Scene
from rcsd_planners.text.table_formats import require_table_path, save_rows

_MOST_SHEET_ROWS = 1_048_575


class DrivenRoutes(NamedTuple):
    """One episode. `cells` and `goals` are (steps + 1, agents, 2), and `at_stop` is (steps + 1, agents)."""

    cells: Ints
    goals: Ints
    at_stop: Bools


def require_routes_path(path: FilePath, n_rows: int) -> None:
    if _is_for_visualizers(path):
        require_writable(path)
    elif require_table_path(path) == ".xlsx":
        require_at_most("rows in a workbook", n_rows, _MOST_SHEET_ROWS, "write the routes as .csv")


def write_routes(path: FilePath, scene: Scene, names: Sequence[str], routes: DrivenRoutes) -> None:
    """A visualizer's text gets a MovingAI map beside it, unless one is there."""
    cells = routes.cells
    require_routes_path(path, len(cells) * len(names))
    if not _is_for_visualizers(path):
        save_rows(path, "routes", _rows(scene, names, routes), is_ascii=all(map(str.isascii, names)))
        return
    with atomic_write(path) as file:
        for step, places in enumerate(cells):
            file.write((f"{step}:" + "".join(f"({x},{y})," for x, y in places.tolist()) + "\n").encode())
    if not (beside := Path(path).with_suffix(".map")).exists():
        height, width = scene.free.shape
        rows = ("".join("." if free else "@" for free in row) + "\n" for row in scene.free.tolist())
        write_text(beside, f"type octile\nheight {height}\nwidth {width}\nmap\n{''.join(rows)}")
    elif not _shows_floor(beside, scene):
        warnings.warn(
            f"{beside} is left as it is, but it is not these routes' floor; remove it to get one", stacklevel=3
        )


def _shows_floor(path: Path, scene: Scene) -> bool:
    try:
        return np.array_equal(read_map(path).free, scene.free)
    except RcsdError:
        return False


def _is_for_visualizers(path: FilePath) -> bool:
    return Path(path).suffix.lower() == ".txt"


def _rows(scene: Scene, names: Sequence[str], routes: DrivenRoutes) -> Iterator[Sequence[Any]]:
    placement = scene.placement
    if placement and placement.fault:
        warnings.warn(f"the routes are in cells only: {placement.fault}", stacklevel=2)
        placement = None
    in_metres, goal_in_metres = (["x_m", "y_m"], ["goal_x_m", "goal_y_m"]) if placement else ([], [])
    yield ["step", "name", "x", "y", *in_metres, "goal_x", "goal_y", *goal_in_metres, "stop"]

    def columns(cells: Ints) -> list[list[Any]]:
        both = [*cells.T, *(placement.to_metres(cells).T if placement else [])]
        return [np.ma.masked_array(column, cells[:, 0] < 0).tolist() for column in both]

    for step, (cells, goals, at_stop) in enumerate(zip(*routes, strict=True)):
        marks = at_stop.astype(int).tolist()
        yield from zip([step] * len(names), names, *columns(cells), *columns(goals), marks, strict=True)
