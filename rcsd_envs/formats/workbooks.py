"""Excel workbooks, as rows of text and numbers."""

import io
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.atomic import atomic_write
from rcsd_envs.formats.text import FilePath, file_error
from rcsd_envs.limits import MAX_WORKBOOK_BYTES, require_at_most

Records = list[tuple[int, list[str]]]
_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MOST_COLUMNS, _MOST_ROWS = 256, 1_048_576


class Stored(str):
    """A cell that the workbook holds as a number, so that its decimal mark is not in doubt."""


def is_workbook(data: bytes) -> bool:
    return data.startswith(_SIGNATURES)


def read_sheets(data: bytes, path: FilePath) -> dict[str, Records]:
    """Return each visible sheet's rows that hold anything, with their numbers. A formula gives its saved value."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:  # zipfile never unpacks more than a member declares.
            unpacked = sum(member.file_size for member in archive.infolist())
        require_at_most(f"unpacked bytes in {path}", unpacked, MAX_WORKBOOK_BYTES, "save the table alone, or as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            return {sheet.title: list(_records(sheet)) for sheet in book.worksheets if sheet.sheet_state == "visible"}
    except (RcsdError, MemoryError):
        raise
    except Exception:  # zipfile, the XML parser and openpyxl raise a dozen unrelated types.
        cause = "not a workbook that can be read: damaged, locked, or not .xlsx; save it as .xlsx or CSV"
        raise file_error(path, None, cause) from None


def write_workbook(path: FilePath, title: str, rows: Iterable[Sequence[Any]]) -> None:
    """Write one sheet, atomically. Text stays text, even if it looks like a formula or a number."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = title
    for line, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            if isinstance(value, str) and ILLEGAL_CHARACTERS_RE.search(value):
                raise file_error(path, None, f"a workbook cannot hold the control code in {value!r}")
            cell = sheet.cell(line, column, value)
            if isinstance(value, str):
                cell.data_type, cell.number_format = "s", "@"
    content = io.BytesIO()
    book.save(content)
    with atomic_write(path) as file:
        file.write(content.getvalue())


def _records(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # Many programs state them wrongly.
    for line, row in enumerate(sheet.iter_rows(max_row=_MOST_ROWS, values_only=True), 1):
        if any(cells := [_text(value) for value in row[:_MOST_COLUMNS]]):
            yield line, cells


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    return "" if value is None else unicodedata.normalize("NFC", str(value).strip())
