"""A plan or a run as one still picture."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from scipy import ndimage

from rcsd_envs.arrays import Floats
from rcsd_envs.display import figure_text
from rcsd_envs.formats.text import FilePath
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.rendering.floors import DrawnFloor, floor_of
from rcsd_planners.evaluation.traffic import traffic_horizon, traffic_of
from rcsd_planners.harness.results import Solution
from rcsd_planners.mapf.runs.run import Run
from rcsd_planners.policies.policy import require_table_of
from rcsd_planners.reports.figures import require_figure_path, save_figure
from rcsd_planners.reports.floor_axes import FloorAxes
from rcsd_planners.sizing import estimates
from rcsd_planners.sizing.admission import Admission

_WALL = "#42464e"
_ZONE_COLOURS = ("#009e73", "#cc3399", "#7a52cc", "#8c6d1f", "#00a6c7")
_USUAL_ROUTE = 2000  # states that an agent visits, at most
_MOST_NAMED = 60
_LEAST_ARROW = 0.1  # of the largest net flow


class _Panel(NamedTuple):
    """`table` is by [y, x] of the drawn floor. So are the `arrows`, each an [x, y] in cells."""

    table: Floats
    colours: str
    title: str
    label: str
    arrows: Floats | None = None


def plot_traffic(solution: Solution | Run, path: FilePath) -> None:
    """Draw a heat map of the floor, in metres where it has any.

    Parameters
    ----------
    solution : Solution or Run
        For a solution, its exact discounted traffic and penalties. For a run, its lanes and where robots waited.
    path : str or path
        The picture to write: .png, .svg or .pdf.
    """
    require_figure_path(path)
    panels = _measured(solution) if isinstance(solution, Run) else _expected(solution)
    save_figure(_figure(solution.model, panels), path)


def _expected(solution: Solution) -> list[_Panel]:
    model, horizon = solution.model, traffic_horizon(solution.model.gamma)
    estimate = estimates.against_mean_field(
        model.shapes, horizon, [min(size, _USUAL_ROUTE) for size in model.n_states], [], 0
    )
    way_out = "use a smaller gamma, or draw a solid run"
    Admission(model, solution.memory_limit).admit(estimate, f"a heat map over {horizon:,} steps", way_out)
    require_table_of(solution.policy, "a heat map")
    traffic = traffic_of(model, solution.policy)
    drawn = floor_of(model)
    presence, losses = np.zeros((2, *drawn.walls.shape))
    for i, agent in enumerate(model.agents):
        x, y = drawn.place(agent.positions).T
        np.add.at(presence, (y, x), traffic.presence[i])
        np.add.at(losses, (y, x), traffic.losses[i])
    lost = f"Penalties: {losses.sum():.4g} in all, against a value of {solution.value:.4g}"
    return [
        _Panel(presence, "Blues", "Expected traffic", "agents in the cell, on average"),
        _Panel(losses, "Reds", lost if losses.sum() > 0 else "No penalties", "value lost in the cell"),
    ]


def _measured(run: Run) -> list[_Panel]:
    scene = floor_of(run.model).scene
    x, y = floor_of(run.model).place(run.cells[:, :-1].reshape(-1, 2)).T
    moves = np.diff(run.cells, axis=1).reshape(-1, 2)

    def per_step(amounts: Any) -> Floats:
        totals = np.bincount(y * scene.free.shape[1] + x, amounts, scene.free.size)
        return totals.reshape(scene.free.shape) / (len(run.cells) * run.steps)

    net_flow = np.stack([per_step(along) for along in moves.T], axis=2)
    waited = f"Waiting: {run.waits.mean():.1%} of the robots' time"
    return [
        _Panel(per_step(moves.any(axis=1)), "Blues", "Lanes", "robots that pass in a step", net_flow),
        _Panel(per_step(run.waits.ravel()), "Reds", waited, "share of steps with a robot waiting"),
    ]


def _figure(model: FactoredMDP, panels: list[_Panel]) -> Figure:
    drawn = floor_of(model)
    scene, corner = drawn.scene, drawn.corner if model.scene else 0
    floor = FloorAxes(scene.free.shape, model.scene.placement if model.scene else None, corner)
    tall = scene.free.shape[0] / scene.free.shape[1]
    stacked = tall < 0.7
    size = (11, 1.2 + 2 * max(1.2, 9.4 * tall)) if stacked else (12, 0.9 + min(4.8 * tall, 9))
    figure = Figure(figsize=size, layout="compressed")
    all_axes: Any = figure.subplots(*((2, 1) if stacked else (1, 2)))
    for axes, panel in zip(all_axes, panels, strict=True):
        most = panel.table.max()
        shades = PowerNorm(0.5, 0, most if most > 0 else 1)  # A few busy cells would outshine the routes.
        shown = np.ma.masked_array(panel.table.clip(0), ~scene.free)
        floor.draw(axes, np.ma.masked_array(drawn.walls, ~drawn.walls), cmap=ListedColormap([_WALL]))
        image = floor.draw(axes, shown, cmap=panel.colours, norm=shades)
        figure.colorbar(image, ax=axes, label=panel.label, aspect=14)
        axes.set_title(panel.title)
        if panel.arrows is not None and panel.arrows.any():
            _draw_arrows(axes, floor, panel.arrows)
        if len(scene.site_names) <= _MOST_NAMED:
            _name_sites(axes, scene.site_names, floor.located(scene.sites))
        outlines = _outline_zones(axes, floor, drawn)
    if outlines:
        figure.legend(handles=outlines, loc="outside lower center", ncols=min(len(outlines), 5), frameon=False)
    return figure


def _outline_zones(axes: Any, floor: FloorAxes, drawn: DrawnFloor) -> list[LineCollection]:
    """Walls inside a zone, such as its racks, get no outline."""
    outlines = []
    for (name, mask), colour in zip(drawn.zones.items(), itertools.cycle(_ZONE_COLOURS), strict=False):
        inside = np.pad(ndimage.binary_fill_holes(mask) & (mask | ~drawn.scene.free), 1)
        y, x = np.nonzero(inside[:, 1:] != inside[:, :-1])
        upright = np.stack([np.column_stack([x, y - 1]), np.column_stack([x, y])], axis=1)
        y, x = np.nonzero(inside[1:] != inside[:-1])
        level = np.stack([np.column_stack([x - 1, y]), np.column_stack([x, y])], axis=1)
        edges: Any = floor.located(np.concatenate([upright, level]) - 0.5)
        outlines.append(
            axes.add_collection(LineCollection(edges, color=colour, linewidth=1.8, label=figure_text(name)))
        )
    return outlines


def _draw_arrows(axes: Any, floor: FloorAxes, arrows: Floats) -> None:
    lengths = np.linalg.norm(arrows, axis=2)
    y, x = np.nonzero(lengths >= _LEAST_ARROW * lengths.max())
    cells = np.column_stack([x, y])
    half = 0.45 * arrows[y, x] / np.sqrt(lengths[y, x] * lengths.max())[:, None]
    tails, heads = floor.located(cells - half), floor.located(cells + half)
    cell = np.linalg.norm(floor.located(np.array([1, 0])) - floor.located(np.array([0, 0])))
    in_data = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "xy", "width": 0.11 * cell}
    axes.quiver(*tails.T, *(heads - tails).T, color="#f59e2e", headlength=3.5, headaxislength=3.2, **in_data)


def _name_sites(axes: Any, names: tuple[str, ...], points: Any) -> None:
    for name, point in zip(names, points, strict=False):
        axes.plot(*point, "o", color="#d9730d", markeredgecolor="white", markersize=5)
        backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
        text = figure_text(name[:30])
        axes.annotate(text, point, xytext=(0, 6), textcoords="offset points", ha="center", fontsize=8, bbox=backing)
