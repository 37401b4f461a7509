"""Tables as spreadsheets save them: workbooks, any common delimiter and decimal mark, titles and empty rows."""

import csv
import io
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.columns import Column, Match, common_unit, match_columns
from rcsd_envs.formats.text import FilePath, as_text, file_error, read_bytes
from rcsd_envs.formats.workbooks import Records, Stored, is_workbook, read_sheets
from rcsd_envs.limits import MAX_TEXT_BYTES

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50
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
class _Header:
    line: int
    titles: list[str]
    candidates: dict[str, list[Match]]
    missing: list[str]


def read_table(path: FilePath, columns: Sequence[Column], encoding: str | None) -> tuple[list[Row], str | None]:
    """Return the rows below the header, with the wanted columns only, and the unit of length if one is stated."""
    data, delimiter = read_bytes(path, MAX_TEXT_BYTES), None
    if is_workbook(data):
        header, records = _from_workbook(path, data, columns)
    else:
        delimiter, header, records = _from_text(path, as_text(data, path, encoding), columns)
    matches = {name: _only(path, header, name) for name in header.candidates}
    numeric = [column.name for column in columns if column.numeric and column.name in matches]
    rows = []
    for line, cells in records:
        values = {name: cells[match.index] if match.index < len(cells) else "" for name, match in matches.items()}
        values |= {name: values[name].replace("\u2212", "-") for name in numeric if "\u2212" in values[name]}
        rows.append(Row(path, line, values))
    try:
        unit = common_unit({name: m for name, m in matches.items() if any(row.cells[name] for row in rows)}, columns)
    except ValueError as error:
        raise file_error(path, header.line, str(error)) from None
    _check_decimal_marks(rows, numeric, delimiter)
    used = {match.index for match in matches.values()}
    if ignored := [title for index, title in enumerate(header.titles) if title and index not in used]:
        warnings.warn(f"{path}: ignored the columns {', '.join(map(repr, ignored))}", stacklevel=2)
    return rows, unit


def _from_workbook(path: FilePath, data: bytes, columns: Sequence[Column]) -> tuple[_Header, Records]:
    sheets = read_sheets(data, path)
    headers = {title: _best_header(records[:_HEADER_WITHIN], columns) for title, records in sheets.items()}
    fitting = [title for title, header in headers.items() if not header.missing]
    if len(fitting) > 1:
        raise file_error(path, None, f"the sheets {fitting[0]!r} and {fitting[1]!r} both hold such a table; keep one")
    if not fitting:
        raise _no_header(path, min(headers.values(), key=_misfit, default=_best_header([], columns)), columns)
    header = headers[fitting[0]]
    return header, [(line, cells) for line, cells in sheets[fitting[0]] if line > header.line]


def _from_text(path: FilePath, content: str, columns: Sequence[Column]) -> tuple[str, _Header, Records]:
    lines = content.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]

    def split(line: str, delimiter: str) -> list[str]:
        return [cell.strip() for cell in next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))]

    headers = {
        delimiter: _best_header(((k, split(line, delimiter)) for k, line in enumerate(lines, 1)), columns)
        for delimiter in _DELIMITERS
    }
    delimiter, header = min(headers.items(), key=lambda entry: _misfit(entry[1]))
    if header.missing:
        raise _no_header(path, header, columns)
    width = max(index for index, title in enumerate(header.titles) if title) + 1
    records = list(_records(path, content, delimiter, header.line))
    for line, cells in records:
        if any(cells[len(header.titles) :]) or len(cells) < width:
            hint = "; quote a cell that holds the delimiter" if len(cells) > width else ""
            raise file_error(path, line, f"the row has {len(cells)} cells, but the header has {width}{hint}")
    return delimiter, header, records


def _best_header(records: Iterable[tuple[int, list[str]]], columns: Sequence[Column]) -> _Header:
    required = [column.name for column in columns if column.required]
    best = _Header(0, [], {}, required)
    for line, titles in records:
        found = match_columns(titles, columns)
        best = min(best, _Header(line, titles, found, [name for name in required if name not in found]), key=_misfit)
        if not best.missing:
            break
    return best


def _misfit(header: _Header) -> tuple[int, int]:
    return len(header.missing), header.line


def _no_header(path: FilePath, closest: _Header, columns: Sequence[Column]) -> RcsdError:
    required = ", ".join(column.name for column in columns if column.required)
    return file_error(
        path, closest.line, f"no header has the columns {required}; missing: {', '.join(closest.missing)}"
    )


def _only(path: FilePath, header: _Header, name: str) -> Match:
    first, *others = header.candidates[name]
    if others and first.title.casefold() == name:
        raise file_error(path, header.line, f"there are two columns named {name!r}")
    if others:
        cause = f"both {first.title!r} and {others[0].title!r} could be the {name}; title the right one {name!r}"
        raise file_error(path, header.line, cause)
    return first


def _records(path: FilePath, content: str, delimiter: str, header_line: int) -> Iterator[tuple[int, list[str]]]:
    body = "\n".join(line.rstrip(" ") for line in content.split("\n")[header_line:])
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = header_line + 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield line, [cell.strip() for cell in cells]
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
