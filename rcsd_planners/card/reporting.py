"""Cards in words and tables, beside the reference cards."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from rcsd_envs.tasks.card import ROWS, ProbeRow
from rcsd_planners.card.picture import card_figure
from rcsd_planners.card.references import reference_levels
from rcsd_planners.card.scores import level_scores, levels_of, row_scores
from rcsd_planners.reports.report import Picture, Report, Section, notes_on
from rcsd_planners.reports.terminal import wrapped
from rcsd_planners.sweeps.kinds import Layout
from rcsd_planners.text.table_formats import Table, Worded

_GAP = "gap"
_CAN, _PARTLY = 0.8, 0.05  # the least scores for those words
_SCALE = (
    "A score of 1 is the optimum. On a probe, 0 is the most that a policy without that capability can earn; "
    "on errands, calls and crews, it is standing still."
)


def card_report(stored: pd.DataFrame, layout: Layout) -> Report:
    levels = levels_of(stored)
    own = row_scores(levels)
    known = row_scores(reference_levels()).query("row in @own.row")
    known["learner"] = known["learner"].mask(known["learner"].isin(own["learner"]), known["learner"] + " (reference)")
    habits = {learner: _habits(of_learner) for learner, of_learner in levels.groupby("learner")}
    own = own.assign(habits=own["learner"].map(habits))

    sections = {
        "card": Section("Scores, with 95% intervals over the seeds", own, "\n\n".join(_cards(own, levels))),
        "references": Section("Beside well-known methods", known, _side_by_side(pd.concat([own, known]))),
    }
    notes = [_SCALE, *_gaps(own, levels), *notes_on(stored[stored["status"] == "ok"], layout)]
    picture = Picture("the report card", functools.partial(card_figure, own, levels, known))
    files = {
        "card.tex": lambda: _latex(own, known),
        "levels.csv": lambda: Table(list(levels), levels.astype(object).to_numpy().tolist()).as_csv(),
    }
    return Report.of(sections, notes, {"card": picture}, files)


def _habits(levels: pd.DataFrame) -> str:
    memory = "has memory" if levels["has_memory"].eq(True).any() else "has no memory"
    messages = "passes messages" if levels["passes_messages"].eq(True).any() else "passes no messages"
    return f"{memory}, and {messages}" if levels["value"].notna().any() else "finished no level"


def _cards(own: pd.DataFrame, levels: pd.DataFrame) -> Iterator[str]:
    header = ["row", "it must", "score", "interval", "seeds", "by level, easiest first"]
    for learner, scores in own.groupby("learner"):
        of_learner = levels[levels["learner"] == learner]
        rows = [
            [
                row.row,
                ROWS[row.row].asks,
                _worded(row.score),
                None if math.isnan(row.low) else f"{row.low:.2f} to {row.high:.2f}",
                row.seeds,
                "  ".join(_worded(score).rjust(4) for score in level_scores(of_learner, row.row)),
            ]
            for row in scores.itertuples()
        ]
        lead = wrapped(f"{learner} {scores['habits'].iloc[0]}.")
        yield "\n".join([lead, Table(header, rows).as_text(), *map(wrapped, _verdicts(scores))])


def _verdicts(scores: pd.DataFrame) -> Iterator[str]:
    """Only a probe's floor proves anything."""
    probes = scores[[isinstance(ROWS[row], ProbeRow) for row in scores["row"]]]
    words = pd.cut(probes["score"].round(2), [-1, _PARTLY, _CAN, 2], right=False, labels=False)
    for number, lead in ((2, "It can"), (1, "In part, it can"), (0, "It has not shown that it can")):
        if rows := probes["row"][words == number].tolist():
            yield f"{lead}: {'; '.join(ROWS[row].asks for row in rows)}."


def _side_by_side(scores: pd.DataFrame) -> str:
    """A name is broken where it has a space or an underscore, so that a dozen fit in a line."""
    table = _by_learner(scores)
    names = [["row"], *(name.replace("_", " ").split(" ", 1) for name in table.index)]
    above, header = zip(*(["", *parts][-2:] for parts in names), strict=True)
    return Table(header, [[row, *table[row]] for row in table], [above] * any(above)).as_text()


def _latex(own: pd.DataFrame, known: pd.DataFrame) -> str:
    """A line for each learner, under upright headings, fits the narrowest page."""
    lines: list[list[Any]] = []
    table = _by_learner(pd.concat([own, known]))
    for learner in table.index:
        lines.append([learner, *table.loc[learner]])
        ends = own[own["learner"] == learner].set_index("row").reindex(table.columns)
        for label, end in (("95% from", "low"), ("to", "high")) if ends["low"].notna().any() else ():
            lines.append([f"({label})", *(None if math.isnan(score) else _worded(score) for score in ends[end])])
    _, top, _, *rest = Table(["", *table], lines).as_latex().splitlines()
    headings = " & ".join(["", *(rf"\rotatebox{{90}}{{{row}}}" for row in table)])
    opening = (
        rf"{{\footnotesize\setlength{{\tabcolsep}}{{2.5pt}}\begin{{tabular}}{{p{{11em}}{'r' * len(table.columns)}}}"
    )
    return "\n".join(
        ["% It needs the packages booktabs and graphicx.", opening, top, rf"{headings} \\", *rest, "}", ""]
    )


def _by_learner(scores: pd.DataFrame) -> pd.DataFrame:
    """Return worded scores, (learners, rows). A row that a learner has not begun is None."""
    learners, rows = scores["learner"].unique(), [row for row in ROWS if row in set(scores["row"])]
    worded = {(each.learner, each.row): _worded(each.score) for each in scores.itertuples()}
    return pd.DataFrame([[worded.get((learner, row)) for row in rows] for learner in learners], learners, rows, object)


def _worded(score: float) -> Worded:
    return Worded(_GAP if math.isnan(score) else f"{score:.2f}")


def _gaps(own: pd.DataFrame, levels: pd.DataFrame) -> Iterator[str]:
    if own["score"].isna().any():
        yield "A gap is a level that failed or has not run, and its row has no score. The same command tries it again."
    for (learner, error), failed in levels.groupby(["learner", "error"]):
        where = ", ".join(dict.fromkeys(f"{each.row} {each.level:g}" for each in failed.itertuples()))
        yield f"{learner} leaves a gap at {where}, with {error}"
