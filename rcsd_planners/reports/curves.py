"""Figures with a line for each method: value against capacity, and regret against training steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from rcsd_envs.display import figure_text
from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.text import FilePath
from rcsd_envs.rendering.frames import team_colour
from rcsd_planners.reports.figures import save_figure

if TYPE_CHECKING:
    from rcsd_planners.harness.capacities import CapacityOption

_MOST_IN_A_PANEL = 6  # A longer legend would hide the curves, so it goes below them.
_MOST_COLUMNS = 3


@dataclass(frozen=True)
class Curve:
    """Points, with the ends of an interval round each if there is one."""

    x: Any
    y: Any
    low: Any = None
    high: Any = None


@dataclass(frozen=True)
class Panel:
    curves: Mapping[str, Curve]
    level: tuple[str, float] | None = None


def plot_capacities(options: Sequence["CapacityOption"], path: FilePath) -> None:
    """Draw the value of `capacity_options(..., plan=True)` against the capacity, under the optimum or its bound."""
    planned = [option for option in options if option.value is not None]
    if not planned or planned[0].upper_bound is None:
        raise RcsdError("there are no values to draw; ask for plans, with a planner that can make them")
    optimum, bound = planned[0].optimal_value, planned[0].upper_bound
    curve = Curve([option.capacity for option in planned], [option.value for option in planned])
    level = ("upper bound", bound) if optimum is None else ("optimum", optimum)
    save_figure(curves_figure({"": Panel({"best plan found": curve}, level)}, "capacity L", "exact value"), path)


def curves_figure(panels: Mapping[str, Panel], across: str, up: str) -> Figure:
    columns = min(len(panels), _MOST_COLUMNS)
    rows = -(-len(panels) // columns)
    names = list(dict.fromkeys(name for panel in panels.values() for name in panel.curves))
    figure = Figure(figsize=(1 + 4.6 * columns, min(60, 0.3 + 3.5 * rows + len(names) / 12)), layout="constrained")
    for number, (title, panel) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        for name, curve in panel.curves.items():
            colour = [shade / 255 for shade in team_colour(names.index(name))]
            axes.plot(curve.x, curve.y, "o-", color=colour, markersize=4, label=figure_text(name))
            if curve.low is not None:
                axes.fill_between(curve.x, curve.low, curve.high, color=colour, alpha=0.18, linewidth=0)
        if panel.level:
            axes.axhline(panel.level[1], color="grey", linestyle="--", linewidth=1, label=panel.level[0])
        axes.set(title=figure_text(title), xlabel=across, ylabel=up)
        axes.locator_params("x", integer=True, nbins=6, min_n_ticks=1)
        axes.spines[["top", "right"]].set_visible(False)
        if len(names) <= _MOST_IN_A_PANEL:
            axes.legend(frameon=False, fontsize=8)
    if len(names) > _MOST_IN_A_PANEL:
        lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
        figure.legend(handles=list(lines.values()), loc="outside lower center", ncols=2 * columns, frameon=False)
    return figure
