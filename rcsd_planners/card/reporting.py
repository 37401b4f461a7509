"""Cards in words and tables, beside the reference cards."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from rcsd_envs.tasks.card import ROWS, ProbeRow
from rcsd_planners.card.picture import card_figure
from rcsd_planners.card.references import NAMES, reference_levels
from rcsd_planners.card.scores import habits_of, level_scores, levels_of, row_scores
from rcsd_planners.reports.report import Picture, Report, Section, notes_on
from rcsd_planners.reports.terminal import in_blocks, wrapped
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
    references = _references_beside(levels)
    own, known = row_scores(levels), row_scores(references)
    habits = habits_of(pd.concat([levels, references]))
    own["habits"] = [_in_words(habits.loc[learner], levels[levels["learner"] == learner]) for learner in own["learner"]]

    sections = {
        "card": Section("Scores, with 95% intervals over the seeds", own, "\n\n".join(_cards(own, levels))),
        "references": Section("Beside well-known methods", known, _side_by_side(pd.concat([own, known]))),
    }
    notes = [_SCALE, *_gaps(own, levels), *notes_on(stored[stored["status"] == "ok"], layout)]
    picture = Picture("the report card", functools.partial(card_figure, own, levels, known))
    files = {
        "card.tex": lambda: _latex(own, known, habits),
        "levels.csv": lambda: Table(list(levels), levels.astype(object).to_numpy().tolist()).as_csv(),
    }
    return Report.of(sections, notes, {"card": picture}, files)


def _references_beside(levels: pd.DataFrame) -> pd.DataFrame:
    """Return the references' levels in the same rows, under names that no learner here has."""
    references = reference_levels()
    references = references[references["row"].isin(levels["row"])]
    names = references["learner"]
    return references.assign(learner=names.mask(names.isin(levels["learner"]), names + " (reference)"))


def _in_words(habits: pd.Series, levels: pd.DataFrame) -> str:
    memory = "has memory" if habits["has_memory"] else "has no memory"
    messages = "passes messages" if habits["passes_messages"] else "passes no messages"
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
    """A name is broken at its spaces, and a reference's at its underscore, to keep the columns narrow."""
    table = _by_learner(scores)
    columns = {_heading(learner): table.loc[learner].tolist() for learner in table.index}
    return in_blocks({"row": list(table)}, columns)


def _heading(learner: str) -> str:
    return learner.replace("_" if learner in NAMES else " ", "\n")


def _latex(own: pd.DataFrame, known: pd.DataFrame, habits: pd.DataFrame) -> str:
    """A line for each learner, under upright headings, fits the narrowest page."""
    table = _by_learner(pd.concat([own, known]))
    headings = [*table, *(habit.replace("_", " ") for habit in habits)]

    def line(learner: str) -> list[Any]:
        return [learner, *table.loc[learner], *("yes" if has else "no" for has in habits.loc[learner])]

    own_lines = []
    for learner, scores in own.groupby("learner"):
        own_lines.append(line(learner))
        ends = scores.set_index("row").reindex(table.columns)
        for label, end in (("(95% from)", "low"), ("(to)", "high")) if ends["low"].notna().any() else ():
            own_lines.append([label, *(None if math.isnan(score) else _worded(score) for score in ends[end]), "", ""])
    known_lines = [line(learner) for learner in known["learner"].unique()]

    _, top, _, rule, *body = Table(["", *headings], own_lines + known_lines).as_latex().splitlines()
    body.insert(len(own_lines), rule)
    opening = [
        "% It needs the packages booktabs and graphicx.",
        r"{\footnotesize\setlength{\tabcolsep}{2.5pt}\hyphenpenalty=10000",
        rf"\begin{{tabular}}{{p{{9em}}{'r' * len(headings)}}}",
        top,
        "".join(rf" & \rotatebox{{90}}{{{heading}}}" for heading in headings) + r" \\",
        rule,
    ]
    return "\n".join([*opening, *body, "}", ""])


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
