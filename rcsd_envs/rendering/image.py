"""A frame as an RGB image."""

import math
import re
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from rcsd_envs.rendering import pens
from rcsd_envs.rendering.backdrops import LARGE_CELL, SMALL_CELL, caption_states, floor_image, graph_image, graph_size
from rcsd_envs.rendering.frames import Frame, team_colour
from rcsd_envs.rendering.pens import UNIT, Point

_EARNED = (22, 150, 62)
_PENALTY = (208, 40, 40)
_CUT = (90, 90, 90)
_CAPTION = 32
_LEAST_WIDTH = 448
_MOST_GOAL_LINES = 8
_MOST_NAMED = 16
_LONGEST_KEY = 12  # characters


class _Spot(NamedTuple):
    centre: Point
    radius: float


def as_image(frame: Frame) -> np.ndarray:
    """Draw the floor, the agents in their teams' colours, and a line for each pair reward; dashed if it is cut."""
    rows, columns = frame.floor.walls.shape if frame.graph is None else graph_size(frame.graph)
    least = 96 if frame.floor.notes else 64
    cell = UNIT * max(1, min(max(least, _LEAST_WIDTH // max(rows, columns)), 1280 // columns, 768 // rows, 112))
    block = 16 * UNIT  # Video encoders want sides that are multiples of 16.
    width = math.ceil(max(columns * cell, _LEAST_WIDTH * UNIT) / block) * block
    height = math.ceil((rows * cell + _CAPTION * UNIT) / block) * block
    image = Image.new("RGB", (width, height), "white")
    left = (width - columns * cell) // 2
    image.paste(floor_image(frame.floor, cell) if frame.graph is None else graph_image(frame.graph, cell), (left, 0))
    draw = ImageDraw.Draw(image)

    spots = _spots(frame, cell, left)
    _goals(draw, frame, spots, cell, left)
    _payments(draw, frame, spots, cell)
    labels = pens.Labels(draw)
    if frame.graph is not None:
        caption_states(labels, frame.graph, cell, left)
    _agents(draw, labels, frame, spots)
    _caption(draw, frame, height - _CAPTION * UNIT // 2, width)
    return np.array(image.reduce(UNIT))


def _spots(frame: Frame, cell: int, left: int) -> dict[int, _Spot]:
    """Agents that share a place stand in a ring."""
    crowds: dict[Point, list[int]] = {}
    for agent, (x, y) in enumerate((frame.cells if frame.graph is None else frame.graph.points[frame.states]).tolist()):
        crowds.setdefault((x, y), []).append(agent)
    room = 0.8 * cell if frame.floor.notes or frame.graph else cell
    spots = {}
    for (x, y), agents in crowds.items():
        crowd = len(agents)
        ring = 0 if crowd == 1 else 0.3 * room
        radius = cell * (0.26 if cell > LARGE_CELL else 0.46) if crowd == 1 else room * min(0.17, 0.6 / crowd)
        for place, agent in enumerate(agents):
            angle = 2 * math.pi * place / crowd + math.pi * 1.25
            centre = left + (x + 0.5) * cell + ring * math.cos(angle), (y + 0.5) * cell + ring * math.sin(angle)
            spots[agent] = _Spot(centre, max(radius, 4.5 * UNIT if cell < SMALL_CELL else 1.5 * UNIT))
    return spots


def _goals(draw: ImageDraw.ImageDraw, frame: Frame, spots: dict[int, _Spot], cell: int, left: int) -> None:
    """Mark each goal with a square and each call with a diamond, in the agent's colour, with its badge if that fits."""
    badges = frame.badges()
    for agent in np.flatnonzero(frame.goals[:, 0] >= 0).tolist():
        sharing = np.flatnonzero((frame.goals == frame.goals[agent]).all(axis=1)).tolist()
        colour, (x, y) = team_colour(frame.teams[agent]), (frame.goals[agent] + 0.5) * cell + (left, 0)
        radius = 0.55 * cell
        if cell > LARGE_CELL:  # There is room along the cell's top edge.
            radius = cell * min(0.11, 0.42 / len(sharing))
            x = x + (2 * sharing.index(agent) + 1 - len(sharing)) * 1.1 * radius
            y = y - 0.37 * cell
        if len(badges) <= _MOST_GOAL_LINES:
            draw.line([spots[agent].centre, (x, y)], fill=colour, width=UNIT)
        turn = 45 if frame.called[agent] else 0
        draw.regular_polygon((x, y, 1.2 * radius), 4, turn, fill="white", outline=colour, width=max(3, cell // 40))
        if radius >= 5 * UNIT:
            draw.text((x, y), badges[agent], fill=colour, font=pens.font(int(1.15 * radius)), anchor="mm")


def _payments(draw: ImageDraw.ImageDraw, frame: Frame, spots: dict[int, _Spot], cell: int) -> None:
    for payment in frame.payments:
        colour = _CUT if payment.cut else _EARNED if payment.amount >= 0 else _PENALTY
        centre = spots[payment.first].centre
        pens.line(draw, centre, spots[payment.second].centre, colour, max(2, cell // 16), dashed=payment.cut)
        if cell < SMALL_CELL:  # The line would hide under its two agents.
            draw.circle(centre, 2 * cell, outline=_PENALTY if payment.amount < 0 else _EARNED, width=2 * UNIT)


def _agents(draw: ImageDraw.ImageDraw, labels: pens.Labels, frame: Frame, spots: dict[int, _Spot]) -> None:
    """An agent that has a name of its own has it written beside it."""
    for agent, badge in enumerate(frame.badges()):
        centre, radius = spots[agent]
        draw.circle(centre, radius, fill=team_colour(frame.teams[agent]))
        labels.keep_clear(centre, radius)
        if radius >= 5 * UNIT:
            draw.text(centre, badge, fill="white", font=pens.font(int(1.3 * radius)), anchor="mm")
    is_fleet = len({re.sub(r"_\d+$", "", name) for name in frame.names}) == 1 and frame.names[0].endswith("_0")
    for agent, name in enumerate(frame.names if len(frame.names) <= _MOST_NAMED and not is_fleet else ()):
        labels.write(*spots[agent], name, team_colour(frame.teams[agent]))


def _caption(draw: ImageDraw.ImageDraw, frame: Frame, y: int, width: int) -> None:
    """The step and its reward are on the left, and a key to the marks on the right."""
    font = pens.font(13 * UNIT)
    draw.text((8 * UNIT, y), f"step {frame.step}", fill=pens.INK, font=font, anchor="lm")
    if frame.earned is not None:
        draw.text((66 * UNIT, y), f"earned {round(frame.earned, 2) + 0:+.2f}", fill=pens.INK, font=font, anchor="lm")
    if cut := [payment.amount for payment in frame.payments if payment.cut]:
        pens.line(draw, (158 * UNIT, y), (174 * UNIT, y), _CUT, 3 * UNIT, dashed=True)
        draw.text((178 * UNIT, y), f"cut {sum(cut):+.2f}", fill=pens.INK, font=font, anchor="lm")

    floor = frame.floor
    key = {name[:_LONGEST_KEY]: colour for name, colour in zip(floor.zones, pens.ZONES, strict=False)}
    if len(floor.marked_sites):
        key["site" if len(floor.scene.sites) else "port"] = pens.SITE
    right = width - 8.0 * UNIT
    if (calls := any(frame.called)) or (frame.goals >= 0).any():
        draw.text((right, y), word := "call" if calls else "goal", fill=pens.INK, font=font, anchor="rm")
        right -= draw.textlength(word, font) + 32 * UNIT
        draw.regular_polygon((right + 20 * UNIT, y, 8 * UNIT), 4, 45 * calls, outline=pens.INK, width=UNIT)
    for word, colour in reversed(key.items()):
        if right - (length := draw.textlength(word, font) + 19 * UNIT) > (250 if frame.payments else 160) * UNIT:
            draw.text((right, y), word, fill=pens.INK, font=font, anchor="rm")
            draw.rectangle((right - length, y - 7 * UNIT, right - length + 14 * UNIT, y + 7 * UNIT), fill=colour)
            right -= length + 10 * UNIT
