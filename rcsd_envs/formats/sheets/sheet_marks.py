"""What a workbook's XML says and Calamine does not: hidden rows, errors, and formulas that were never calculated."""

import io
import posixpath
import zipfile
from dataclasses import dataclass, field
from typing import IO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

_TRUE = ("1", "true")


class Uncalculated(str):
    """A formula that no spreadsheet has worked out. Its text is the cell's address."""


@dataclass
class Marks:
    """Rows and columns count from 0. `overrides` are the texts of cells that Calamine would give as empty or 0."""

    hidden_rows: set[int] = field(default_factory=set)
    overrides: dict[tuple[int, int], str] = field(default_factory=dict)
    height: int = 0
    width: int = 0

    @property
    def area(self) -> int:
        return self.height * self.width


def marks_by_sheet(data: bytes) -> dict[str, Marks]:
    """Tags are matched without their namespace, so Strict Open XML reads like the usual kind."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {_plain_path(name): name for name in archive.namelist()}

        def parse(path: str) -> Element:
            return ElementTree.fromstring(archive.read(members[path]))

        def links(path: str, key: str) -> dict[str, str]:
            folder, name = posixpath.split(path)
            listed = parse(posixpath.join(folder, "_rels", f"{name}.rels"))
            return {link.attrib[key]: _plain_path(link.attrib["Target"], folder) for link in listed}

        path = next(target for kind, target in links("", "Type").items() if kind.endswith("/officeDocument"))
        book = parse(path)
        parts = links(path, "Id")
        # Libraries that write formulas ask for this, and save nothing or 0 as the value.
        never_calculated = any(element.get("fullCalcOnLoad") in _TRUE for element in book.iterfind("{*}calcPr"))
        marks = {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            if parts.get(link) in members:
                with archive.open(members[parts[link]]) as file:
                    marks[sheet.attrib["name"]] = _marks(file, never_calculated)
    return marks


def _plain_path(name: str, folder: str = "") -> str:
    """Some writers use backslashes, and the format ignores case."""
    return posixpath.normpath(posixpath.join(folder, name.replace("\\", "/"))).lstrip("/").lower()


def _marks(file: IO[bytes], never_calculated: bool) -> Marks:
    from openpyxl.utils.cell import coordinate_to_tuple, get_column_letter

    marks = Marks()
    line = 0
    for _, row in ElementTree.iterparse(file):
        if row.tag.rpartition("}")[2] != "row":
            continue
        line = int(float(row.get("r", line + 1)))
        if row.get("hidden") in _TRUE:
            marks.hidden_rows.add(line - 1)
        column = 0
        for cell in row.iterfind("{*}c"):
            own_line, column = coordinate_to_tuple(cell.attrib["r"]) if cell.get("r") else (line, column + 1)
            if len(cell):
                marks.height = max(marks.height, own_line)
                marks.width = max(marks.width, column)
            kind = cell.get("t", "n")
            value = (cell.findtext("{*}v") or "").strip()
            is_placeholder = (never_calculated and value in ("", "0")) or (not value and kind == "n")
            if cell.find("{*}f") is not None and is_placeholder:
                marks.overrides[own_line - 1, column - 1] = Uncalculated(f"{get_column_letter(column)}{own_line}")
            elif kind == "e":
                marks.overrides[own_line - 1, column - 1] = value
        row.clear()
    return marks
