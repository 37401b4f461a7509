"""Figures, drawn without pyplot so that they need no display and leave a user's own figures alone."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from rcsd_envs.display import figure_text
from rcsd_envs.formats.atomic import atomic_write, require_writable
from rcsd_envs.formats.text import FilePath, file_error
from rcsd_envs.rendering.floors import walls_beside
from rcsd_envs.rendering.frames import team_colour
from rcsd_planners.reports.floor_axes import FloorAxes

if TYPE_CHECKING:
    from rcsd_envs.formats.grid_maps import GridMap
    from rcsd_planners.analysis.fleet_teams import FleetTeams

_FILL = "#8fb8d8"
_INK = "#1b3a57"
_MOST_NAMED = 60
_FEWEST_FOR_DENSITY = 8  # distinct values


def plot_distributions(axes: Axes, groups: Mapping[str, Any], label: str, reference: float | None = None) -> None:
    """Draw samples side by side, one row for each group.

    A row shows the density, the 5-95% range (thin), the quartiles (thick), the median (circle) and the mean (diamond).
    A sample of fewer than eight distinct values has a tick for each, in place of the first three.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        Where to draw.
    groups : dict
        A sample for each name.
    label : str
        For the horizontal axis.
    reference : float, optional
        Marked by a dashed line.
    """
    for row, sample in enumerate(groups.values()):
        values = np.asarray(sample, dtype=float).ravel()
        values = values[np.isfinite(values)]
        if not len(values):
            continue
        low, lower, median, upper, high = np.percentile(values, [5, 25, 50, 75, 95])
        if len(np.unique(values.round(12))) < _FEWEST_FOR_DENSITY:
            axes.plot(values, np.full(len(values), row), "|", color=_INK, markersize=14)
        else:
            violin: Any = axes.violinplot(values, [row], widths=0.8, showextrema=False, orientation="horizontal")
            violin["bodies"][0].set(facecolor=_FILL, alpha=0.7)
            axes.hlines([row, row], [low, lower], [high, upper], color=_INK, linewidth=[1, 4])
        axes.plot(values.mean(), row, "D", color="#d9730d", markersize=5)
        axes.plot(median, row, "o", color="white", markeredgecolor=_INK, markersize=5)
    if reference is not None:
        axes.axvline(reference, color="grey", linestyle="--", linewidth=1, zorder=0)
    axes.set_yticks(range(len(groups)), [figure_text(name) for name in groups])
    axes.set(ylim=(len(groups) - 0.4, -0.6), xlabel=figure_text(label))
    axes.spines[["top", "right"]].set_visible(False)


def plot_fleet(result: "FleetTeams", path: FilePath) -> None:
    """Draw a fleet from above, with each team in one colour and joined to its centre.

    Parameters
    ----------
    result : FleetTeams
        From `partition_fleet`.
    path : str or path
        The picture to write: .png, .svg or .pdf.
    """
    fleet, figure = result.fleet, Figure(figsize=(8, 7), layout="constrained")
    points = dict(zip(fleet.names, np.pad(fleet.positions, ((0, 0), (0, 1)))[:, :2], strict=True))
    axes, named = figure.subplots(), len(points) <= _MOST_NAMED
    for number, team in enumerate(result.teams):
        members = np.array([points[name] for name in team])
        spokes = np.stack(np.broadcast_arrays(members.mean(axis=0), members), axis=1).reshape(-1, 2)
        colour, (size, width) = np.array(team_colour(number)) / 255, (8, 1.5) if named else (3, 0.6)
        axes.plot(*spokes.T, "o-", color=colour, markersize=size, linewidth=width, markevery=(1, 2))
    for name, point in points.items() if named else ():
        label = axes.annotate(figure_text(name[:40]), point, xytext=(6, 6), textcoords="offset points", fontsize=9)
        label.set_path_effects([withStroke(linewidth=3, foreground="white")])
    axes.set(xlabel="x", ylabel="y", title=f"{len(result.teams)} teams, certificate {result.certificate:.6g}")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1 if named else 0.02)
    save_figure(figure, path)


def plot_floor(floor: "GridMap", path: FilePath) -> None:
    """Draw a map as it is read, with its largest piece pale and each other in a colour of its own."""
    pieces = floor.pieces()
    colours = np.array([team_colour(piece % 60) for piece in range(pieces.max() + 1)], dtype=np.uint8)
    colours[np.bincount(pieces[floor.free]).argmax()] = 255 if floor.placement is None else 232
    colours[0] = 66, 70, 78
    height, width = pieces.shape
    inches = np.clip(max(width, height) / 50, 8, 30) / max(width, height)
    figure = Figure(figsize=(1 + max(4, width * inches), 1.2 + height * inches), layout="constrained")
    axes = figure.subplots()
    shown = colours[pieces]
    if floor.placement is not None:  # Unknown space is left blank.
        shown[~floor.free & ~walls_beside(floor.free)] = 255
    FloorAxes(pieces.shape, floor.placement).draw(axes, shown)
    title = f"{floor.name}: {pieces.max()} pieces" if pieces.max() > 1 else floor.name
    axes.set_title(figure_text(title))
    save_figure(figure, path)


def require_figure_path(path: FilePath) -> str:
    """Return the format that a path's ending names, if a figure can be saved there."""
    require_writable(path)
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FigureCanvasBase.get_supported_filetypes():
        raise file_error(path, None, "a figure's name must end in a format such as .png, .svg or .pdf")
    return kind


def save_figure(figure: Figure, path: FilePath) -> None:
    kind = require_figure_path(path)
    with atomic_write(path) as file:
        figure.savefig(file, format=kind, dpi=130)


def legend_below(figure: Figure, n_columns: int) -> None:
    """Name each kind of line once, under all the panels."""
    entries = {name: line for axes in figure.axes for line, name in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=n_columns, frameon=False)


def method_colours(names: Iterable[str]) -> dict[str, Any]:
    """Give each method a colour. It depends on the set of names alone, so a report's figures agree."""
    return {name: tuple(shade / 255 for shade in team_colour(k)) for k, name in enumerate(sorted(set(names)))}
