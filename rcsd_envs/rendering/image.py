"""A frame as an RGB image."""

import functools
import math
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from rcsd_envs.rendering.frames import Frame, team_colour

_PAPER = (250, 250, 247)
_GRID = (226, 226, 221)
_WALL = (66, 70, 78)
_INK = (40, 40, 40)
_MARK = (250, 226, 150)
_EARNED = (22, 150, 62)
_PENALTY = (208, 40, 40)
_CUT = (90, 90, 90)
_SMOOTHING = 2  # Drawn this much larger and then reduced, since Pillow draws without antialiasing.
_CAPTION = 32
_LEAST_WIDTH = 448
_SMALL_CELL = 12 * _SMOOTHING
_MOST_GOAL_LINES = 8

Point = tuple[float, float]


def as_image(frame: Frame) -> np.ndarray:
    """Draw the floor, the agents in their teams' colours, and a line for each pair reward; dashed if it is cut."""
    rows, columns = frame.scene.free.shape
    cell = _SMOOTHING * max(1, min(max(64, _LEAST_WIDTH // max(rows, columns)), 1280 // columns, 768 // rows, 112))
    block = 16 * _SMOOTHING  # Video encoders want sides that are multiples of 16.
    width = math.ceil(max(columns * cell, _LEAST_WIDTH * _SMOOTHING) / block) * block
    height = math.ceil((rows * cell + _CAPTION * _SMOOTHING) / block) * block
    image = Image.new("RGB", (width, height), "white")
    left = (width - columns * cell) // 2
    image.paste(_floor(frame, cell), (left, 0))
    draw = ImageDraw.Draw(image)

    spots = _spots(frame, cell, left)
    _goals(draw, frame, spots, cell, left)
    for due in frame.payments:
        colour = _CUT if due.cut else _EARNED if due.amount >= 0 else _PENALTY
        (x, y), other = spots[due.first][0], spots[due.second][0]
        _line(draw, (x, y), other, colour, max(2, cell // 16), dashed=due.cut)
        if cell < _SMALL_CELL:  # The line would hide under its two agents.
            ring = _PENALTY if due.amount < 0 else _EARNED
            draw.ellipse((x - 2 * cell, y - 2 * cell, x + 2 * cell, y + 2 * cell), outline=ring, width=2 * _SMOOTHING)
    for agent, ((x, y), radius) in spots.items():
        draw.ellipse((x - radius, y - radius, x + radius, y + radius), fill=team_colour(frame.teams[agent]))
        if radius >= 5 * _SMOOTHING:
            draw.text((x, y), str(agent), fill="white", font=_font(int(1.3 * radius)), anchor="mm")
    _caption(draw, frame, height - _CAPTION * _SMOOTHING // 2)
    return np.array(image.reduce(_SMOOTHING))


def _floor(frame: Frame, cell: int) -> Image.Image:
    colours = np.where(frame.scene.free[:, :, None], _PAPER, _WALL).astype(np.uint8)
    for x, y in np.concatenate([frame.scene.sites, frame.scene.ports]):
        colours[y, x] = _MARK
    pixels = colours.repeat(cell, axis=0).repeat(cell, axis=1)
    if cell >= _SMALL_CELL:
        for edge in (0, cell - 1):
            pixels[edge::cell] = pixels[:, edge::cell] = _GRID
    return Image.fromarray(pixels)


def _spots(frame: Frame, cell: int, left: int) -> dict[int, tuple[Point, float]]:
    """Return each agent's centre and radius. Agents that share a cell stand in a ring."""
    spots = {}
    for (x, y), agents in frame.occupants().items():
        crowd = len(agents)
        ring = 0 if crowd == 1 else 0.3 * cell
        radius = cell * (0.26 if cell > 40 * _SMOOTHING else 0.46) if crowd == 1 else cell * min(0.17, 0.68 / crowd)
        for place, agent in enumerate(agents):
            angle = 2 * math.pi * place / crowd + math.pi * 1.25
            centre = left + (x + 0.5) * cell + ring * math.cos(angle), (y + 0.5) * cell + ring * math.sin(angle)
            spots[agent] = centre, max(radius, 4.5 * _SMOOTHING if cell < _SMALL_CELL else 1.5 * _SMOOTHING)
    return spots


def _goals(
    draw: ImageDraw.ImageDraw, frame: Frame, spots: dict[int, tuple[Point, float]], cell: int, left: int
) -> None:
    """Mark each goal with a square and each call with a diamond, in the agent's colour, numbered if that fits."""
    n_agents = len(frame.goals)
    for agent in np.flatnonzero(frame.goals[:, 0] >= 0).tolist():
        sharing = np.flatnonzero((frame.goals == frame.goals[agent]).all(axis=1)).tolist()
        colour, (x, y) = team_colour(frame.teams[agent]), (frame.goals[agent] + 0.5) * cell + (left, 0)
        radius = 0.55 * cell
        if cell > 40 * _SMOOTHING:  # There is room along the cell's top edge.
            radius = cell * min(0.11, 0.42 / len(sharing))
            x = x + (2 * sharing.index(agent) + 1 - len(sharing)) * 1.1 * radius
            y = y - 0.37 * cell
        if n_agents <= _MOST_GOAL_LINES:
            draw.line([spots[agent][0], (x, y)], fill=colour, width=_SMOOTHING)
        turn = 45 if frame.called[agent] else 0
        draw.regular_polygon((x, y, 1.2 * radius), 4, turn, fill="white", outline=colour, width=max(3, cell // 40))
        if radius >= 5 * _SMOOTHING:
            draw.text((x, y), str(agent), fill=colour, font=_font(int(1.15 * radius)), anchor="mm")


def _line(draw: ImageDraw.ImageDraw, start: Point, end: Point, colour: Any, width: int, *, dashed: bool) -> None:
    pieces = max(3, round(math.dist(start, end) / (1.2 * width)) | 1) if dashed else 1
    points = np.linspace(start, end, pieces + 1).tolist()
    for piece in range(0, pieces, 2):
        draw.line([*points[piece], *points[piece + 1]], fill=colour, width=width)


def _caption(draw: ImageDraw.ImageDraw, frame: Frame, y: int) -> None:
    unit, font = _SMOOTHING, _font(13 * _SMOOTHING)
    draw.text((8 * unit, y), f"step {frame.step}", fill=_INK, font=font, anchor="lm")
    for x, word, cut in ((80, "earned", False), (215, "cut", True)):
        total = frame.total(cut=cut)
        colour = _CUT if cut else _EARNED if total >= 0 else _PENALTY
        _line(draw, (x * unit, y), ((x + 20) * unit, y), colour, 3 * unit, dashed=cut)
        draw.text(((x + 26) * unit, y), f"{word} {total:+.2f}", fill=_INK, font=font, anchor="lm")
    if len(frame.scene.sites) or len(frame.scene.ports):
        draw.rectangle((320 * unit, y - 7 * unit, 334 * unit, y + 7 * unit), fill=_MARK)
        draw.text((339 * unit, y), "site" if len(frame.scene.sites) else "port", fill=_INK, font=font, anchor="lm")
    if (calls := any(frame.called)) or (frame.goals >= 0).any():
        draw.regular_polygon((385 * unit, y, 8 * unit), 4, 45 * calls, outline=_INK, width=unit)
        draw.text((397 * unit, y), "call" if calls else "goal", fill=_INK, font=font, anchor="lm")


@functools.cache
def _font(size: int) -> Any:
    return ImageFont.load_default(size)
