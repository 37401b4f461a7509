"""The report of a sweep, from its saved rows alone."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rcsd_envs.display import printable
from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.formats.atomic import write_text
from rcsd_envs.formats.text import FilePath, file_error
from rcsd_planners.experiments.plans import EVERY_PARTITION
from rcsd_planners.reports import statistics
from rcsd_planners.reports.channels import channel_panels, channel_table
from rcsd_planners.reports.curves import curves_figure
from rcsd_planners.reports.figures import plot_distributions, save_figure
from rcsd_planners.reports.labels import with_readable_names
from rcsd_planners.reports.learning_curves import as_marl_eval, checkpoints_of, learning_panels
from rcsd_planners.reports.summary import summary_table, with_means
from rcsd_planners.reports.terminal import table_text, wrapped
from rcsd_planners.sweeps import versions
from rcsd_planners.sweeps.store import read_sweep
from rcsd_planners.text.table_formats import Table, markdown_text

_SETTING = ["task", "planner", "solver"]
_PLANNERS_SETTING = ["task", "selector", "solver"]
_USUAL = {"solver": "exact", "parameters": ""}  # A column that holds only this is left out.
_TITLES = {
    "summary": "Results, with 95% intervals; the ratios of the gap are medians",
    "comparisons": "Paired comparisons, with 95% intervals; a positive difference favours the baseline",
    "ranking": "Spearman correlation of certificate with regret, within instance and capacity",
    "channel": "What communication is worth: mean values by capacity, and their median shares of the ceiling",
}


@dataclass(frozen=True)
class Report:
    """A sweep's statistics.

    Attributes
    ----------
    tables : dict of pandas.DataFrame
        By name, such as "summary" and "comparisons".
    notes
        Remarks on the rows.
    """

    tables: dict[str, pd.DataFrame]
    notes: list[str]
    _figures: dict[str, tuple[str, dict[str, Any]]] = field(repr=False)
    _checkpoints: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    def __str__(self) -> str:
        tables = (f"{_TITLES[name]}\n{table_text(table)}" for name, table in self.tables.items())
        return "\n\n".join([*tables, *(wrapped(printable(note)) for note in self.notes)])

    def write(self, folder: FilePath) -> list[Path]:
        """Write the report as Markdown, its tables as CSV and LaTeX, and its figures as PNG and PDF.

        Parameters
        ----------
        folder : str or path
            It is made if it is missing. Inside a sweep's folder its name must start with "_", or Parquet readers would
            take it for rows.

        Returns
        -------
        list of Path
            The files that were written, with report.md first.
        """
        out = Path(folder)
        for inner in (out.resolve(), *out.resolve().parents):
            if (inner / "_sweep.json").exists():
                if not out.resolve().relative_to(inner).as_posix().startswith("_"):
                    raise file_error(
                        out, None, "inside a sweep's folder, Parquet readers skip only names that start with _"
                    )
                break
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise file_error(out, None, f"cannot hold a report: {error.strerror}") from None
        texts, sections = dict[str, str](), ["# Sweep report\n"]
        for name, table in self._tables().items():
            texts |= {f"{name}.csv": table.as_csv(), f"{name}.tex": table.as_latex()}
            sections.append(f"## {_TITLES[name]}\n\n{table.as_markdown()}")
        sections += [markdown_text(note) + "\n" for note in self.notes]
        pictures = []
        for name, label, figure in self._draw():
            for picture in (f"{name}.png", f"{name}.pdf"):
                pictures.append(picture)
                save_figure(figure, out / picture)
            sections.append(f"![{label}]({name}.png)\n")
        if len(points := self._checkpoints):
            texts["learning.csv"] = Table(list(points.columns), points.astype(object).to_numpy().tolist()).as_csv()
            texts["marl_eval.json"] = as_marl_eval(points)
        for name, text in (texts | {"report.md": "\n".join(sections)}).items():
            write_text(out / name, text)
        return [out / name for name in ("report.md", *texts, *pictures)]

    def _draw(self) -> Iterator[tuple[str, str, Figure]]:
        for name, (label, groups) in self._figures.items():
            figure = Figure(figsize=(8, min(60, 1.3 + 0.4 * len(groups))), layout="constrained")
            plot_distributions(figure.subplots(), groups, label, reference=0)
            figure.suptitle("5-95% range, quartiles, median (circle) and mean (diamond)", fontsize=9)
            yield name, label, figure
        if "channel" in self.tables:
            table = pd.DataFrame({**_USUAL, **self.tables["channel"]})
            yield (
                "channel",
                "value against capacity",
                curves_figure(channel_panels(table), "capacity L", "mean exact value"),
            )
        if len(self._checkpoints) and (panels := learning_panels(self._checkpoints)):
            yield (
                "learning",
                "learning curves",
                curves_figure(panels, "environment steps", "exact regret"),
            )

    def _tables(self) -> dict[str, Table]:
        return {name: Table(list(t.columns), t.astype(object).to_numpy().tolist()) for name, t in self.tables.items()}


def report(folder: FilePath, *, baseline: str | None = None, metric: str | None = None, seed: int = 0) -> Report:
    """Summarize a sweep, and compare its selectors, or its planners and learners, with a baseline.

    Parameters
    ----------
    folder : str or path
        The sweep's folder.
    baseline : str, optional
        The selector or planner that the others of its kind are compared with. By default, "rcsd" or, where only the
        planners differ, "vi".
    metric : str, optional
        "normalized_regret", "regret" or "gap". By default, the first that the rows hold.
    seed : int
        Seeds the random draws.

    Returns
    -------
    Report
        Print it, or `write` it as files.

    Examples
    --------
    >>> import rcsd_planners as rp
    >>> sweep = rp.Sweep("corridor", seeds=range(5), capacities=2, selectors=["rcsd", "distance"])
    >>> outcome = rp.run_sweep(sweep, "runs/two")
    >>> rp.report(outcome.folder).tables["comparisons"]["comparator"].tolist()
    ['distance']
    """
    stored = read_sweep(folder)
    rows = with_readable_names(stored[stored["status"] == "ok"])
    if rows.empty:
        raise file_error(folder, None, "the sweep has no finished case to report")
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
                label = f"{prefix}L = {capacity}, {name}"
                levels[label] = statistics.paired_units(of_capacity, [name], metric)
                if baseline in names and name != baseline:
                    differences[label] = np.diff(statistics.paired_units(of_capacity, [baseline, name], metric))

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
    figures = {
        "regret": (word, levels),
        "differences": (f"{word}, minus that of {baseline}", differences),
        "correlations": ("Spearman correlation of certificate with regret", correlations),
    }
    return Report(
        {name: _without_idle_columns(table) for name, table in tables.items() if len(table)},
        [*_of_comparisons(chosen, kind, word), *_notes(stored)],
        {name: figure for name, figure in figures.items() if any(map(len, figure[1].values()))},
        checkpoints_of(chosen),
    )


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
    if mixed := list(versions.differences(rows)):
        notes.append(f"The rows were made by different versions, so one name may mean two methods: {'; '.join(mixed)}.")
    if rows["expected_value"].notna().any():
        notes.append("The selector 'uniform' counts by its exact mean over all draws, where the rows hold that.")
    if count := int(((rows["status"] == "ok") & rows["note"].notna()).sum()):
        notes.append(f"{count:,} cases have a note from their planner; see the column 'note'.")
    if (rows["regret_against"] == "library").any():
        notes.append("A waypoint plan's regret is against its controller library, not the unrestricted optimum.")
    for status, word in (("error", "failed"), ("infeasible", "had no feasible teams")):
        if count := int((rows["status"] == status).sum()):
            notes.append(f"{count:,} cases {word}, and are left out.")
    return notes
