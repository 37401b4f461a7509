"""The command that shows how a map file is read."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import rcsd_envs
from rcsd_envs.limits import MemoryLimit
from rcsd_planners.cli import options as o

_WIDEST_DRAWN = 200


def describe_map(
    file: Annotated[str, Argument(metavar="FILE", help="A MovingAI, POGEMA or ROS map.")],
    map_name: o.MapName = None,
    cell_size: o.CellSize = None,
    at: Annotated[list[str] | None, Option(metavar="X,Y", help="A point of a ROS map, in metres. Repeatable.")] = None,
    keep_out: Annotated[str | None, Option(metavar="FILE", help="A nav2 keep-out mask for a ROS map.")] = None,
    out: Annotated[str | None, Option(metavar="FILE", help="Draw it as a .png, .svg or .pdf.")] = None,
    encoding: o.Encoding = None,
    memory_limit: o.MemoryLimit = None,
    as_json: o.Json = False,
) -> None:
    """Show how a map file is read.

    With --at, name the cells that hold some points in metres.
    """
    from rcsd_envs.formats.atomic import require_writable
    from rcsd_envs.formats.maps import files_behind, with_keep_out

    limit = MemoryLimit.of(memory_limit)
    floor = rcsd_envs.read_map(file, encoding, map_name=map_name, cell_size=cell_size, memory_limit=limit)
    if keep_out is not None:
        floor = with_keep_out(floor, keep_out, encoding, limit)
    cells = {point: floor.cell_at(*_point(point)) for point in at or ()}
    if out is not None:
        from rcsd_planners.reports.figures import plot_floor

        images = [image for path in (file, keep_out) if path for image in files_behind(Path(path), encoding)]
        require_writable(out, unless_same_as=(file, *images))
        plot_floor(floor, out)

    height, width = floor.free.shape
    free = int(floor.free.sum())
    pieces = int(floor.pieces().max())
    if as_json:
        print(json.dumps({"width": width, "height": height, "free_cells": free, "pieces": pieces, "cells": cells}))
        return
    print(f"{width}x{height} cells, {free:,} of them free, in {pieces:,} piece{'s' if pieces > 1 else ''}")
    for point, (x, y) in cells.items():
        print(f"({point}) is the cell [{x}, {y}], {'free' if floor.free[y, x] else 'a wall'}")
    if cells or out is not None:
        return
    if width > _WIDEST_DRAWN:
        print("It is too wide to draw as text; --out map.png draws it.")
    else:
        print("\n".join("".join("#."[cell] for cell in row) for row in floor.free.tolist()))


def _point(text: str) -> tuple[float, float]:
    try:
        x, y = map(float, text.split(","))
    except ValueError:
        raise rcsd_envs.RcsdError(f"--at takes X,Y in metres, such as 1.5,-2, not {text!r}") from None
    return x, y
