"""What communication is worth: a sweep's values against the capacity."""

import pandas as pd

from rcsd_planners.reports.curves import Curve, Panel
from rcsd_planners.reports.labels import PROBLEM, label
from rcsd_planners.text.table_formats import is_clearly_positive

_METHOD = ["planner", "solver", "selector"]
_FIGURES = ["value", "share", "running_best", "running_best_share", "teams_bound", "ceiling"]


def channel_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each method's mean value at each capacity, and its median share of the optimum or else of the bound.

    The running best is an instance's best plan up to that capacity. An instance counts only if it has a result at
    every capacity.
    """
    rows = rows.assign(
        optimum=rows["optimal_value"].where(rows["regret_against"] == "optimum"),
        training_seed=rows["training_seed"].fillna(-1),
    )
    tables = []
    for problem, alike in rows.groupby(PROBLEM):
        tops = alike.groupby("instance_seed")[["optimum", "upper_bound"]].min()
        against = "optimum" if tops["optimum"].notna().all() else "upper_bound"
        for method, of_method in alike.groupby(_METHOD):
            if len(table := _by_capacity(of_method, tops[against])) > 1:
                names = dict(zip(PROBLEM + _METHOD, (*problem, *method), strict=True))
                tables.append(table.reset_index().assign(**names, ceiling_is=against.replace("_", " ")))
    if not tables:
        return pd.DataFrame()
    table = pd.concat(tables, ignore_index=True)[[*PROBLEM, *_METHOD, "capacity", *_FIGURES, "ceiling_is"]]
    return table if table["teams_bound"].notna().any() else table.drop(columns="teams_bound")


def _by_capacity(rows: pd.DataFrame, ceilings: pd.Series) -> pd.DataFrame:
    by_run = rows.pivot(index=["instance_seed", "training_seed"], columns="capacity", values=["value", "teams_bound"])
    values = by_run["value"].dropna()
    if values.empty:
        return pd.DataFrame()
    best = values.cummax(axis="columns")
    top = ceilings.loc[values.index.get_level_values("instance_seed")].to_numpy()
    meaningful = is_clearly_positive(top, rows["numerical_error"].max())
    return pd.DataFrame(
        {
            "value": values.mean(),
            "share": values.div(top, axis="index")[meaningful].median(),
            "running_best": best.mean(),
            "running_best_share": best.div(top, axis="index")[meaningful].median(),
            "teams_bound": by_run["teams_bound"].loc[values.index].mean(skipna=False),
            "ceiling": top.mean(),
        }
    )


def channel_panels(table: pd.DataFrame) -> dict[str, Panel]:
    panels = {}
    for problem, alike in table.groupby(PROBLEM) if len(table) else ():
        curves = {method: Curve(own["capacity"], own["value"]) for method, own in alike.groupby("method")}
        # Methods that finished other instances have other ceilings, and no one line is true of them all.
        ceilings = alike["ceiling"].dropna().round(6).unique()
        panels[label(problem)] = Panel(curves, {alike["ceiling_is"].iloc[0]: ceilings[0]} if len(ceilings) == 1 else {})
    return panels
