"""The command that shows how a map file is read."""

import json
from typing import Annotated

from typer import Argument, Option

import rcsd_envs
from rcsd_planners.cli import options as o

_WIDEST_DRAWN = 200


def describe_map(
    file: Annotated[str, Argument(metavar="FILE", help="A MovingAI, POGEMA or ROS map.")],
    map_name: o.MapName = None,
    cell_size: o.CellSize = None,
    at: Annotated[list[str] | None, Option(metavar="X,Y", help="A point of a ROS map, in metres. Repeatable.")] = None,
    encoding: o.Encoding = None,
    as_json: o.Json = False,
) -> None:
    """Draw a map as it is read, or name the cells that hold some points."""
    floor = rcsd_envs.read_map(file, encoding, map_name=map_name, cell_size=cell_size)
    (height, width), free = floor.free.shape, int(floor.free.sum())
    cells = {point: floor.cell_at(*_point(point)) for point in at or ()}
    if as_json:
        print(json.dumps({"width": width, "height": height, "free_cells": free, "cells": cells}))
        return
    print(f"{width}x{height} cells, {free:,} of them free")
    for point, (x, y) in cells.items():
        print(f"({point}) is the cell [{x}, {y}], {'free' if floor.free[y, x] else 'a wall'}")
    if not cells and width <= _WIDEST_DRAWN:
        print("\n".join("".join("#."[cell] for cell in row) for row in floor.free.tolist()))


def _point(text: str) -> tuple[float, float]:
    try:
        x, y = map(float, text.split(","))
    except ValueError:
        raise rcsd_envs.RcsdError(f"--at takes X,Y in metres, such as 1.5,-2, not {text!r}") from None
    return x, y
