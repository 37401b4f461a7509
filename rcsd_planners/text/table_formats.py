"""One table in the terminal, Markdown, CSV, LaTeX and Excel. In each, names stay text."""

import codecs
import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from rcsd_envs.display import printable, spreadsheet_text
from rcsd_envs.formats.atomic import atomic_write, require_writable
from rcsd_envs.formats.sheets.workbooks import write_workbook
from rcsd_envs.formats.text import FilePath, file_error

_OTHER_FORMATS = re.compile(r"\.(xl[a-z]{1,2}|f?o[dt]s|numbers|gnumeric|sxc|dbf|parquet|feather)")
_ROWS_AT_ONCE = 10_000
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {character: "\\" + character for character in "&%$#_{}"}


class Worded(str):
    """A number that is already text, and is still aligned as a number."""


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    above: Sequence[Sequence[str]] = ()  # further lines of the header, for the terminal

    def as_text(self) -> str:
        """Align the columns. Nothing is wrapped or cut, so every digit survives a narrow terminal or a pipe."""
        from rich.cells import cell_len

        lines = [[readable(cell) for cell in row] for row in (*self.above, self.header, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1 + len(self.above), ["-" * width for width in widths])

        def aligned(cell: str, width: int, numeric: bool) -> str:
            padding = " " * (width - cell_len(cell))
            return padding + cell if numeric else cell + padding

        numeric = self._numeric()
        return "\n".join("  ".join(map(aligned, line, widths, numeric)).rstrip() for line in lines)

    def as_markdown(self) -> str:
        lines = [[markdown_text(readable(cell)) for cell in row] for row in (self.header, *self.rows)]
        lines.insert(1, ["--:" if numeric else "---" for numeric in self._numeric()])
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)

    def as_csv(self) -> str:
        """Keep every digit."""
        return _csv_text([self.header, *self.rows], ",")

    def as_latex(self) -> str:
        """Return a booktabs tabular."""
        lines = [
            " & ".join("".join(_LATEX.get(character, character) for character in readable(cell)) for cell in row)
            + r" \\"
            for row in (self.header, *self.rows)
        ]
        columns = "".join("r" if numeric else "l" for numeric in self._numeric())
        body = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", lines[0], r"\midrule", *lines[1:], r"\bottomrule"]
        return "\n".join([*body, r"\end{tabular}", ""])

    def save(self, path: FilePath, title: str) -> None:
        texts = (cell for row in self.rows for cell in row if isinstance(cell, str))
        save_rows(path, title, itertools.chain([self.header], self.rows), is_ascii=all(map(str.isascii, texts)))

    def _numeric(self) -> list[bool]:
        return [any(isinstance(row[k], Real | Worded) for row in self.rows) for k in range(len(self.header))]


def save_rows(path: FilePath, title: str, rows: Iterator[Sequence[Any]], *, is_ascii: bool) -> None:
    """Write rows as they come: a workbook for .xlsx, and otherwise text."""
    suffix = require_table_path(path)
    if suffix == ".xlsx":
        write_workbook(path, title, rows)
        return
    with atomic_write(path) as file:
        # Excel needs the byte-order mark only beyond ASCII, and plain readers take it for part of the header.
        file.write(b"" if is_ascii else codecs.BOM_UTF8)
        while batch := list(itertools.islice(rows, _ROWS_AT_ONCE)):
            file.write(_csv_text(batch, "\t" if suffix in (".tsv", ".tab") else ",").encode())


def require_table_path(path: FilePath) -> str:
    """Return a path's suffix, if a table can be saved there."""
    require_writable(path)
    suffix = Path(path).suffix.lower()
    if suffix != ".xlsx" and _OTHER_FORMATS.fullmatch(suffix):
        raise file_error(path, None, f"a table cannot be written as {suffix}; name it .xlsx, .csv or .tsv")
    return suffix


def readable(cell: Any) -> str:
    """Write one value for people; a missing one is a dash."""
    if _missing(cell):
        return "-"
    if isinstance(cell, Integral):
        return f"{cell:,}"
    if isinstance(cell, Real):
        return f"{cell:.4f}" if cell == 0 or 1e-3 <= abs(float(cell)) < 1e9 else f"{cell:.1e}"
    return printable(str(cell))


def band_text(least: float, most: float, decimals: int) -> str:
    """Write a proved interval, rounded outward so that it stays true."""
    unit = 10**decimals
    low = math.floor(least * unit) / unit
    high = math.ceil(most * unit) / unit
    return f"at least {low:.{decimals}f} and at most {high:.{decimals}f}"


def markdown_text(text: str) -> str:
    """Escape what Markdown would read as markup. An underscore inside a word is none."""
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _csv_text(rows: Iterable[Sequence[Any]], delimiter: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(map(_csv_cells, rows))
    return text.getvalue()


def _csv_cells(row: Iterable[Any]) -> list[Any]:
    return ["" if _missing(cell) else spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row]


def _missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def is_clearly_positive(whole: Any, error: Any) -> Any:
    """Say whether a share of a number, or of each in a column, means anything: it is well above its own rounding."""
    return whole > 1e-7 + 1000 * error
