"""The cells of an .xlsx workbook, read from its XML.

Libraries either refuse a whole file for one style or filter, or cannot tell a formula or a hidden row. Of the styles,
only date formats matter here, since a number that became a date is no longer the number that was typed.
"""

import contextlib
import posixpath
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

_MOST_COLUMNS = 256
_TRUE = ("1", "true")


class Record(NamedTuple):
    """A row that holds anything, with its number from 1."""

    line: int
    cells: list[str]
    hidden: bool = False


class Stored(str):
    """A cell that the workbook holds as a number, so that its decimal mark is not in doubt."""


class Uncalculated(str):
    """A formula that no spreadsheet has worked out. Its text is the cell's address."""


class Book:
    """Tags are matched without their namespace, so Strict Open XML reads like the usual kind."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        name = next(target for kind, target in self._links("").values() if kind == "officeDocument")
        self._root = self._parse(name)
        self._parts = self._links(name)
        # Libraries that write formulas ask for this, and save nothing or 0 as the value.
        self._never_calculated = any(own.get("fullCalcOnLoad") in _TRUE for own in self._root.iterfind("{*}calcPr"))
        by_kind = dict(self._parts.values())
        shared = self._parse(by_kind["sharedStrings"]) if "sharedStrings" in by_kind else ()
        self._strings = [_rich_text(item) for item in shared]
        self._date_styles: set[int] = set()
        with contextlib.suppress(KeyError, ValueError, ElementTree.ParseError):
            self._date_styles = _date_styles(self._parse(by_kind["styles"]))

    def visible_sheets(self) -> dict[str, list[Record]]:
        sheets = {}
        for sheet in self._root.iterfind("{*}sheets/{*}sheet"):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            kind, name = self._parts[link]
            if kind == "worksheet" and sheet.get("state", "visible") == "visible":
                sheets[sheet.attrib["name"]] = list(self._records(name))
        return sheets

    def _records(self, name: str) -> Iterator[Record]:
        line = 0
        with self._archive.open(name) as file:
            for _, row in ElementTree.iterparse(file):
                if row.tag.rpartition("}")[2] != "row":
                    continue
                line = int(float(row.get("r", line + 1)))
                cells = self._cells(row, line)
                if any(cells):
                    yield Record(line, cells, hidden=row.get("hidden") in _TRUE)
                row.clear()

    def _cells(self, row: Element, line: int) -> list[str]:
        from openpyxl.utils import column_index_from_string, get_column_letter

        found: dict[int, str] = {}
        column = 0
        for cell in row.iterfind("{*}c"):
            letters = cell.get("r", "").rstrip("0123456789")
            column = column_index_from_string(letters) if letters else column + 1
            if column <= _MOST_COLUMNS:
                found[column] = self._text(cell, f"{get_column_letter(column)}{line}")
        return [found.get(column, "") for column in range(1, max(found, default=0) + 1)]

    def _text(self, cell: Element, address: str) -> str:
        kind = cell.get("t", "n")
        value = (cell.findtext("{*}v") or "").strip()
        if cell.find("{*}f") is not None:
            placeholder = self._never_calculated and value in ("", "0")
            if placeholder or (not value and kind == "n"):
                return Uncalculated(address)
        if kind == "inlineStr":
            return "".join(map(_rich_text, cell.iterfind("{*}is")))
        if not value:
            return ""
        if kind == "s":
            return self._strings[int(value)]
        if kind == "b":
            return str(value in _TRUE)
        if kind != "n":
            return _plain(value)
        if int(cell.get("s") or 0) in self._date_styles:
            from openpyxl.utils.datetime import from_excel

            return str(from_excel(float(value)))
        return Stored(value if value.isdecimal() else repr(float(value)).removesuffix(".0"))

    def _links(self, name: str) -> dict[str, tuple[str, str]]:
        """Return the kind and the name of each part that a part links to, by the link's id."""
        folder, own = posixpath.split(name)
        links = {}
        for link in self._parse(posixpath.join(folder, "_rels", f"{own}.rels")):
            target = posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
            links[link.attrib["Id"]] = posixpath.basename(link.attrib["Type"]), target
        return links

    def _parse(self, name: str) -> Element:
        return ElementTree.fromstring(self._archive.read(name))


def _date_styles(styles: Element) -> set[int]:
    from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format

    custom = styles.iterfind("{*}numFmts/{*}numFmt")
    formats = BUILTIN_FORMATS | {int(own.attrib["numFmtId"]): own.get("formatCode") for own in custom}
    used = [formats.get(int(style.get("numFmtId", 0))) for style in styles.iterfind("{*}cellXfs/{*}xf")]
    return {number for number, code in enumerate(used) if is_date_format(code)}


def _rich_text(item: Element) -> str:
    runs = [*item.iterfind("{*}t"), *item.iterfind("{*}r/{*}t")]
    return _plain("".join(run.text or "" for run in runs))


def _plain(text: str) -> str:
    """Undo the format's escapes, such as _x000D_ for a carriage return."""
    unescaped = re.sub(r"_x([0-9A-Fa-f]{4})_", lambda match: chr(int(match[1], 16)), text)
    whole = unescaped.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return unicodedata.normalize("NFC", whole.strip())
