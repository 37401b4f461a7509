"""Excel workbooks, as rows of text and numbers."""

import io
import re
import zipfile
from collections.abc import Iterable, Sequence
from typing import Any

from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.atomic import atomic_write
from rcsd_envs.formats.sheets.sheet_cells import Record, visible_sheets
from rcsd_envs.formats.text import FilePath, file_error
from rcsd_envs.limits import MAX_WORKBOOK_BYTES, require_at_most

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_workbook(data: bytes) -> bool:
    return data.startswith(_SIGNATURES)


def read_sheets(data: bytes, path: FilePath) -> dict[str, list[Record]]:
    """Return each visible sheet's rows that hold anything, with their numbers. A formula gives its saved value."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:  # zipfile never unpacks more than a member declares.
            unpacked = sum(member.file_size for member in archive.infolist())
            way_out = "save the table alone, or as CSV"
            require_at_most(f"unpacked bytes in {path}", unpacked, MAX_WORKBOOK_BYTES, way_out)
        return visible_sheets(data, str(path))
    except (RcsdError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # The readers raise a dozen unrelated types, and a panic in Calamine is no Exception.
        cause = "not a workbook that can be read: damaged, locked, or not .xlsx; save it as .xlsx or CSV"
        raise file_error(path, None, cause) from None


def write_workbook(path: FilePath, title: str, rows: Iterable[Sequence[Any]]) -> None:
    """Write one sheet, atomically. Text stays text, even if it looks like a formula or a number."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(title)

    def as_text(value: str) -> Any:
        if ILLEGAL_CHARACTERS_RE.search(value):
            raise file_error(path, None, f"a workbook cannot hold the control code in {value!r}")
        escaped = re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", value)  # It would be read as an escape.
        cell = WriteOnlyCell(sheet, escaped)
        cell.data_type, cell.number_format = "s", "@"
        return cell

    content = io.BytesIO()
    try:
        for row in rows:
            sheet.append([as_text(value) if isinstance(value, str) else value for value in row])
    finally:
        book.save(content)  # This also removes the library's temporary file.
    with atomic_write(path) as file:
        file.write(content.getvalue())
