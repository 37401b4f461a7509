"""The colours and strokes that images share. Sizes are in pixels of the enlarged image."""

import functools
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


@functools.cache
def font(size: int) -> Any:
    return ImageFont.load_default(size)
