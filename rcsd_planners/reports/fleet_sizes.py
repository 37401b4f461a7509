"""Throughput, and a router's time for a step, against the number of robots."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from rcsd_envs.display import figure_text
from rcsd_planners.reports.figures import legend_below, method_colours

_WIDEST_LINEAR = 20  # the slowest step over the quickest, beyond which times get a logarithmic axis


def fleet_sizes_figure(table: pd.DataFrame, steps_per_hour: float | None = None) -> Figure:
    """Draw a row of panels for each floor. The table has a row for each floor, size and router."""
    floors = table.sort_values("n_agents").groupby("floor")
    n_columns = 1 + ("step_seconds" in table)
    figure = Figure(figsize=(2 + 4.6 * n_columns, min(60, 0.6 + 3.9 * len(floors))), layout="constrained")
    panels = figure.subplots(len(floors), n_columns, squeeze=False)
    colours = method_colours(table["router"])
    for (floor, rows), (of_rates, *of_times) in zip(floors, panels, strict=True):
        _draw_rates(of_rates, rows, colours, steps_per_hour)
        of_rates.set_title(figure_text(floor))
        for axes in of_times:
            for router, runs in rows.groupby("router"):
                axes.plot(runs["n_agents"], 1000 * runs["step_seconds"], "o-", color=colours[router])
            is_wide = rows["step_seconds"].max() > _WIDEST_LINEAR * rows["step_seconds"].min()
            axes.set(ylabel="a step, in milliseconds", **({"yscale": "log"} if is_wide else {"ylim": 0}))
    for axes in figure.axes:
        axes.set(xlabel="robots", xlim=0)
        axes.locator_params(axis="x", integer=True)
        axes.spines[["top", "right"]].set_visible(False)
    legend_below(figure, 4)
    return figure


def _draw_rates(axes: Any, rows: pd.DataFrame, colours: dict[str, Any], steps_per_hour: float | None) -> None:
    rates = rows[["sustained", "sustained_high", "sustained_bound"]].astype(float) * (steps_per_hour or 1)
    rows = rows.assign(**rates)
    ceiling = rows.groupby("n_agents")["sustained_bound"].max()
    axes.plot(ceiling.index, ceiling, "s--", color="grey", markersize=4, label="ceiling, for any controller")
    for router, runs in rows.groupby("router"):
        margins = (runs["sustained_high"] - runs["sustained"]).fillna(0)
        style = {"fmt": "o-", "color": colours[router], "capsize": 3, "label": figure_text(router)}
        axes.errorbar(runs["n_agents"], runs["sustained"], margins, **style)
    if len(unsettled := rows[~rows["settled"]]):
        hollow = {"color": "black", "markerfacecolor": "white", "zorder": 3, "label": "not settled"}
        axes.plot(unsettled["n_agents"], unsettled["sustained"], "o", **hollow)
    unit = "an hour" if steps_per_hour else "a step"
    axes.set(ylabel=f"sustained stops {unit}, with 95% intervals", ylim=(0, 1.1 * rates.max(axis=None) or 1))
