"""A plan as one still picture."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from rcsd_envs.display import figure_text
from rcsd_envs.formats.text import FilePath
from rcsd_envs.rendering.frames import floor_of
from rcsd_planners.evaluation.traffic import traffic_horizon, traffic_of
from rcsd_planners.harness.results import Solution
from rcsd_planners.reports.figures import require_figure_path, save_figure
from rcsd_planners.sizing import estimates
from rcsd_planners.sizing.door import Door

_WALL = "#42464e"
_USUAL_ROUTE = 2000  # states that an agent visits, at most
_MOST_NAMED = 60


def plot_traffic(solution: Solution, path: FilePath) -> None:
    """Draw where a solution's agents are expected to be, and where its penalties fall. Both are discounted."""
    require_figure_path(path)
    model, horizon = solution.model, traffic_horizon(solution.model.gamma)
    need = estimates.responding(model.shapes, horizon, [min(size, _USUAL_ROUTE) for size in model.n_states], [], 0)
    Door(model, solution.memory_limit).admit(need, f"a heat map over {horizon:,} steps", "use a smaller gamma")
    traffic = traffic_of(model, solution.policy)
    scene, place = floor_of(model)
    presence, losses = np.zeros((2, *scene.free.shape))
    for i, agent in enumerate(model.agents):
        x, y = place(agent.positions).T
        np.add.at(presence, (y, x), traffic.presence[i])
        np.add.at(losses, (y, x), traffic.losses[i])

    placement = (
        model.scene.placement if model.scene and model.scene.placement and not model.scene.placement.fault else None
    )
    cropped = -place(np.zeros((1, 2)))[0] if model.scene else 0

    def located(cells: Any) -> Any:
        """Return cells of the cropped floor in the user's own terms: in metres, or else in the map's cells."""
        return placement.to_metres(cells + cropped) if placement else cells + cropped

    corners = located(np.indices([side + 1 for side in scene.free.shape])[::-1].transpose(1, 2, 0) - 0.5)
    tall = scene.free.shape[0] / scene.free.shape[1]
    stacked = tall < 0.7
    size = (11, 1.2 + 2 * max(1.2, 9.4 * tall)) if stacked else (12, 0.9 + min(4.8 * tall, 9))
    figure = Figure(figsize=size, layout="compressed")
    panels: Any = figure.subplots(*((2, 1) if stacked else (1, 2)))
    lost = (
        f"Penalties: {losses.sum():.4g} in all, against a value of {solution.value:.4g}"
        if losses.sum() > 0
        else "No penalties"
    )
    for axes, table, colours, title, label in (
        (panels[0], presence, "Blues", "Expected traffic", "agents in the cell, on average"),
        (panels[1], losses, "Reds", lost, "value lost in the cell"),
    ):
        shades = PowerNorm(0.5, 0, table.max() if table.max() > 0 else 1)  # A few busy cells would outshine the routes.
        shown = np.ma.masked_array(table.clip(0), ~scene.free)
        palette = colormaps[colours].with_extremes(bad=_WALL)
        image = axes.pcolormesh(*corners.transpose(2, 0, 1), shown, cmap=palette, norm=shades, rasterized=True)
        figure.colorbar(image, ax=axes, label=label, aspect=14)
        axes.set_title(title)
        axes.set_aspect("equal")
        if placement:
            axes.set(xlabel="x (m)", ylabel="y (m)")
        else:
            axes.invert_yaxis()
            axes.locator_params(integer=True, min_n_ticks=1)
        if len(scene.site_names) <= _MOST_NAMED:
            _name_sites(axes, scene.site_names, located(scene.sites))
    save_figure(figure, path)


def _name_sites(axes: Any, names: tuple[str, ...], points: Any) -> None:
    for name, point in zip(names, points, strict=False):
        axes.plot(*point, "o", color="#d9730d", markeredgecolor="white", markersize=5)
        backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
        text = figure_text(name[:30])
        axes.annotate(text, point, xytext=(0, 6), textcoords="offset points", ha="center", fontsize=8, bbox=backing)
