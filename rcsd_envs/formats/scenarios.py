"""MovingAI scenarios: a start and a goal for each agent, with x the column and y the row."""

import re
import warnings
from pathlib import PureWindowsPath

import numpy as np

from rcsd_envs.arrays import Ints
from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.grid_maps import GridMap
from rcsd_envs.formats.text import FilePath, file_error, read_text

_GAP = r"[\s;,]+"
_ROW = re.compile(
    rf"[0-9]+{_GAP}(.+?)" + rf"{_GAP}(-?[0-9]{{1,9}})" * 6 + rf"{_GAP}[0-9]+(?:[.,][0-9]*)?(?:[eE][-+]?\d+)?"
)
_VERSION = re.compile(rf"version{_GAP}(\S+)", re.IGNORECASE)


def read_scenario(
    path: FilePath, floor: GridMap, n_agents: int, n_goals: int = 0, encoding: str | None = None
) -> tuple[Ints, Ints]:
    """Return the (x, y) of the agents' starts, and of their goals and any further ones up to `n_goals` distinct.

    Only the rows that these come from are read.
    """
    lines = [line.strip().strip(";,") for line in read_text(path, encoding).split("\n")]
    rows = [(number, line) for number, line in enumerate(lines, 1) if line]
    for index, (number, line) in enumerate(rows[:10]):
        if _ROW.fullmatch(line[:1000]):
            break
        if version := _VERSION.fullmatch(line):
            if version[1] not in ("1", "1.0", "1,0"):
                raise file_error(path, number, f"scenario version {version[1]} is not supported; only version 1 is")
            rows = rows[index + 1 :]
            break
    if not rows:
        raise file_error(path, None, "the scenario has no rows")
    if len(rows) < n_agents:
        raise file_error(path, None, f"there are starts for {len(rows)} agents, not for {n_agents}")
    cells = [_read_row(path, number, line, floor, ("start", "goal")) for number, line in rows[:n_agents]]
    goals = [tuple(row[2:]) for row in cells]
    distinct = set(goals)
    for number, line in rows[n_agents:]:
        if len(distinct) >= n_goals:
            break
        try:
            goals.append(tuple(_read_row(path, number, line, floor, ("goal",))[2:]))
            distinct.add(goals[-1])
        except RcsdError as error:
            warnings.warn(f"{error}; no agent needs this row, so it gives no site", stacklevel=2)
    return np.array(cells)[:, :2], np.array(goals)


def _read_row(path: FilePath, number: int, line: str, floor: GridMap, used: tuple[str, ...]) -> list[int]:
    match = _ROW.fullmatch(line) if len(line) < 1000 else None
    if not match:
        fields = "bucket, map, width, height, start x, start y, goal x, goal y, length"
        raise file_error(path, number, f"expected nine fields ({fields}), not {line[:60]!r}")
    name, (width, height, *cells) = PureWindowsPath(match[1].strip('"')), map(int, match.groups()[1:])
    if (height, width) != floor.free.shape or name.stem.casefold() != PureWindowsPath(floor.name).stem.casefold():
        actual = f"{floor.name} ({floor.free.shape[1]}x{floor.free.shape[0]})"
        raise file_error(path, number, f"the scenario is for another map, {name.name} ({width}x{height}), not {actual}")
    for role, cell in (("start", cells[:2]), ("goal", cells[2:])):
        if role in used and (fault := floor.fault_at(*cell)):
            raise file_error(path, number, f"the {role} {fault}")
    return cells
