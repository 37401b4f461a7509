"""Tables as spreadsheets save them: any common delimiter, decimal points or commas, titles and empty rows."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.text import FilePath, file_error, read_text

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


def read_table(
    path: FilePath,
    texts: Sequence[str],
    numbers: Sequence[str],
    optional: Sequence[str] = (),
    encoding: str | None = None,
) -> list[Row]:
    """Return the rows below the header, with the named columns only. Optional columns hold numbers."""
    content = read_text(path, encoding)
    delimiter, header_line, header = _find_header(path, content, [*texts, *numbers])
    wanted = [column for column in (*texts, *numbers, *optional) if column in header]
    for column in wanted:
        if header.count(column) > 1:
            raise file_error(path, header_line, f"there are two columns named {column!r}")
    width = max(index for index, title in enumerate(header) if title) + 1
    rows = []
    for line, cells in _records(path, content, delimiter, header_line):
        if any(cells[len(header) :]) or len(cells) < width:
            hint = "; quote a cell that holds the delimiter" if len(cells) > width else ""
            raise file_error(path, line, f"the row has {len(cells)} cells, but the header has {width}{hint}")
        values = {column: cells[header.index(column)] for column in wanted}
        values |= {column: values[column].replace("\u2212", "-") for column in wanted[len(texts) :]}
        rows.append(Row(path, line, values))
    _check_decimal_marks(rows, wanted[len(texts) :], delimiter)
    return rows


def _find_header(path: FilePath, content: str, required: Sequence[str]) -> tuple[str, int, list[str]]:
    closest: tuple[int | None, Sequence[str]] = (None, required)
    for number, line in enumerate(content.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN], 1):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))
            header = [cell.strip().casefold() for cell in cells]
            missing = [column for column in required if column not in header]
            if not missing:
                return delimiter, number, header
            if len(missing) < len(closest[1]):
                closest = number, missing
    raise file_error(
        path, closest[0], f"no header has the columns {', '.join(required)}; missing: {', '.join(closest[1])}"
    )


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


def _check_decimal_marks(rows: Sequence[Row], columns: Sequence[str], delimiter: str) -> None:
    """Refuse a table in which 1.234 or 1,234 might mean a thousand and more."""
    marked = [(row, row.cells[column]) for row in rows for column in columns if _NUMBER.fullmatch(row.cells[column])]
    commas, points = ([(row, cell) for row, cell in marked if mark in cell] for mark in ",.")
    if commas and points:
        row, cell = min(commas, points, key=len)[0]
        raise row.error(f"{cell!r} is ambiguous, as the table has numbers with both ',' and '.'; use one decimal mark")
    # Semicolons come with decimal commas, and the other delimiters with decimal points.
    unexpected = points if delimiter == ";" else commas
    if unexpected and all(_COULD_BE_THOUSANDS.fullmatch(cell) for _, cell in unexpected):
        row, cell = unexpected[0]
        raise row.error(
            f"{cell!r} is ambiguous: write {cell}0 for a decimal, or {re.sub('[.,]', '', cell)} for thousands"
        )
