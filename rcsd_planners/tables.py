"""One table in the terminal, Markdown, CSV and LaTeX. In each, names stay text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from rcsd_envs.display import printable, spreadsheet_text

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {character: "\\" + character for character in "&%$#_{}"}


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def as_text(self) -> str:
        """Align the columns. Nothing is wrapped or cut, so every digit survives a narrow terminal or a pipe."""
        from rich.cells import cell_len

        lines = [[readable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])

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
        text = io.StringIO()
        csv.writer(text).writerows(map(_csv_cells, (self.header, *self.rows)))
        return text.getvalue()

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

    def _numeric(self) -> list[bool]:
        return [any(isinstance(row[k], Real) for row in self.rows) for k in range(len(self.header))]


def readable(cell: Any) -> str:
    """Write one value for people; a missing one is a dash."""
    if _missing(cell):
        return "-"
    if isinstance(cell, Integral):
        return f"{cell:,}"
    if isinstance(cell, Real):
        return f"{cell:.4f}" if cell == 0 or 1e-3 <= abs(float(cell)) < 1e9 else f"{cell:.1e}"
    return printable(str(cell))


def markdown_text(text: str) -> str:
    """Escape what Markdown would read as markup. An underscore inside a word is none."""
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _csv_cells(row: Iterable[Any]) -> list[Any]:
    return ["" if _missing(cell) else spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row]


def _missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, float) and math.isnan(cell))
