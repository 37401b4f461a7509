"""Throughput against the number of robots."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rcsd_envs.formats.text import FilePath
from rcsd_planners.reports.figures import save_figure


def plot_fleet_sizes(runs: Sequence[Mapping[str, Any]], path: FilePath, steps_per_hour: float | None) -> None:
    """Draw some runs' sustained throughput under the long run's ceiling. Each is given as its `to_dict()`."""
    runs = sorted(runs, key=lambda run: run["n_agents"])
    scale = steps_per_hour or 1
    sizes = [run["n_agents"] for run in runs]
    stops = [run["sustained"] for run in runs]
    means = scale * np.array([rate["mean"] for rate in stops])
    margins = None if stops[0]["high"] is None else scale * np.array([rate["high"] for rate in stops]) - means
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    ceilings = [scale * run["sustained_bound"] for run in runs]
    axes.plot(sizes, ceilings, "s--", color="grey", markersize=4, label="ceiling, for any controller")
    label = "measured" if margins is None else "measured, with 95% intervals"
    axes.errorbar(sizes, means, margins, fmt="o-", color="#1b6aa5", capsize=3, label=label)
    if not (is_settled := np.array([run["settled"] for run in runs])).all():
        unsettled = np.array(sizes)[~is_settled], means[~is_settled]
        axes.plot(*unsettled, "o", color="#1b6aa5", markerfacecolor="white", zorder=3, label="not settled")
    unit = "an hour" if steps_per_hour else "a step"
    axes.set(xlabel="robots", ylabel=f"sustained stops {unit}", xlim=0, ylim=(0, 1.1 * max(*ceilings, *means) or 1))
    axes.locator_params(axis="x", integer=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
    save_figure(figure, path)
