"""The table of each method's results."""

import pandas as pd

from rcsd_planners.reports import statistics
from rcsd_planners.reports.aggregates import aggregate, interquartile_mean, mean
from rcsd_planners.text.table_formats import is_clearly_positive

METHOD = ["task", "parameters", "planner", "solver", "capacity", "selector"]


def summary_table(rows: pd.DataFrame, seed: int) -> pd.DataFrame:
    optimum = statistics.common_optimum(rows)
    rows = with_means(rows.assign(violated=_violations(rows)))
    error = rows["numerical_error"]
    rows = rows.assign(
        gap_to_2b=rows["gap"] / (2 * rows["certificate"]).where(is_clearly_positive(rows["certificate"], error)),
        gap_to_bound=rows["gap"] / rows["upper_bound"].where(is_clearly_positive(rows["upper_bound"], error)),
        share=rows["value"] / optimum.where(is_clearly_positive(optimum, error)),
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
    ):
        found = [aggregate(group[column], group["instance_seed"], statistic, seed) for _, group in groups]
        table[name], table[f"{name}_low"], table[f"{name}_high"] = zip(*found, strict=True)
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
    slack = rows["numerical_error"] + 1e-9
    return (
        (rows["regret"] > rows["regret_bound"] + slack)
        | ((rows["value"] - rows["cut_value"]).abs() > rows["certificate"] + slack)
        | (rows[["value", "optimal_value"]].max(axis=1) > rows["upper_bound"] + slack)
        | (rows["value"] > rows["teams_bound"] + slack)
    )
