"""Files of neighbouring tools that we do not read. Naming the format says more than a parser's complaint would."""

import re

from rcsd_envs.formats.text import FilePath, file_error

_INSTEAD = "write the robots and their goals as a task file's [fleet] and [zones]"
_REDRAW = f"draw its floor with '.' and '#', and {_INSTEAD}"
_SIGNS = (
    (r'\s*\{.*"(map|agent|task)File"', "a League of Robot Runners instance", f"give its map file, and {_INSTEAD}"),
    (
        r"\s*(#[^\n]*\s+)?\d+\s*\n(\s*\d+(,\d+)*\s*(\n|$)){2}",
        "a League of Robot Runners list of agents or tasks",
        _INSTEAD,
    ),
    (r"\s*\d+ *, *\d+\s*\n(\s*\d+\s*\n){3}\s*[.@er]", "an RHCR Kiva map", _REDRAW),
    (r"\s*Grid size \(x, ?y\)", "an RHCR sorting grid", _REDRAW),
)


def refuse_foreign(text: str, path: FilePath) -> None:
    for sign, name, way_out in _SIGNS:
        if re.match(sign, text[:2000], re.DOTALL):
            raise file_error(path, None, f"this is {name}, which rcsd does not read; {way_out}")
