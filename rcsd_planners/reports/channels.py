"""What a channel is worth: a sweep's values against the capacity."""

import pandas as pd

from rcsd_planners.reports.curves import Curve, Panel
from rcsd_planners.reports.labels import PROBLEM, label

_METHOD = ["planner", "solver", "selector"]


def channel_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each method's mean value at each capacity, and its median share of the optimum or else of the bound.

    An instance counts by its best plan at that capacity or below, and only if it has a result at every capacity.
    """
    rows = rows.assign(
        value=rows["expected_value"].fillna(rows["value"]),
        optimum=rows["optimal_value"].where(rows["regret_against"] == "optimum"),
        training_seed=rows["training_seed"].fillna(-1),
    )
    tables = []
    for problem, alike in rows.groupby(PROBLEM):
        tops = alike.groupby("instance_seed")[["optimum", "upper_bound"]].min()
        against = "optimum" if tops["optimum"].notna().all() else "upper_bound"
        for method, own in alike.groupby(_METHOD):
            values = own.pivot(index=["instance_seed", "training_seed"], columns="capacity", values="value")
            values = values.dropna().cummax(axis="columns")
            if len(values) and len(values.columns) > 1:
                top = tops[against].loc[values.index.get_level_values("instance_seed")].to_numpy()
                shares = values.div(top, axis="index")[top > 0]
                table = pd.DataFrame({"value": values.mean(), "ceiling": top.mean(), "share": shares.median()})
                names = dict(zip(PROBLEM + _METHOD, (*problem, *method), strict=True))
                tables.append(table.reset_index().assign(**names, ceiling_is=against.replace("_", " ")))
    columns = [*PROBLEM, *_METHOD, "capacity", "value", "share", "ceiling", "ceiling_is"]
    return pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame()


def channel_panels(table: pd.DataFrame) -> dict[str, Panel]:
    panels = {}
    for problem, alike in table.groupby(PROBLEM) if len(table) else ():
        varying = [name for name in _METHOD if alike[name].nunique() > 1] or ["planner"]
        curves = {label(method): Curve(own["capacity"], own["value"]) for method, own in alike.groupby(varying)}
        level = alike["ceiling_is"].iloc[0], alike["ceiling"].max()
        panels[label(problem)] = Panel(curves, level if alike["ceiling"].notna().any() else None)
    return panels
