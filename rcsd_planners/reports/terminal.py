"""A report's tables for the terminal: within 100 columns, under headings in plain words."""

import textwrap
from collections.abc import Iterator
from numbers import Integral
from typing import Any, NamedTuple

import pandas as pd

from rcsd_planners.text.table_formats import Table, Worded, readable

WIDTH = 100
_WIDEST_LABELS = 52
_LABELS = ("task", "parameters", "planner", "solver", "selector", "baseline", "comparator", "ceiling_is", "capacity")


class Heading(NamedTuple):
    """A line break in the `text` keeps a column narrow. An `interval` is the prefix of the columns of its two ends."""

    text: str
    is_share: bool = False
    interval: str | None = None


_HEADINGS = {
    "capacity": Heading("L"),
    "comparator": Heading("compared\nmethod"),
    "cases": Heading("runs"),
    "share_iqm": Heading("share of the optimum:\ninterquartile mean", True, "share_iqm_"),
    "score_iqm": Heading("from idle to the optimum:\ninterquartile mean", True, "score_iqm_"),
    "regret": Heading("mean regret", interval="regret_"),
    "value": Heading("mean value", interval="value_"),
    "normalized_regret": Heading("regret /\nreward\nscale"),
    "certificate": Heading("most that\ncut rewards\nare worth"),
    "limit_cost": Heading("proved\ncost of\nthe teams"),
    "teams_gap": Heading("most that\nthese teams\ncould gain"),
    "gap_to_2b": Heading("gap /\npaper's\nbound", True),
    "gap_to_bound": Heading("gap /\nupper\nbound", True),
    "violations": Heading("bounds\nbroken"),
    "instances": Heading("instances"),
    "reduction": Heading("share of its loss that\nthe baseline avoids", True, "reduction_"),
    "difference": Heading("its loss minus\nthe baseline's", interval="difference_"),
    "d_z": Heading("difference /\nits standard\ndeviation"),
    "win_rate": Heading("baseline\nwins", True),
    "p": Heading("p-value of\n'baseline is\nno better'"),
    "holm_p": Heading("the same,\ncorrected\nby Holm"),
    "strata": Heading("instances x\ncapacities"),
    "median": Heading("median\ncorrelation", interval=""),
    "positive": Heading("above 0", True),
    "share": Heading("median share\nof ceiling", True),
    "running_best": Heading("best value\nup to this L"),
    "running_best_share": Heading("its median\nshare", True),
    "teams_bound": Heading("bound for\nthe teams"),
    "ceiling": Heading("ceiling"),
}
_CAPTIONS = {"ceiling_is": "the ceiling is the", "capacity": "L ="}


def table_text(table: pd.DataFrame) -> str:
    """What all rows share goes above them."""
    labels = [name for name in _LABELS if name in table]
    varying = [name for name in labels if table[name].nunique() > 1 or name == "comparator"]
    shared = [f"{_CAPTIONS.get(name, name)} {readable(table[name].iloc[0])}" for name in labels if name not in varying]
    columns = {_HEADINGS.get(name, Heading(name)).text: table[name].tolist() for name in varying}
    key: list[str] = []
    if _width(columns) > _WIDEST_LABELS:
        names = [", ".join(f"{name} {readable(row[name])}" for name in varying) for row in table.to_dict("records")]
        key = [wrapped(f"{number}: {name}") for number, name in enumerate(names, 1)]
        columns = {"row": list(range(1, len(table) + 1))}
    figures = {
        heading.text: _cells(table, name, heading)
        for name, heading in _HEADINGS.items()
        if name in table.drop(columns=labels)
    }
    return "\n".join([*([wrapped("For " + ", ".join(shared))] if shared else []), *key, in_blocks(columns, figures)])


def in_blocks(labels: dict[str, list[Any]], figures: dict[str, list[Any]]) -> str:
    """Lay out columns by their headings. Figures that do not fit go on below, beside the same labels."""
    return "\n\n".join(map(_text, _blocks(labels, figures)))


def wrapped(text: str) -> str:
    """Break a long line, after a colon if it has one."""
    lead, colon, rest = text.partition(": ")
    clauses = [lead + colon, "  " + rest] if len(text) > WIDTH and len(lead) > WIDTH / 2 and colon else [text]
    return "\n".join(textwrap.fill(clause, WIDTH, subsequent_indent="  ") for clause in clauses)


def _cells(table: pd.DataFrame, name: str, heading: Heading) -> list[Any]:
    def worded(figure: Any) -> str:
        if pd.isna(figure) or isinstance(figure, Integral):
            return readable(figure)
        return f"{figure:.1%}" if heading.is_share else f"{figure:.4g}"

    cells = list(map(worded, table[name]))
    if heading.interval is not None and f"{heading.interval}low" in table:
        ends = zip(cells, table[f"{heading.interval}low"], table[f"{heading.interval}high"], strict=True)
        cells = [cell if pd.isna(low) else f"{cell} ({worded(low)} to {worded(high)})" for cell, low, high in ends]
    return list(map(Worded, cells))


def _blocks(labels: dict[str, list[Any]], figures: dict[str, list[Any]]) -> Iterator[dict[str, list[Any]]]:
    block = dict(labels)
    for heading, cells in figures.items():
        if len(block) > len(labels) and _width(block | {heading: cells}) > WIDTH:
            yield block
            block = dict(labels)
        block[heading] = cells
    yield block


def _text(columns: dict[str, list[Any]]) -> str:
    """Headings end on one line."""
    headings = [heading.split("\n") for heading in columns]
    depth = max(map(len, headings))
    *upper, last = zip(*([""] * (depth - len(lines)) + lines for lines in headings), strict=True)
    return Table(last, list(zip(*columns.values(), strict=True)), upper).as_text()


def _width(columns: dict[str, list[Any]]) -> int:
    from rich.cells import cell_len

    return max(map(cell_len, _text(columns).splitlines())) if columns else 0
