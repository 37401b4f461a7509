"""Text maps: MovingAI's, which have a header, and POGEMA's, which have none."""

import math
import re
import string
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rcsd_envs.arrays import Bools, Ints
from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.text import FilePath, file_error
from rcsd_envs.limits import MAX_CELLS, require_at_most
from rcsd_envs.model.placement import Placement
from rcsd_envs.validation import real_number

Rows = list[tuple[int, str]]
_HEADER_LINE = re.compile(r"(type|height|width)\s+(\S+)|map", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class GridMap:
    """A floor `free[y, x]`, with the (x, y) of any starts and goals drawn on it, and any keep-out mask's pixels.

    A POGEMA drawing marks the cells on which no robot starts, and those that are no goals.
    """

    name: str
    free: Bools
    starts: Ints
    goals: Ints
    placement: Placement | None = None
    keep_out: "GridMap | None" = None
    no_starts: Bools | None = None
    no_goals: Bools | None = None

    def cell_at(self, x: float, y: float) -> tuple[int, int]:
        """Return the cell (column, row) that holds a point of a ROS map's frame, given in metres."""
        if (place := self.placement) is None:
            raise RcsdError(f"{self.name} has no scale in metres; only a ROS map has one")
        right, down = place.to_cells([real_number("x", x), real_number("y", y)])
        height, width = self.free.shape
        # As in ROS, a point on an edge belongs to the cell on its right, or above it.
        if not (0 <= right < width and 0 < down <= height):
            raise RcsdError(f"the point ({x:g}, {y:g}) is outside the map {self.name}")
        return math.floor(right), math.ceil(down) - 1

    def pieces(self) -> Ints:
        """Return a number from 1 for each part of the floor that no way joins to another, and 0 for the walls."""
        from scipy import ndimage

        return ndimage.label(self.free)[0]

    def fault_at(self, x: int, y: int) -> str | None:
        """Say why an agent cannot stand on a cell, if it cannot."""
        height, width = self.free.shape
        if not (0 <= x < width and 0 <= y < height):
            return f"({x}, {y}) is outside the {width}x{height} map"
        return None if self.free[y, x] else f"({x}, {y}) is inside a wall"


def parse_map(text: str, path: FilePath, first_line: int = 1, *, pogema: bool = False) -> GridMap:
    """Read a map from text that begins at `first_line` of `path`. `pogema` says that the kind is known."""
    require_at_most(f"cells in {path}", len(text) - text.count("\n") - text.count(" ") - 40, MAX_CELLS, "crop the map")
    rows = [(number, line.strip()) for number, line in enumerate(text.split("\n"), first_line) if line.strip()]
    # '@' and 'T' are walls in one format and floor in the other, so any trace of a header decides for MovingAI.
    header_start = next((k for k, (_, line) in enumerate(rows[:10]) if _HEADER_LINE.fullmatch(line)), None)
    if header_start is not None:
        return _movingai(rows, header_start, path)
    if not pogema and not re.search(r"[#$!a-z]", text):
        for number, line in rows:
            if mark := re.search("[@TOW]", line):
                raise file_error(
                    path,
                    number,
                    f"{mark[0]!r} is a wall in a MovingAI map and floor in a POGEMA map, and nothing says which this "
                    "is; add MovingAI's header (type, height, width, map), or draw walls as '#' and floor as '.'",
                )
    return _pogema(rows, path)


def _movingai(rows: Rows, header_start: int, path: FilePath) -> GridMap:
    sizes: dict[str, tuple[int, int]] = {}
    for index, (number, line) in enumerate(rows[header_start:], header_start):
        match = _HEADER_LINE.fullmatch(line)
        if not match:
            raise file_error(
                path, number, f"expected 'type', 'height', 'width' or 'map' in the header, not {line[:30]!r}"
            )
        if not match[1]:
            body = rows[index + 1 :]
            break
        key = match[1].lower()
        if key != "type":
            if key in sizes or not re.fullmatch(r"[0-9]{1,9}", match[2]):
                raise file_error(path, number, f"the {key} must be given once, as a whole number, not as {match[2]!r}")
            sizes[key] = (number, int(match[2]))
    else:
        raise file_error(path, rows[-1][0], "the header does not end with a 'map' line")
    if missing := {"height", "width"} - sizes.keys():
        raise file_error(path, number, f"the header gives no {min(missing)}")
    (height_line, height), (_, width) = sizes["height"], sizes["width"]
    require_at_most(f"cells in {path}", height * width, MAX_CELLS, "crop the map")
    if len(body) != height:
        raise file_error(path, height_line, f"the header gives the height {height}, but {len(body)} rows follow")
    free = _floor(body, width, ".GSE", "@OTW", path)
    return GridMap(Path(path).name, free, np.empty((0, 2), dtype=int), np.empty((0, 2), dtype=int))


def _pogema(rows: Rows, path: FilePath) -> GridMap:
    rows = _without_spaces(rows, path)
    free = _floor(rows, len(rows[0][1]) if rows else 0, ".@$!" + string.ascii_letters, "#", path)
    letters: dict[str, tuple[int, int]] = {}
    for y, (number, line) in enumerate(rows):
        for letter in re.finditer("[A-Za-z]", line):
            if letters.setdefault(letter[0], (letter.start(), y)) != (letter.start(), y):
                cause = f"the letter {letter[0]!r} stands twice; a map without a MovingAI header is read as POGEMA's"
                raise file_error(path, number, cause)
    for character, (_, y) in letters.items():
        if character.swapcase() not in letters:
            cause = f"{character!r} has no {character.swapcase()!r}: in a POGEMA map each start a-z has its goal A-Z"
            raise file_error(path, rows[y][0], cause)
    starts, goals = (
        np.array([letters[letter] for letter in alphabet if letter in letters], dtype=int).reshape(-1, 2)
        for alphabet in (string.ascii_lowercase, string.ascii_uppercase)
    )
    marks = np.array([list(line) for _, line in rows])
    no_starts, no_goals = (np.isin(marks, list(others)) for others in ("$!", "@!"))
    return GridMap(Path(path).name, free, starts, goals, no_starts=no_starts, no_goals=no_goals)


def _without_spaces(rows: Rows, path: FilePath) -> Rows:
    """A row may have a space between each two cells. Any other space was probably meant as a cell."""
    joined = [(number, "".join(line.split())) for number, line in rows]
    is_ragged = len({len(line) for _, line in joined}) > 1
    is_all_spaced = all(len(line.split()) == len(cells) for (_, line), (_, cells) in zip(rows, joined, strict=True))
    for (number, line), (_, cells) in zip(rows, joined, strict=True):
        gap = re.search(r"\s", line)
        if gap and (len(line.split()) < len(cells) or (is_ragged and not is_all_spaced)):
            cause = f"the space in column {gap.start() + 1} is no cell; draw floor as '.' and walls as '#'"
            raise file_error(path, number, cause)
    return joined


def _floor(rows: Rows, width: int, floor: str, walls: str, path: FilePath) -> Bools:
    foreign = re.compile(f"[^{re.escape(floor + walls)}]")
    for number, line in rows:
        if stray := foreign.search(line):
            cause = f"{stray[0]!r} in column {stray.start() + 1} is not a map character (floor '.', wall {walls[0]!r})"
            raise file_error(path, number, cause)
        if len(line) != width:
            raise file_error(path, number, f"the map is ragged: this row has {len(line)} cells, not {width}")
    codes = np.frombuffer("".join(line for _, line in rows).encode(), dtype=np.uint8).reshape(len(rows), width)
    free = np.isin(codes, list(floor.encode()))
    if not free.any():
        raise file_error(path, rows[0][0] if rows else None, "the map has no free cell")
    return free
