"""A plan as one still picture."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from rcsd_envs.formats.text import FilePath
from rcsd_envs.rendering.frames import floor_of
from rcsd_planners.evaluation.traffic import traffic_of
from rcsd_planners.harness.results import Solution
from rcsd_planners.reports.figures import require_figure_path, save_figure

_WALL = "#42464e"


def plot_traffic(solution: Solution, path: FilePath) -> None:
    """Draw where a solution's agents are expected to be, and where its penalties fall. Both are discounted."""
    require_figure_path(path)
    model, traffic = solution.model, traffic_of(solution.model, solution.policy)
    scene, place = floor_of(model)
    presence, losses = np.zeros((2, *scene.free.shape))
    for i, agent in enumerate(model.agents):
        x, y = place(agent.positions).T
        np.add.at(presence, (y, x), traffic.presence[i])
        np.add.at(losses, (y, x), traffic.losses[i])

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
        image = axes.imshow(shown, colormaps[colours].with_extremes(bad=_WALL), norm=shades, interpolation="nearest")
        figure.colorbar(image, ax=axes, label=label, aspect=14)
        axes.set_title(title)
        axes.locator_params(integer=True, min_n_ticks=1)
    save_figure(figure, path)
