"""Excel workbooks, as rows of text and numbers."""

import io
import re
import zipfile
from collections.abc import Iterable, Sequence
from typing import Any

from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.atomic import atomic_write
from rcsd_envs.formats.sheet_cells import Record, visible_sheets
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
                cell.value = re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", value)  # It would be read as an escape.
                cell.data_type, cell.number_format = "s", "@"
    content = io.BytesIO()
    book.save(content)
    with atomic_write(path) as file:
        file.write(content.getvalue())
