"""The report of a sweep of plans, from its saved rows alone."""

import functools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_planners.harness.methods import EVERY_PARTITION
from rcsd_planners.reports import statistics
from rcsd_planners.reports.channels import channel_panels, channel_table
from rcsd_planners.reports.curves import curves_figure
from rcsd_planners.reports.figures import method_colours, plot_distributions
from rcsd_planners.reports.labels import label, method_names, with_options, with_readable_names
from rcsd_planners.reports.learning_curves import as_marl_eval, checkpoints_of, learning_panels
from rcsd_planners.reports.report import Picture, Report, Section, notes_on, table_of
from rcsd_planners.reports.summary import summary_table, with_means
from rcsd_planners.reports.terminal import table_text
from rcsd_planners.sweeps.kinds import Layout

_SETTING = ["task", "planner", "solver"]
_PLANNERS_SETTING = ["task", "selector", "solver"]
_USUAL = {"solver": "exact", "parameters": ""}  # A column that holds only this is left out.
_OF_CERTIFICATE = ("certificate", "gap_to_2b")  # They say nothing of a learner.
_TITLES = {
    "summary": "Results, with 95% intervals; the ratios of the gap are medians",
    "comparisons": "Paired comparisons, with 95% intervals; a positive difference favours the baseline",
    "ranking": "Spearman correlation of certificate with regret, within instance and capacity",
    "channel": "What communication is worth: mean values by capacity, and their median shares of the ceiling",
}


def plan_report(stored: pd.DataFrame, layout: Layout, *, baseline: str | None, metric: str | None, seed: int) -> Report:
    rows = with_readable_names(stored[stored["status"] == "ok"])
    chosen = rows[rows["selector"] != EVERY_PARTITION]
    baseline = _baseline(chosen, baseline)
    kind = statistics.kind_of_method(chosen, baseline)
    measured = statistics.against_common_ceiling(chosen) if kind == "planner" else chosen
    metric = metric or _default_metric(measured, kind)

    comparisons = []
    levels: dict[str, Any] = {}
    differences: dict[str, Any] = {}
    for setting, prefix, group in _groups(chosen, _PLANNERS_SETTING if kind == "planner" else _SETTING):
        names = [name for name in chosen[kind].unique() if (group[kind] == name).any()]
        if baseline in names:
            table = statistics.paired_comparisons(group, baseline, metric=metric, seed=seed)
            comparisons += [setting | {"baseline": baseline} | row for row in table.to_dict("records")]
        for capacity, of_capacity in group.groupby("capacity"):
            for name in names:
                line = f"{prefix}L = {capacity}, {name}"
                levels[line] = statistics.paired_units(of_capacity, [name], metric)
                if baseline in names and name != baseline:
                    differences[line] = np.diff(statistics.paired_units(of_capacity, [baseline, name], metric))

    rankings = []
    correlations: dict[str, Any] = {}
    for setting, prefix, group in _groups(rows, _SETTING):
        if len(ranks := statistics.rank_correlations(group).dropna(how="all")):
            rankings.append(setting | _ranking(ranks, seed))
            correlations |= {f"{prefix}L = {capacity}": ranks[capacity] for capacity in ranks}

    tables = {
        "summary": summary_table(rows, seed),
        "comparisons": pd.DataFrame(comparisons),
        "ranking": pd.DataFrame(rankings),
        "channel": channel_table(with_means(chosen)),
    }
    word = metric.replace("_", " ")
    distributions = {
        "regret": (word, levels),
        "differences": (f"{word}, minus that of {baseline}", differences),
        "correlations": ("Spearman correlation of certificate with regret", correlations),
    }
    pictures = {
        name: Picture(axis, functools.partial(_distributions_figure, axis, groups))
        for name, (axis, groups) in distributions.items()
        if any(map(len, groups.values()))
    }
    colours = method_colours(method_names(chosen))
    if len(channel := tables["channel"]):
        panels = channel_panels(channel.assign(method=method_names(channel, among=chosen)))
        draw = functools.partial(curves_figure, panels, "capacity L", "mean value", colours)
        pictures["channel"] = Picture("value against capacity", draw)
    files = {}
    if len(points := checkpoints_of(chosen)):
        files = {"learning.csv": table_of(points).as_csv, "marl_eval.json": lambda: as_marl_eval(points)}
        if panels := learning_panels(points):
            regret = "regret" if points["low"].notna().any() else "exact regret"
            draw = functools.partial(curves_figure, panels, "environment steps", regret, colours)
            pictures["learning"] = Picture("learning curves", draw)
    left_out = _OF_CERTIFICATE if chosen["training_seed"].notna().any() else ()
    sections = {name: _section(_TITLES[name], table, left_out) for name, table in tables.items() if len(table)}
    notes = [*_of_comparisons(chosen, kind, word), *_of_options(chosen), *_of_policies(chosen)]
    return Report.of(sections, [*notes, *_notes(stored), *notes_on(stored, layout)], pictures, files)


def _section(title: str, table: pd.DataFrame, left_out: tuple[str, ...]) -> Section:
    table = _without_idle_columns(table)
    return Section(title, table, table_text(table.drop(columns=list(left_out), errors="ignore")), left_out)


def _distributions_figure(axis: str, groups: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(8, min(60, 1.3 + 0.4 * len(groups))), layout="constrained")
    plot_distributions(figure.subplots(), groups, axis, reference=0)
    figure.suptitle(
        "5-95% range and quartiles, or a few single results; median (circle) and mean (diamond)", fontsize=9
    )
    return figure


def _baseline(rows: pd.DataFrame, asked: str | None) -> str:
    selectors, planners = (list(rows[kind].unique()) for kind in ("selector", "planner"))
    if asked is None:
        names, usual = (planners, "vi") if len(selectors) == 1 < len(planners) else (selectors, "rcsd")
        return usual if usual in names else next(iter(names), "")
    if asked not in selectors + planners:
        raise RcsdError(unknown_name("baseline", asked, selectors + planners))
    return asked


def _default_metric(rows: pd.DataFrame, kind: str) -> str:
    """Planners are compared by a figure that all the rows hold, if there is one."""
    known = rows[list(statistics.METRICS)].notna()
    held = known.all() if kind == "planner" and known.all().any() else known.any()
    return next((name for name in statistics.METRICS if held[name]), "regret")


def _groups(rows: pd.DataFrame, columns: list[str]) -> Iterator[tuple[dict[str, str], str, pd.DataFrame]]:
    """Yield each setting of some columns, the part of it that tells it from the others, and its rows."""
    varying = [name for name in columns if rows[name].nunique() > 1]
    for key, group in rows.groupby(columns):
        setting = dict(zip(columns, key, strict=True))
        yield setting, "".join(f"{Path(setting[name]).name}: " for name in varying), group


def _of_comparisons(rows: pd.DataFrame, kind: str, metric: str) -> list[str]:
    notes = [f"Comparisons are on the {metric}, with capacities averaged within each instance."]
    if rows["training_seed"].nunique() > 1:
        notes.append("Training seeds are averaged too. Where there is only one instance, each seed is an observation.")
    if kind == "selector" and rows["planner"].nunique() > 1:
        notes.append("To compare the planners, name one as the baseline (--baseline).")
    return notes


def _of_options(rows: pd.DataFrame) -> Iterator[str]:
    """A task may set some of a trainer's options, so one planner can have several lines."""
    rows = rows.assign(options=rows["options_in_effect"].fillna(rows["planner_options"]))
    for (planner, text), alike in rows[rows["options"] != "{}"].groupby(["planner", "options"]):
        options = json.loads(text)
        is_everywhere = len(alike) == (rows["planner"] == planner).sum()
        where = "" if is_everywhere else f" on {label(alike['task'].unique())}"
        yield with_options(f"The options of {planner}{where}:", options) + "."
        if options.get("reward") == "cut" and (alike["capacity"] < alike["n_agents"]).any():
            yield f"{planner} trained on cut rewards, so nothing paid it for helping another team."


def _of_policies(rows: pd.DataFrame) -> list[str]:
    which = {
        "Scored by episodes, and not exactly": rows["low"].notna(),
        "With memory": rows["has_memory"].eq(True),
        "Passing messages": rows["passes_messages"].eq(True),
    }
    return [f"{label}: {', '.join(rows['planner'][has].unique())}." for label, has in which.items() if has.any()]


def _ranking(ranks: pd.DataFrame, seed: int) -> dict[str, Any]:
    def median(draws: Any) -> Any:
        return np.nanmedian(draws.reshape(len(draws), -1), axis=1)

    low, high = statistics.bootstrap_interval(ranks, median, seed=seed)
    values = ranks.to_numpy()[ranks.notna().to_numpy()]
    return {
        "strata": len(values),
        "median": np.median(values),
        "low": low,
        "high": high,
        "positive": (values > 0).mean(),
    }


def _without_idle_columns(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(
        columns=[name for name, value in _USUAL.items() if name in table and (table[name] == value).all()]
    )


def _notes(rows: pd.DataFrame) -> list[str]:
    notes = []
    if rows["expected_value"].notna().any():
        notes.append("The selector 'uniform' counts by its exact mean over all draws, where the rows hold that.")
    if count := int(((rows["status"] == "ok") & rows["note"].notna()).sum()):
        notes.append(f"{count:,} cases have a note from their planner; see the column 'note'.")
    if (rows["regret_against"] == "library").any():
        notes.append("A waypoint plan's regret is against its controller library, not the unrestricted optimum.")
    return notes
