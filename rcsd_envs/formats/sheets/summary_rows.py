"""Rows of totals and averages, which spreadsheets put among the agents."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.sheets.spreadsheets import Row

_SURE_NAMES = ("total", "totals", "grand total", "sum", "average", "mean")
_LIKELY_NAME = re.compile(
    r"(sub ?|grand )?tota(l|ls|le|al|lt|les|ux)|sum|summe|somme|suma|soma|somma|summa|som|gesamt\w*|razem|celkem|toplam"
    r"|overall|average|avg|mean|median|mittel\w*|durchschnitt|moyenne|media|m\u00e9dia|promedio|gemiddelde?"
    r"|min|max|minimum|maximum|largest|smallest|highest|lowest"
    r"|\u0438\u0442\u043e\u0433\u043e|\u0432\u0441\u0435\u0433\u043e|\u5408\u8ba1|\u5408\u8a08|\u5e73\u5747"
)
_STATISTICS: dict[str, Callable[[Floats], Any]] = {
    "sum": np.sum,
    "mean": np.mean,
    "median": np.median,
    "maximum": np.max,
    "minimum": np.min,
}
_MOST_TRAILING = 8


def check_summaries(rows: Sequence[Row], columns: Sequence[str], *, trailing: bool = True) -> None:
    """Refuse a row that both its name and its numbers give away; warn of one that only either does."""
    numbers = np.array([[_number(row, column) for column in columns] for row in rows])
    names = [row.cells["name"].casefold().rstrip(":. ") for row in rows]
    for k, row in enumerate(rows):
        if k == len(rows) - 1 > 0 and names[k] in _SURE_NAMES:
            raise _refusal(row, f"the last row, {row.cells['name']!r},")
        if _LIKELY_NAME.fullmatch(names[k]):
            for others in (numbers[:k], numbers[k + 1 :]):
                if all(_kinds(row, columns, numbers[k], others)):
                    raise _refusal(row, f"the row {row.cells['name']!r}")
            if names[k] not in ("max", "min"):  # These are also first names.
                row.warn(f"{row.cells['name']!r} is read as an agent; if it is a summary, delete it")
    if trailing:
        _warn_of_trailing(rows, columns, numbers)


def _warn_of_trailing(rows: Sequence[Row], columns: Sequence[str], numbers: Floats) -> None:
    """Find the longest run of last rows that each hold one statistic of all the rows above the run."""
    for first in range(max(2, len(rows) - _MOST_TRAILING), len(rows)):
        tail = range(first, len(rows))
        shared = [set(_STATISTICS).intersection(*_kinds(rows[k], columns, numbers[k], numbers[:first])) for k in tail]
        # An agent in the far corner holds the maximum, and agents on one spot equal every statistic of each other.
        telling = len(tail) > 1 or shared[0] - {"maximum", "minimum"}
        has_numbers = not np.isnan(numbers[first:]).all(axis=1).any()
        if has_numbers and all(shared) and telling and np.ptp(np.nan_to_num(numbers[:first]), axis=0).any():
            for k, kinds in zip(tail, shared, strict=True):
                name = rows[k].cells["name"]
                rows[k].warn(f"{name!r} holds the {min(kinds)} of the rows above; if it is a summary, delete it")
            return


def _kinds(row: Row, columns: Sequence[str], numbers: Floats, others: Floats) -> list[set[str]]:
    """Return, for each number in a row, the statistics of the other rows that it equals to the digits shown."""
    kinds = []
    for column, value, rest in zip(columns, numbers, others.T, strict=True):
        if not np.isnan(value):
            decimals = re.search(r"[.,]([0-9]+)$", row.cells[column])
            slack = (0.5 * 10.0 ** -len(decimals[1]) if decimals else 0) + 1e-9 * abs(value)
            known = rest[~np.isnan(rest)]
            kinds.append(
                {name for name, of in _STATISTICS.items() if len(known) > 1 and abs(of(known) - value) <= slack}
            )
    return kinds


def _number(row: Row, column: str) -> float:
    try:
        return row.number(column)
    except RcsdError:
        return np.nan


def _refusal(row: Row, subject: str) -> RcsdError:
    return row.error(f"{subject} looks like a summary and not an agent; delete or rename it")
