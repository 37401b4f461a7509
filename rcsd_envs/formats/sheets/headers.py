"""Where a table begins: its header of one or two rows, below any title."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.sheets.columns import Column, Match, match_columns
from rcsd_envs.formats.sheets.sheet_cells import Record
from rcsd_envs.formats.text import FilePath, file_error

HEADER_WITHIN = 50


@dataclass(frozen=True)
class Header:
    """`line` is the header's last, and `missing` names the required columns that it lacks."""

    line: int
    titles: list[str]
    candidates: dict[str, list[Match]]
    missing: list[str]

    @property
    def misfit(self) -> tuple[int, int]:
        return len(self.missing), self.line

    def only(self, name: str, path: FilePath) -> Match:
        """Return a column's one candidate."""
        first, *others = self.candidates[name]
        if others and first.title.casefold() == name:
            raise file_error(path, self.line, f"there are two columns named {name!r}")
        if others:
            cause = f"both {first.title!r} and {others[0].title!r} could be the {name}; title the right one {name!r}"
            raise file_error(path, self.line, cause)
        return first

    def refusal(self, path: FilePath, columns: Sequence[Column]) -> RcsdError:
        required = ", ".join(column.name for column in columns if column.required)
        return file_error(path, self.line, f"no header has the columns {required}; missing: {', '.join(self.missing)}")


def best_header(records: Sequence[Record], columns: Sequence[Column]) -> Header:
    """Return the first row that has every required column, or else the first two rows that do, or else the closest."""
    required = [column.name for column in columns if column.required]

    def header(line: int, titles: list[str]) -> Header:
        found = match_columns(titles, columns)
        return Header(line, titles, found, [name for name in required if name not in found])

    single = [Header(0, [], {}, required)]
    for record in records[:HEADER_WITHIN]:
        single.append(header(record.line, record.cells))
        if not single[-1].missing:
            return single[-1]
    for upper, lower in itertools.pairwise(records[:HEADER_WITHIN]):
        double = header(lower.line, _stacked(upper.cells, lower.cells, columns))
        if lower.line == upper.line + 1 and not double.missing:
            return double
    return min(single, key=lambda candidate: candidate.misfit)


def _stacked(upper: list[str], lower: list[str], columns: Sequence[Column]) -> list[str]:
    """Join two rows of titles. An upper title spans the empty cells to its right, and lends them its unit."""
    titles = []
    spanning = ""
    for above, below in itertools.zip_longest(upper, lower, fillvalue=""):
        spanning = above or spanning
        if not below:
            titles.append(above)
        elif match_columns([below], columns):
            titles.append(" ".join([below, *re.findall(r"[(\[].*?[)\]]", spanning)]))
        else:
            titles.append(f"{spanning} {below}".strip())
    return titles
