"""The colours and strokes that images share. Sizes are in pixels of the enlarged image."""

import functools
import itertools
import math
from typing import Any

import numpy as np
from PIL import ImageDraw, ImageFont

from rcsd_envs.display import printable

UNIT = 2  # An image is drawn this much larger and then reduced, since Pillow draws without antialiasing.
PAPER = (250, 250, 247)
INK = (40, 40, 40)
FAINT_INK = (120, 116, 104)
SITE = (250, 226, 150)
ZONES = [(214, 233, 248), (222, 241, 218), (242, 224, 240), (252, 228, 212), (228, 226, 248)]
_LINE = 12 * UNIT
_MOST_LINES = 3  # of names, above a mark or below it
_LONGEST_LABEL = 24

Point = tuple[float, float]


def line(draw: ImageDraw.ImageDraw, start: Point, end: Point, colour: Any, width: int, *, dashed: bool) -> None:
    pieces = max(3, round(math.dist(start, end) / (1.2 * width)) | 1) if dashed else 1
    points = np.linspace(start, end, pieces + 1).tolist()
    for piece in range(0, pieces, 2):
        draw.line([*points[piece], *points[piece + 1]], fill=colour, width=width)


def label(draw: ImageDraw.ImageDraw, point: Point, text: str, colour: Any = INK, size: int = 11) -> None:
    """Write centred text with a halo, moved as far as it must be to stay in the picture."""
    text, pen = printable(text)[:_LONGEST_LABEL], font(size * UNIT)
    half, (width, _) = draw.textlength(text, pen) / 2 + UNIT, draw.im.size
    point = min(max(point[0], half), width - half), max(point[1], 0.6 * size * UNIT)
    draw.text(point, text, fill=colour, font=pen, anchor="mm", stroke_width=UNIT, stroke_fill=PAPER)


class Labels:
    """Writes names beside round marks, so that no two overprint. One that finds no room is left out."""

    def __init__(self, draw: ImageDraw.ImageDraw) -> None:
        self._draw = draw
        self._taken: list[tuple[Point, Point]] = []  # each box's middle, and half its width and height

    def keep_clear(self, centre: Point, radius: float) -> None:
        self._taken.append((centre, (radius, radius)))

    def write(self, centre: Point, radius: float, text: str, colour: Any = INK) -> None:
        half = self._draw.textlength(printable(text)[:_LONGEST_LABEL], font(11 * UNIT)) / 2 + UNIT
        x = min(max(centre[0], half), self._draw.im.size[0] - half)
        for line, side in itertools.product(range(_MOST_LINES), (1, -1)):
            y = centre[1] + side * (radius + 7 * UNIT + line * _LINE)
            is_free = all(
                abs(x - u) > half + wide or abs(y - v) >= _LINE / 2 + high for (u, v), (wide, high) in self._taken
            )
            if is_free and y >= _LINE / 2:
                self._taken.append(((x, y), (half, _LINE / 2)))
                label(self._draw, (x, y), text, colour)
                return


@functools.cache
def font(size: int) -> Any:
    return ImageFont.load_default(size)
