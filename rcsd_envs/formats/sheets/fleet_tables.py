"""Tables of a fleet, of its pairs, and of a zone's places."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.formats.sheets.columns import Column
from rcsd_envs.formats.sheets.spreadsheets import read_table
from rcsd_envs.formats.sheets.summary_rows import check_summaries
from rcsd_envs.formats.text import FilePath, file_error
from rcsd_envs.limits import MAX_FLEET_ROWS, require_at_most
from rcsd_envs.validation import finite_array

_KINDS = ("agent", "robot", "vehicle", "drone", "agv", "amr", "uav", "unit")
_NAMES = "id,identifier,label,call sign," + ",".join(f"{kind},{kind} id,{kind} name" for kind in _KINDS)
_PLACES = "pos {0},{0} pos,position {0},{0} position,{0} coord,{0} coordinate,start {0},{0} start,location {0}"
_SPEEDS = "max speed,maximum speed,speed max,top speed,speed limit,velocity,max velocity,maximum velocity,v max"
_FLEET = (
    Column("name", _NAMES, numeric=False),
    Column("x", _PLACES.format("x") + ",east,easting", length=True),
    Column("y", _PLACES.format("y") + ",north,northing", length=True),
    Column("speed", _SPEEDS, length=True),
    Column("z", _PLACES.format("z") + ",altitude,alt,elevation", required=False, length=True),
)
_ZONE = (
    *_FLEET[1:3],
    Column("weight", "weights,frequency,demand,probability,popularity,picks,orders", required=False),
    Column("name", "id,identifier,label,shelf,station,location", numeric=False, required=False),
)
_PAIRS = (
    Column("a", "first,from," + ",".join(f"{kind} a,{kind} 1" for kind in (*_KINDS, "name", "id")), numeric=False),
    Column("b", "second,to," + ",".join(f"{kind} b,{kind} 2" for kind in (*_KINDS, "name", "id")), numeric=False),
    Column("range", "radius,max range,reach", length=True),
    Column("envelope"),
)


@dataclass(frozen=True, eq=False)
class Fleet:
    """Agents with places and speed limits, but no model. That is enough to certify teams.

    Parameters
    ----------
    names : sequence of str
        One for each agent.
    positions : array, (agents, dimensions)
        Where they start.
    speeds : array, (agents,)
        The farthest that each moves in a step.
    unit : str, optional
        The unit of length, if one is known.
    """

    names: Sequence[str]
    positions: Any
    speeds: Any
    unit: str | None = None

    def __post_init__(self) -> None:
        names = tuple(map(str, self.names))
        require_at_most("agents in a fleet", len(names), MAX_FLEET_ROWS, "split the fleet by area")
        positions = finite_array("positions", self.positions)
        speeds = finite_array("speeds", self.speeds, signed=False)
        if not names or len(set(names)) < len(names):
            raise RcsdError("a fleet needs at least one agent, and the names must differ")
        if positions.ndim != 2 or len(positions) != len(names) or speeds.shape != (len(names),):
            raise RcsdError(f"a fleet of {len(names)} needs as many speeds and as many rows of coordinates")
        vars(self).update(names=names, positions=positions, speeds=speeds)


def read_fleet(path: FilePath, encoding: str | None = None) -> Fleet:
    """Read a table of agents with the columns name, x, y, speed and optionally z.

    Parameters
    ----------
    path : str or path
        Delimited text or an .xlsx workbook.
    encoding : str, optional
        The code page of a text file that is not Unicode, such as "cp1250".

    Returns
    -------
    Fleet
        For `partition_fleet`.
    """
    sheet = read_table(path, _FLEET, encoding)
    rows = sheet.rows
    if not rows:
        raise file_error(path, None, "the table has no rows below its header")
    require_at_most("agents in a fleet", len(rows), MAX_FLEET_ROWS, "split the fleet by area")
    axes = "xyz" if any(row.cells.get("z") for row in rows) else "xy"
    check_summaries(rows, [*axes, "speed"])
    lines: dict[str, int] = {}
    for row in rows:
        if lines.setdefault(name := row.text("name"), row.line) != row.line:
            raise row.error(f"duplicate name {name!r}, first used on line {lines[name]}")
    numbers = np.array([[*map(row.number, axes), row.number("speed", signed=False)] for row in rows])
    if sheet.stated.keys() == {"speed"}:
        _warn_of_lent_unit(path, "x and y", sheet.unit, repr(sheet.stated["speed"]))
    elif "speed" not in sheet.stated:
        _warn_of_lent_unit(path, "the speeds", sheet.unit, "the positions")
    return Fleet(tuple(lines), numbers[:, :-1], numbers[:, -1], sheet.unit)


def _warn_of_lent_unit(path: FilePath, borrowers: str, unit: str | None, lender: str) -> None:
    """A bare length beside one in metres is in metres. Beside any other unit, it may well be too."""
    if unit not in (None, "m", "cells"):
        cause = f"{borrowers} state no unit, so they are taken in {unit}, like {lender}; nothing is converted"
        warnings.warn(f"{path}: {cause}, and a speed's unit of time is one step", stacklevel=3)


def read_pairs(path: FilePath, fleet: Fleet, encoding: str | None = None) -> list[tuple[int, int, float, float]]:
    """Read a table with the columns a, b, range and envelope. Return the same, with agents as indices."""
    index = {name: i for i, name in enumerate(fleet.names)}
    lines: dict[frozenset[str], int] = {}
    overrides = []
    sheet = read_table(path, _PAIRS, encoding)
    unit = sheet.unit
    if fleet.unit is None:
        _warn_of_lent_unit(path, "the fleet's positions", unit, "the ranges")
    elif unit is None:
        _warn_of_lent_unit(path, "the ranges", fleet.unit, "the fleet")
    if unit and fleet.unit and unit != fleet.unit:
        raise file_error(path, None, f"the units disagree: the range is in {unit}, and the fleet is in {fleet.unit}")
    for row in sheet.rows:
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


def read_zone(path: FilePath, encoding: str | None, unit: str) -> list[tuple[int, list[float], float]]:
    """Read a table with the columns x, y and optionally weight, in "m" or "cells". Return lines, places and weights."""
    sheet = read_table(path, _ZONE, encoding)
    if not sheet.rows:
        raise file_error(path, None, "the table has no rows below its header")
    if sheet.unit not in (None, unit):
        raise file_error(
            path, None, f"the places are in {sheet.unit}, but the task's units are {unit}; nothing is converted"
        )
    is_weighted = any(row.cells.get("weight") for row in sheet.rows)
    if "name" in sheet.rows[0].cells:
        check_summaries(sheet.rows, ["x", "y", *["weight"] * is_weighted], trailing=False)
    places = []
    for row in sheet.rows:
        place = [int(number) if number.is_integer() else number for number in map(row.number, "xy")]
        places.append((row.line, place, row.number("weight", signed=False) if is_weighted else 1.0))
    return places
