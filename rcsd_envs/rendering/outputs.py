"""The three render modes."""

import sys
from typing import Any

from rcsd_envs.rendering.ansi import as_text
from rcsd_envs.rendering.frames import Frame
from rcsd_envs.rendering.image import as_image

_WINDOW = "rcsd"


def render(frame: Frame, mode: str, fps: int) -> Any:
    """Return text or an image; for "human", show a window, or print the text where no window can open."""
    if mode == "ansi":
        return as_text(frame)
    if mode == "rgb_array":
        return as_image(frame)
    from matplotlib import pyplot

    figure = pyplot.figure(_WINDOW, clear=True)
    if figure.canvas.required_interactive_framework is None:
        print(as_text(frame))
        return None
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    axes.imshow(as_image(frame))
    pyplot.pause(1 / fps)
    return None


def close_window() -> None:
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close(_WINDOW)
