"""Tables as spreadsheets save them: workbooks, any common delimiter and decimal mark, titles and empty rows."""

import csv
import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.sheets.columns import Column, Match, common_unit, is_unit
from rcsd_envs.formats.sheets.headers import HEADER_WITHIN, Header, best_header
from rcsd_envs.formats.sheets.sheet_cells import Record, Stored
from rcsd_envs.formats.sheets.sheet_marks import Uncalculated
from rcsd_envs.formats.sheets.workbooks import is_workbook, read_sheets
from rcsd_envs.formats.text import FilePath, as_text, file_error, read_bytes
from rcsd_envs.limits import MAX_TEXT_BYTES

_DELIMITERS = ",;\t|"
_ERROR_VALUE = re.compile(r"#(N/A|NV|NAME\?|(NULL|DIV/0|VALUE|WERT|REF|BEZUG|NUM|SPILL|CALC)!)|Err:\d{3}")
_READS_AS_NOTE = re.compile(r"[*#\u2020]|(notes?|source)\b|(\S+\s+){3}\S", re.IGNORECASE)
_CALCULATE = "holds a formula that was never calculated; open the file in a spreadsheet, recalculate it and save it"
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


@dataclass(frozen=True)
class Row:
    path: FilePath
    line: int
    cells: dict[str, str]

    def error(self, cause: str) -> RcsdError:
        return file_error(self.path, self.line, cause)

    def warn(self, cause: str) -> None:
        warnings.warn(str(self.error(cause)), stacklevel=2)

    def text(self, column: str) -> str:
        if not self.cells[column]:
            raise self.error(f"the {column} is empty")
        return self.cells[column]

    def number(self, column: str, *, signed: bool = True) -> float:
        written = self.text(column)
        if not _NUMBER.fullmatch(written) or not math.isfinite(value := float(written.replace(",", "."))):
            raise self.error(
                f"the {column} {written!r} is not a plain finite number (no units, no thousands separators)"
            )
        if value < 0 and not signed:
            raise self.error(f"the {column} {written} is negative")
        return value


@dataclass(frozen=True)
class Sheet:
    """The rows below the header, with the wanted columns only. `unit` is the length that the `stated` columns give."""

    rows: list[Row]
    unit: str | None
    stated: dict[str, str]


def read_table(path: FilePath, columns: Sequence[Column], encoding: str | None) -> Sheet:
    """Find a table with these columns in a workbook or in delimited text."""
    data = read_bytes(path, MAX_TEXT_BYTES)
    delimiter = None
    if is_workbook(data):
        header, records = _from_workbook(path, data, columns)
    else:
        delimiter, header, records = _from_text(path, as_text(data, path, encoding), columns)
    matches = {name: header.only(name, path) for name in header.candidates}
    numeric = [column.name for column in columns if column.numeric and column.name in matches]
    records = _without_notes(path, header, records, matches)
    if delimiter:
        _check_widths(path, header, records)
    rows = [_row(path, record, matches, numeric) for record in records]

    if rows and _holds_units(rows[0], numeric):
        raise rows[0].error('this row holds units, not numbers; move each into its column\'s title, as in "x (m)"')

    filled = {name: match for name, match in matches.items() if any(row.cells[name] for row in rows)}
    try:
        unit = common_unit(filled, columns)
    except ValueError as error:
        raise file_error(path, header.line, str(error)) from None
    _check_decimal_marks(rows, numeric, delimiter)

    used = {match.index for match in matches.values()}
    if ignored := [title for index, title in enumerate(header.titles) if title and index not in used]:
        warnings.warn(f"{path}: ignored the columns {', '.join(map(repr, ignored))}", stacklevel=2)
    if hidden := [row for row, record in zip(rows, records, strict=True) if record.hidden]:
        others = f", as are {len(hidden) - 1} more" if len(hidden) > 1 else ""
        first = hidden[0].cells[columns[0].name]
        hidden[0].warn(f"the row of {first!r} is hidden or filtered out, and is read all the same{others}")
    return Sheet(rows, unit, {name: match.title for name, match in filled.items() if match.unit})


def _row(path: FilePath, record: Record, matches: dict[str, Match], numeric: list[str]) -> Row:
    cells = _wanted(record, matches)
    for name, cell in cells.items():
        if isinstance(cell, Uncalculated):
            raise file_error(path, record.line, f"the cell {cell} {_CALCULATE}")
        if _ERROR_VALUE.fullmatch(cell):
            raise file_error(path, record.line, f"the {name} is the spreadsheet's error {cell}; mend its formula")
        if name in numeric and "\u2212" in cell:
            cells[name] = cell.replace("\u2212", "-")
    return Row(path, record.line, cells)


def _holds_units(row: Row, numeric: list[str]) -> bool:
    texts = [row.cells[name] for name in numeric if row.cells[name]]
    return any(map(is_unit, texts)) and not any(map(_NUMBER.fullmatch, texts))


def _wanted(record: Record, matches: dict[str, Match]) -> dict[str, str]:
    return {
        name: record.cells[match.index] if match.index < len(record.cells) else "" for name, match in matches.items()
    }


def _without_notes(path: FilePath, header: Header, records: list[Record], matches: dict[str, Match]) -> list[Record]:
    """Drop the rows with nothing in the wanted columns, and lone texts below the table that are set off as notes."""
    last_full = max((record.line for record in records if sum(map(bool, record.cells)) > 1), default=header.line)
    kept: list[Record] = []
    for record in records:
        texts = [cell for cell in record.cells if cell and not isinstance(cell, Uncalculated)]
        is_note = not any(_wanted(record, matches).values())
        if record.line > last_full and texts and not _NUMBER.fullmatch(texts[0]):
            previous = kept[-1].line if kept else header.line
            is_note |= record.line > previous + 1 or bool(_READS_AS_NOTE.match(texts[0]))
        if not is_note:
            kept.append(record)
        elif texts:
            warnings.warn(str(file_error(path, record.line, f"ignored the note {texts[0][:60]!r}")), stacklevel=2)
    return kept


def _from_workbook(path: FilePath, data: bytes, columns: Sequence[Column]) -> tuple[Header, list[Record]]:
    sheets = read_sheets(data, path)
    headers = {title: best_header(records, columns) for title, records in sheets.items()}
    fitting = [title for title, header in headers.items() if not header.missing]
    if len(fitting) > 1:
        raise file_error(path, None, f"the sheets {fitting[0]!r} and {fitting[1]!r} both hold such a table; keep one")
    if not fitting:
        closest = min(headers.values(), key=lambda header: header.misfit, default=best_header([], columns))
        for title in closest.titles:
            if isinstance(title, Uncalculated):
                raise file_error(path, closest.line, f"the cell {title} {_CALCULATE}")
        raise closest.refusal(path, columns)
    header = headers[fitting[0]]
    return header, [record.filled() for record in sheets[fitting[0]] if record.line > header.line]


def _from_text(path: FilePath, content: str, columns: Sequence[Column]) -> tuple[str, Header, list[Record]]:
    lines = content.split("\n", HEADER_WITHIN)[:HEADER_WITHIN]

    def split(line: str, delimiter: str) -> list[str]:
        return [cell.strip() for cell in next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))]

    headers = {
        delimiter: best_header([Record(k, split(line, delimiter)) for k, line in enumerate(lines, 1)], columns)
        for delimiter in _DELIMITERS
    }
    delimiter = min(headers, key=lambda delimiter: headers[delimiter].misfit)
    header = headers[delimiter]
    if header.missing:
        raise header.refusal(path, columns)
    return delimiter, header, list(_records(path, content, delimiter, header.line))


def _check_widths(path: FilePath, header: Header, records: list[Record]) -> None:
    width = max(index for index, title in enumerate(header.titles) if title) + 1
    for record in records:
        count = len(record.cells)
        if any(record.cells[len(header.titles) :]) or count < width:
            hint = "; quote a cell that holds the delimiter" if count > width else ""
            raise file_error(path, record.line, f"the row has {count} cells, but the header has {width}{hint}")


def _records(path: FilePath, content: str, delimiter: str, header_line: int) -> Iterator[Record]:
    body = "\n".join(line.rstrip(" ") for line in content.split("\n")[header_line:])
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = header_line + 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield Record(line, [cell.strip() for cell in cells])
            line = header_line + reader.line_num + 1
    except csv.Error as error:
        raise file_error(path, line, f"the quotes do not pair up ({error})") from None


def _check_decimal_marks(rows: Sequence[Row], columns: Sequence[str], delimiter: str | None) -> None:
    """Refuse a table in which 1.234 or 1,234 might mean a thousand and more."""
    numbers = [(row, row.cells[column]) for row in rows for column in columns if _NUMBER.fullmatch(row.cells[column])]
    commas, points = ([(r, c) for r, c in numbers if mark in c and not isinstance(c, Stored)] for mark in ",.")
    if commas and points:
        row, cell = min(commas, points, key=len)[0]
        raise row.error(f"{cell!r} is ambiguous, as the table has numbers with both ',' and '.'; use one decimal mark")
    marked = commas or points
    if not marked or not all(_COULD_BE_THOUSANDS.fullmatch(cell) for _, cell in marked):
        return
    row, cell = marked[0]
    cause = f"{cell!r} is ambiguous: write {cell}0 for a decimal, or {re.sub('[.,]', '', cell)} for thousands"
    among_whole = len(marked) < len(numbers)
    # Semicolons come with decimal commas, and commas with decimal points. Tabs, bars and workbooks say nothing.
    if (points if delimiter == ";" else commas) or (among_whole and delimiter not in (",", ";")):
        raise row.error(cause)
    if among_whole and any(cell.endswith("0") for _, cell in marked):  # Whatever wrote 1.200 would also write 5.000.
        row.warn(f"{cause}; it is read as a decimal")
