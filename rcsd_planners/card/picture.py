"""The card as one picture: a column for each row, with its score, its levels beneath, and the reference cards."""

import math
import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rcsd_envs.display import figure_text
from rcsd_envs.tasks.card import ROWS, ProbeRow
from rcsd_planners.card.scores import level_scores
from rcsd_planners.reports.figures import method_colours

_WIDTH = 0.8  # of a column's bars together
_TRACK = "#ecece8"
_GAP = "#b04a4a"
_QUIET = "#555555"


def card_figure(own: pd.DataFrame, levels: pd.DataFrame, known: pd.DataFrame) -> Figure:
    rows = [row for row in ROWS if row in set(own["row"])]
    colours = method_colours(own["learner"])
    heights = [2.0, 0.7, 0.22 * max(1, known["learner"].nunique())]
    inches = max(1.05, 0.35 * len(colours))  # of a column, with room for each learner's score
    size = max(6.0, 1.8 + inches * len(rows)), sum(heights) + 1.6 + 0.22 * len(colours)
    figure = Figure(figsize=size, layout="constrained")
    of_rows, of_levels, of_known = figure.subplots(3, height_ratios=heights)

    width = _WIDTH / len(colours)
    for number, (learner, colour) in enumerate(colours.items()):
        shift = width * (number + 0.5) - _WIDTH / 2
        for score in own[own["learner"] == learner].itertuples():
            column = rows.index(score.row)
            _draw_score(of_rows, column + shift, width, score, colour, 10 if len(colours) < 3 else 6)
            by_level = level_scores(levels[levels["learner"] == learner], score.row)
            if isinstance(ROWS[score.row], ProbeRow):
                _draw_levels(of_levels, _places(column, len(by_level)) + shift / 5, width / 5, by_level, colour)
    _draw_known(of_known, known, rows)
    _label(of_rows, of_levels, rows)

    for axes in (of_rows, of_levels, of_known):
        axes.set_xlim(-0.5, len(rows) - 0.5)
        axes.spines[:].set_visible(False)
        axes.tick_params(which="both", length=0)
    habits = dict(zip(own["learner"], own["habits"], strict=True))
    handles = [Patch(color=colour, label=figure_text(f"{name} {habits[name]}")) for name, colour in colours.items()]
    figure.legend(handles=handles, loc="outside upper center", frameon=False, fontsize=11)
    return figure


def _draw_score(axes: Axes, x: float, width: float, score: pd.Series, colour: tuple[float, ...], size: float) -> None:
    axes.bar(x, 1, 0.94 * width, color=_TRACK)
    if math.isnan(score.score):
        axes.text(x, 0.5, "gap", color=_GAP, ha="center", va="center", rotation=90)
        return
    axes.bar(x, score.score, 0.94 * width, color=colour)
    axes.vlines(x, score.low, score.high, color="black", linewidth=1)
    axes.text(x, 1.03, f"{score.score:.2f}", ha="center", fontsize=size, fontweight="bold")


def _draw_levels(axes: Axes, xs: np.ndarray, width: float, scores: list[float], colour: tuple[float, ...]) -> None:
    axes.bar(xs, 1, width, color=_TRACK)
    axes.bar(xs, np.nan_to_num(scores), width, color=colour)
    failed = xs[np.isnan(scores)]
    axes.plot(failed, np.full(len(failed), 0.5), "x", color=_GAP, markersize=4)


def _draw_known(axes: Axes, known: pd.DataFrame, rows: list[str]) -> None:
    names = list(known["learner"].unique())
    scores = known.pivot(index="learner", columns="row", values="score").reindex(index=names, columns=rows).to_numpy()
    axes.pcolormesh(range(len(rows)), range(len(names)), scores, cmap="Greys", vmin=-0.1, vmax=2, edgecolor="white")
    for (line, column), score in np.ndenumerate(scores):
        axes.text(column, line, "-" if math.isnan(score) else f"{score:.2f}", ha="center", va="center", fontsize=8)
    axes.set_yticks(range(len(names)), names, fontsize=8)
    axes.set(xticks=[], ylim=(len(names) - 0.5, -0.5))
    axes.set_title("Well-known methods", fontsize=9, loc="left")


def _label(of_rows: Axes, of_levels: Axes, rows: list[str]) -> None:
    of_rows.set_xticks(range(len(rows)), [textwrap.fill(ROWS[row].asks, 15) for row in rows], fontsize=8, color=_QUIET)
    of_rows.set_yticks([0, 1], ["floor", "optimum"])
    of_rows.set(ylim=(0, 1.15), ylabel="score, 95% interval")
    for column, row in enumerate(rows):
        of_rows.text(column, 1.19, row, ha="center", fontsize=10, fontweight="bold")
        described = ROWS[row]
        if not isinstance(described, ProbeRow):
            of_levels.text(
                column, 0.5, "a whole task;\nits floor is\nidle", ha="center", va="center", fontsize=8, color=_QUIET
            )
            continue
        for x, level in zip(_places(column, len(described.levels)), described.levels, strict=True):
            of_levels.text(x, -0.08, f"{level:g}".removeprefix("0"), ha="center", va="top", fontsize=7)
        of_levels.text(column, -0.3, described.unit, ha="center", va="top", fontsize=8, color=_QUIET)
    of_levels.set(xticks=[], ylim=(0, 1))
    of_levels.set_yticks([0.5], ["by level"])


def _places(column: int, count: int) -> np.ndarray:
    return column + _WIDTH * ((np.arange(count) + 0.5) / count - 0.5)
