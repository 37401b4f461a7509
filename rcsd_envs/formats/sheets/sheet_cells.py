"""The cells of an .xlsx workbook. Calamine reads their values, and `sheet_marks` adds what it does not tell."""

import bisect
import io
import itertools
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

from rcsd_envs.formats.sheets.sheet_marks import Marks, marks_by_sheet
from rcsd_envs.limits import MAX_SHEET_CELLS, require_at_most

_MOST_COLUMNS = 256


class Record(NamedTuple):
    """A row that holds anything, with its number from 1. `merged` are columns and texts from the rows above."""

    line: int
    cells: list[str]
    hidden: bool = False
    merged: tuple[tuple[int, str], ...] = ()

    def filled(self) -> "Record":
        """Return the row as it reads, with the cells that are merged down into it."""
        texts = dict(enumerate(self.cells)) | dict(self.merged)
        return self._replace(cells=[texts.get(column, "") for column in range(max(texts) + 1)])


class Stored(str):
    """A cell that the workbook holds as a number, so that its decimal mark is not in doubt."""


def visible_sheets(data: bytes, name: str) -> dict[str, list[Record]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    marks = marks_by_sheet(data)
    sheets = {}
    with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
        for sheet in book.sheets_metadata:
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible:
                # Calamine lays a sheet out in full, so one stray cell in the far corner would take all the memory.
                what = f"cells up to the last one of the sheet {sheet.name!r} in {name}"
                require_at_most(what, marks[sheet.name].area, MAX_SHEET_CELLS, "save the table alone")
                sheets[sheet.name] = list(_records(book.get_sheet_by_name(sheet.name), marks[sheet.name]))
    return sheets


def _records(sheet: Any, marks: Marks) -> Iterator[Record]:
    texts = {
        (row, column): _text(value)
        for row, values in enumerate(sheet.to_python(skip_empty_area=False))
        for column, value in enumerate(values[:_MOST_COLUMNS])
        if value != ""
    }
    texts |= {place: text for place, text in marks.overrides.items() if place[1] < _MOST_COLUMNS}
    texts = {place: text for place, text in texts.items() if text}
    rows = sorted({row for row, _ in texts})
    merged: dict[int, list[tuple[int, str]]] = {row: [] for row in rows}
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[bisect.bisect(rows, top) : bisect.bisect(rows, bottom)] if (top, left) in texts else ():
            merged[row].append((left, texts[top, left]))
    for row, places in itertools.groupby(sorted(texts), key=lambda place: place[0]):
        width = max(column for _, column in places) + 1
        cells = [texts.get((row, column), "") for column in range(width)]
        yield Record(row + 1, cells, row in marks.hidden_rows, tuple(merged[row]))


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    return unicodedata.normalize("NFC", str(value).strip())
