"""Fleet tables and pair tables: all that a dispatcher needs for certified teams."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.formats.tables import read_table
from rcsd_envs.formats.text import FilePath, file_error
from rcsd_envs.limits import MAX_FLEET_ROWS, require_at_most
from rcsd_envs.validation import finite_array

_SUMMARY_ROWS = ("total", "totals", "grand total", "sum", "average", "mean")


@dataclass(frozen=True, eq=False)
class Fleet:
    """Named agents with positions, (n, dimensions), and speed limits, (n,)."""

    names: Sequence[str]
    positions: Any
    speeds: Any

    def __post_init__(self) -> None:
        names = tuple(map(str, self.names))
        require_at_most("agents in a fleet", len(names), MAX_FLEET_ROWS, "split the fleet by area")
        positions, speeds = finite_array("positions", self.positions), finite_array("speeds", self.speeds, signed=False)
        if not names or len(set(names)) < len(names):
            raise RcsdError("a fleet needs at least one agent, and the names must differ")
        if positions.ndim != 2 or len(positions) != len(names) or speeds.shape != (len(names),):
            raise RcsdError(f"a fleet of {len(names)} needs as many speeds and as many rows of coordinates")
        vars(self).update(names=names, positions=positions, speeds=speeds)


def read_fleet(path: FilePath, encoding: str | None = None) -> Fleet:
    """Read a table with the columns name, x, y, speed and optionally z."""
    rows = read_table(path, ["name"], ["x", "y", "speed"], ["z"], encoding)
    if not rows:
        raise file_error(path, None, "the table has no rows below its header")
    if (last := rows[-1].text("name")).casefold().rstrip(":") in _SUMMARY_ROWS and len(rows) > 1:
        raise rows[-1].error(f"the last row, {last!r}, looks like a summary and not an agent; delete or rename it")
    lines: dict[str, int] = {}
    for row in rows:
        if lines.setdefault(name := row.text("name"), row.line) != row.line:
            raise row.error(f"duplicate name {name!r}, first used on line {lines[name]}")
    axes = "xyz" if any(row.cells.get("z") for row in rows) else "xy"
    numbers = np.array([[*map(row.number, axes), row.number("speed", signed=False)] for row in rows])
    return Fleet(tuple(lines), numbers[:, :-1], numbers[:, -1])


def read_pairs(path: FilePath, fleet: Fleet, encoding: str | None = None) -> list[tuple[int, int, float, float]]:
    """Read a table with the columns a, b, range and envelope. Return the same, with agents as indices."""
    index = {name: i for i, name in enumerate(fleet.names)}
    lines: dict[frozenset[str], int] = {}
    overrides = []
    for row in read_table(path, ["a", "b"], ["range", "envelope"], encoding=encoding):
        a, b = row.text("a"), row.text("b")
        for name in (a, b):
            if name not in index:
                raise row.error(unknown_name("agent", name, index))
        if a == b:
            raise row.error(f"{a!r} is paired with itself")
        if (first := lines.setdefault(frozenset((a, b)), row.line)) != row.line:
            raise row.error(f"duplicate pair {a!r} and {b!r}, first given on line {first}")
        overrides.append((index[a], index[b], row.number("range", signed=False), row.number("envelope", signed=False)))
    return overrides
