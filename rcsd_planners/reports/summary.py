"""The table of each method's results, as Agarwal and others (2021) recommend reporting them."""

from collections.abc import Callable
from dataclasses import astuple

import numpy as np
import pandas as pd

from rcsd_envs.arrays import Floats
from rcsd_planners.evaluation.sampling import Interval
from rcsd_planners.reports import statistics
from rcsd_planners.reports.statistics import BATCH_NUMBERS, BOOTSTRAP_DRAWS
from rcsd_planners.text.table_formats import is_clearly_positive

Statistic = Callable[[Floats], Floats]  # of each row

METHOD = ["task", "parameters", "planner", "solver", "capacity", "selector"]


def summary_table(rows: pd.DataFrame, seed: int) -> pd.DataFrame:
    optimum = statistics.common_optimum(rows)
    rows = with_means(rows.assign(violated=_violations(rows)))
    error = rows["numerical_error"]
    idle = rows["idle_value"].groupby([rows[name] for name in statistics.INSTANCE]).transform("max")
    rows = rows.assign(
        gap_to_2b=rows["gap"] / (2 * rows["certificate"]).where(is_clearly_positive(rows["certificate"], error)),
        gap_to_bound=rows["gap"] / rows["upper_bound"].where(is_clearly_positive(rows["upper_bound"], error)),
        share=rows["value"] / optimum.where(is_clearly_positive(optimum, error)),
        score=(rows["value"] - idle) / (optimum - idle).where(is_clearly_positive(optimum - idle, error)),
    )
    groups = rows.groupby(METHOD)
    table = groups.size().to_frame("cases")
    for name in ("certificate", "value", "regret", "normalized_regret", "teams_gap", "limit_cost"):
        # A mean over some of the cases would not be about the row.
        table[name] = groups[name].mean().where(groups[name].count() == table["cases"])
    table[["gap_to_2b", "gap_to_bound"]] = groups[["gap_to_2b", "gap_to_bound"]].median()
    table["violations"] = groups["violated"].sum()

    for column, name, statistic in (
        ("value", "value", mean),
        ("regret", "regret", mean),
        ("share", "share_iqm", interquartile_mean),
        ("score", "score_iqm", interquartile_mean),
    ):
        found = [aggregate(group[column], group["instance_seed"], statistic, seed) for _, group in groups]
        table[name], table[f"{name}_low"], table[f"{name}_high"] = zip(*map(astuple, found), strict=True)
    # The runs' own sampling shows in their spread, but one run has no spread.
    is_single = table["cases"] == 1
    for end in ("low", "high"):
        table[f"value_{end}"] = table[f"value_{end}"].mask(is_single, groups[end].mean())
    return table.reset_index().dropna(axis="columns", how="all")


def with_means(rows: pd.DataFrame) -> pd.DataFrame:
    """Count a uniform draw by its mean over all draws, and drop what was about the drawn teams alone."""
    drawn_only = rows["expected_value"].isna()
    means = {name: rows[f"expected_{name}"].fillna(rows[name]) for name in ("value", "regret", "normalized_regret")}
    of_teams = {
        name: rows[name].where(drawn_only) for name in ("certificate", "teams_bound", "teams_gap", "limit_cost")
    }
    return rows.assign(gap=statistics.expected_gaps(rows), **means, **of_teams)


def _violations(rows: pd.DataFrame) -> pd.Series:
    """A sampled value counts by the low end of its interval, and its cut value, which has none, is left out."""
    slack, least = rows["numerical_error"] + 1e-9, rows["low"].fillna(rows["value"])
    return (
        (rows["regret"] > rows["regret_bound"] + slack)
        | (((rows["value"] - rows["cut_value"]).abs() > rows["certificate"] + slack) & rows["low"].isna())
        | (np.fmax(least, rows["optimal_value"]) > rows["upper_bound"] + slack)
        | (least > rows["teams_bound"] + slack)
    )


def mean(samples: Floats) -> Floats:
    return samples.mean(axis=-1)


def interquartile_mean(samples: Floats) -> Floats:
    """Return the mean without the lowest and the highest quarter, each rounded down."""
    cut = samples.shape[-1] // 4
    return np.sort(samples, axis=-1)[..., cut : samples.shape[-1] - cut].mean(axis=-1)


def aggregate(results: pd.Series, instances: pd.Series, statistic: Statistic, seed: int) -> Interval:
    """Resample the instances, and then the runs within each. A figure of only some of the runs would mislead."""
    if results.isna().any():
        return Interval(np.nan, np.nan, np.nan)
    by_instance = results.to_numpy(dtype=float)[instances.argsort(kind="stable")]
    point = float(statistic(by_instance))
    if len(results) < 2:
        return Interval(point, np.nan, np.nan)
    _, first, counts = np.unique(np.sort(instances), return_index=True, return_counts=True)
    rng, drawn = np.random.default_rng(seed), []
    batch = max(1, BATCH_NUMBERS // (len(counts) * counts.max()))
    for done in range(0, BOOTSTRAP_DRAWS, batch):
        chosen = rng.integers(len(counts), size=(min(batch, BOOTSTRAP_DRAWS - done), len(counts), 1))
        runs = (rng.random((*chosen.shape[:2], counts.max())) * counts[chosen]).astype(np.intp)
        drawn.append(statistic(by_instance[first[chosen] + runs].reshape(len(chosen), -1)))
    return Interval(point, *np.percentile(np.concatenate(drawn), [2.5, 97.5]))
