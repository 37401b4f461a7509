"""The report of a sweep, from its saved rows alone."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.formats.atomic import write_text
from rcsd_envs.formats.text import FilePath, file_error
from rcsd_planners.harness.results import is_clearly_positive
from rcsd_planners.reports import statistics
from rcsd_planners.reports.channels import channel_panels, channel_table
from rcsd_planners.reports.curves import curves_figure
from rcsd_planners.reports.figures import plot_distributions, save_figure
from rcsd_planners.reports.labels import with_readable_names
from rcsd_planners.reports.learning_curves import as_marl_eval, checkpoints_of, learning_panels
from rcsd_planners.sweeps import versions
from rcsd_planners.sweeps.configuration import EVERY_PARTITION
from rcsd_planners.sweeps.store import read_sweep
from rcsd_planners.tables import Table, markdown_text

_SETTING = ["task", "planner", "solver"]
_USUAL = {"solver": "exact", "parameters": ""}  # A column that holds only this is left out.
_TITLES = {
    "summary": "Results: means, but medians for the two ratios",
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
        return "\n\n".join(
            [*(f"{_TITLES[name]}\n{table.as_text()}" for name, table in self._tables().items()), *self.notes]
        )

    def write(self, folder: FilePath) -> list[Path]:
        """Write the report as Markdown, its tables as CSV and LaTeX, and its figures.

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
            pictures.append(f"{name}.png")
            save_figure(figure, out / pictures[-1])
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
    """Summarize a sweep, and compare its selectors with a baseline.

    Parameters
    ----------
    folder : str or path
        The sweep's folder.
    baseline : str, optional
        The selector that the others are compared with. By default, "rcsd".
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
    names = list(chosen["selector"].unique())
    if baseline is not None and baseline not in names:
        raise RcsdError(unknown_name("baseline", baseline, names))
    baseline = baseline or ("rcsd" if "rcsd" in names else next(iter(names), ""))
    metric = metric or next((name for name in statistics.METRICS if rows[name].notna().any()), "regret")

    comparisons, rankings = [], []
    levels: dict[str, Any] = {}
    differences: dict[str, Any] = {}
    correlations: dict[str, Any] = {}
    varying = [name for name in _SETTING if rows[name].nunique() > 1]
    for key, group in rows.groupby(_SETTING):
        setting = dict(zip(_SETTING, key, strict=True))
        prefix = "".join(f"{Path(setting[name]).name}: " for name in varying)
        present = [name for name in names if (group["selector"] == name).any()]
        levels |= {prefix + name: statistics.paired_units(group, [name], metric) for name in present}
        if baseline in present:
            table = statistics.paired_comparisons(group, baseline, metric=metric, seed=seed)
            comparisons += [setting | {"baseline": baseline} | row for row in table.to_dict("records")]
            for name in table.get("comparator", ()):
                differences[prefix + name] = np.diff(statistics.paired_units(group, [baseline, name], metric))
        if len(ranks := statistics.rank_correlations(group).dropna(how="all")):
            rankings.append(setting | _ranking(ranks, seed))
            correlations |= {f"{prefix}L = {capacity}": ranks[capacity] for capacity in ranks}

    tables = {"summary": _summary(rows), "comparisons": pd.DataFrame(comparisons), "ranking": pd.DataFrame(rankings)}
    tables["channel"] = channel_table(_with_means(chosen))
    word = metric.replace("_", " ")
    figures = {
        "regret": (word, levels),
        "differences": (f"{word}, minus that of {baseline}", differences),
        "correlations": ("Spearman correlation of certificate with regret", correlations),
    }
    return Report(
        {name: _without_idle_columns(table) for name, table in tables.items() if len(table)},
        _notes(stored, word),
        {name: figure for name, figure in figures.items() if any(map(len, figure[1].values()))},
        checkpoints_of(chosen),
    )


def _summary(rows: pd.DataFrame) -> pd.DataFrame:
    rows = _with_means(rows.assign(violated=_violations(rows)))
    error = rows["numerical_error"]
    rows = rows.assign(
        gap_to_2b=rows["gap"] / (2 * rows["certificate"]).where(is_clearly_positive(rows["certificate"], error)),
        gap_to_bound=rows["gap"] / rows["upper_bound"].where(is_clearly_positive(rows["upper_bound"], error)),
    )
    groups = rows.groupby(["task", "parameters", "planner", "solver", "capacity", "selector"])
    table = groups.size().to_frame("cases")
    for name in ("certificate", "value", "regret", "normalized_regret", "teams_gap", "limit_cost"):
        # A mean over some of the cases would not be about the row.
        table[name] = groups[name].mean().where(groups[name].count() == table["cases"])
    table[["gap_to_2b", "gap_to_bound"]] = groups[["gap_to_2b", "gap_to_bound"]].median()
    table["violations"] = groups["violated"].sum()
    return table.reset_index().dropna(axis="columns", how="all")


def _violations(rows: pd.DataFrame) -> pd.Series:
    slack = rows["numerical_error"] + 1e-9
    return (
        (rows["regret"] > rows["regret_bound"] + slack)
        | ((rows["value"] - rows["cut_value"]).abs() > rows["certificate"] + slack)
        | (rows[["value", "optimal_value"]].max(axis=1) > rows["upper_bound"] + slack)
        | (rows["value"] > rows["teams_bound"] + slack)
    )


def _with_means(rows: pd.DataFrame) -> pd.DataFrame:
    """Count a uniform draw by its mean over all draws, and drop what was about the drawn teams alone."""
    drawn_only = rows["expected_value"].isna()
    means = {name: rows[f"expected_{name}"].fillna(rows[name]) for name in ("value", "regret", "normalized_regret")}
    of_teams = {
        name: rows[name].where(drawn_only) for name in ("certificate", "teams_bound", "teams_gap", "limit_cost")
    }
    return rows.assign(gap=statistics.expected_gaps(rows), **means, **of_teams)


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


def _notes(rows: pd.DataFrame, metric: str) -> list[str]:
    notes = [f"Comparisons are on the {metric}, with capacities averaged within each instance."]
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
