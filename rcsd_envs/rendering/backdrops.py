"""What an image shows beneath the agents: a floor, or a graph of states."""

import numpy as np
from PIL import Image, ImageDraw

from rcsd_envs.arrays import Floats
from rcsd_envs.rendering import pens
from rcsd_envs.rendering.floors import DrawnFloor
from rcsd_envs.rendering.pens import UNIT
from rcsd_envs.rendering.state_graphs import StateGraph

SMALL_CELL = 12 * UNIT
LARGE_CELL = 40 * UNIT
_GRID = (226, 226, 221)
_WALL = (66, 70, 78)
_MOVE = (176, 176, 170)
_MOST_NAMED = 16
_NODE = 0.4  # its radius, in cells


def floor_image(floor: DrawnFloor, cell: int) -> Image.Image:
    """Unknown space stays white. Notes are written along the bottom of their cells, if there is room."""
    colours = np.full((*floor.walls.shape, 3), 255, dtype=np.uint8)
    colours[floor.scene.free], colours[floor.walls] = pens.PAPER, _WALL
    for x, y in floor.marked_sites:
        colours[y, x] = pens.SITE
    for number, mask in enumerate(floor.zones.values()):
        colours[mask] = pens.ZONES[number % len(pens.ZONES)]
    pixels = colours.repeat(cell, axis=0).repeat(cell, axis=1)
    if cell >= SMALL_CELL:
        is_edge = np.isin(np.arange(cell), (0, cell - 1))
        pixels[np.kron(floor.scene.free, is_edge[:, None] | is_edge)] = _GRID
    image = Image.fromarray(pixels)
    draw = ImageDraw.Draw(image)
    for (x, y), notes in floor.notes.items() if cell > LARGE_CELL else ():
        for row, note in enumerate(reversed(notes)):
            pens.label(draw, ((x + 0.5) * cell, (y + 1) * cell - (8 + 10 * row) * UNIT), note, pens.FAINT_INK, 10)
    if len(floor.scene.site_names) <= _MOST_NAMED:
        for name, (x, y) in zip(floor.scene.site_names, floor.scene.sites.tolist(), strict=False):
            pens.label(draw, ((x + 0.5) * cell, y * cell + 5 * UNIT * (cell > SMALL_CELL)), name, pens.FAINT_INK, 10)
    return image


def graph_size(graph: StateGraph) -> tuple[int, int]:
    """Return the rows and columns of cells that a graph and its names take."""
    columns, rows = np.ceil(graph.points.max(axis=0) + 1.5).astype(int).tolist()
    return rows, columns


def graph_image(graph: StateGraph, cell: int) -> Image.Image:
    """A move that leads only one way has an arrow."""
    rows, columns = graph_size(graph)
    image = Image.new("RGB", (columns * cell, rows * cell), "white")
    draw, points = ImageDraw.Draw(image), (graph.points + 0.5) * cell
    for origin, target in np.argwhere(graph.leads):
        draw.line([*points[origin], *points[target]], fill=_MOVE, width=UNIT)
        if not graph.leads[target, origin]:
            draw.polygon(_arrowhead(points[origin], points[target], cell).ravel().tolist(), fill=_MOVE)
    for x, y in points.tolist():
        draw.circle((x, y), _NODE * cell, fill=pens.PAPER, outline=_MOVE, width=UNIT)
    return image


def caption_states(labels: pens.Labels, graph: StateGraph, cell: int, left: int) -> None:
    for (x, y), caption in graph.captions.items() if cell > SMALL_CELL else ():
        labels.write((left + (x + 0.5) * cell, (y + 0.5) * cell), _NODE * cell, caption)


def _arrowhead(origin: Floats, target: Floats, cell: int) -> Floats:
    along = (target - origin) / (np.linalg.norm(target - origin) or 1) * cell
    tip, across = target - _NODE * along, along[::-1] * (0.07, -0.07)
    return np.array([tip, tip - 0.2 * along + across, tip - 0.2 * along - across])
