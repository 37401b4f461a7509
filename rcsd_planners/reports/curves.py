"""Figures with a line for each method: value against capacity, and regret against training steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rcsd_envs.display import figure_text
from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.text import FilePath
from rcsd_planners.reports.figures import legend_below, method_colours, save_figure
from rcsd_planners.text.table_formats import band_text

if TYPE_CHECKING:
    from rcsd_planners.analysis.capacities import CapacityOption

_MOST_COLUMNS = 3
_LEVEL_STYLES = {"teams' bound": ("black", "-."), "idle": ("grey", ":"), "random": ("#b04a4a", ":")}


@dataclass(frozen=True)
class Curve:
    """Points, with the ends of a band round each if there is one, and any single runs behind them."""

    x: Any
    y: Any
    low: Any = None
    high: Any = None
    runs: Sequence[Any] = ()
    band: str | None = None


@dataclass(frozen=True)
class Panel:
    """Curves, and levels to draw across them, by name."""

    curves: Mapping[str, Curve]
    levels: Mapping[str, float] = field(default_factory=dict)


def plot_capacities(options: Sequence["CapacityOption"], path: FilePath) -> None:
    """Draw the band, from the plan to the bound, in which the best value of each capacity lies.

    Parameters
    ----------
    options : list of CapacityOption
        From `capacity_options` with `plan=True`.
    path : str or path
        The picture to write: .png, .svg or .pdf.
    """
    planned = [option for option in options if option.value is not None]
    if not planned or (bound := planned[0].upper_bound) is None:
        raise RcsdError("there are no values to draw; ask for plans, with a planner that can make them")
    values = [option.value for option in planned]
    ceilings = [bound if option.teams_bound is None else option.teams_bound for option in planned]
    curve = Curve([option.capacity for option in planned], values, values, ceilings, band="up to the proved bound")
    optimum, last = planned[0].optimal_value, planned[-1]
    title = ""
    if last.worth_at_least is not None and last.worth_at_most is not None:
        band = band_text(last.worth_at_least, last.worth_at_most, 2)
        title = f"At L = {last.capacity}, communication is worth\n{band}"
    panel = Panel(
        {"best plan found up to L": curve}, {"upper bound": bound} if optimum is None else {"optimum": optimum}
    )
    save_figure(curves_figure({title: panel}, "capacity L", "exact value", method_colours(panel.curves)), path)


def curves_figure(panels: Mapping[str, Panel], across: str, up: str, colours: Mapping[str, Any]) -> Figure:
    """`colours` are by the curves' names. One legend stands below all the panels, so that it covers no line."""
    columns = min(len(panels), _MOST_COLUMNS)
    rows = -(-len(panels) // columns)
    height = 0.7 + 3.5 * rows + len(colours) / (8 * columns)
    figure = Figure(figsize=(1.5 + 4.6 * columns, min(60, height)), layout="constrained")
    for number, (title, panel) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        for name, curve in panel.curves.items():
            _draw_curve(axes, curve, name, colours[name])
        for name, level in panel.levels.items():
            shade, style = _LEVEL_STYLES.get(name, ("grey", "--"))
            axes.axhline(level, color=shade, linestyle=style, linewidth=1.2, label=name)
        axes.set(title="\n".join(map(figure_text, title.split("\n"))), xlabel=across, ylabel=up)
        axes.locator_params("x", integer=True, nbins=6, min_n_ticks=1)
        axes.spines[["top", "right"]].set_visible(False)
    legend_below(figure, 2 * columns)
    return figure


def _draw_curve(axes: Axes, curve: Curve, name: str, colour: Any) -> None:
    axes.plot(curve.x, curve.y, "o-", color=colour, markersize=4, label=figure_text(name))
    for run in curve.runs:
        axes.plot(curve.x, run, color=colour, linewidth=0.7, alpha=0.45)
    if curve.low is not None:
        axes.fill_between(curve.x, curve.low, curve.high, color=colour, alpha=0.18, linewidth=0, label=curve.band)
