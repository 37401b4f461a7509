"""A plan as a GIF."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from rcsd_envs.formats.atomic import atomic_write, require_writable
from rcsd_envs.formats.text import FilePath, file_error
from rcsd_envs.model.teams import team_labels
from rcsd_envs.rendering.frames import Frame
from rcsd_envs.rendering.image import as_image
from rcsd_envs.validation import whole_number
from rcsd_planners.driving.episodes import Driver
from rcsd_planners.harness.results import Solution
from rcsd_planners.progress import track
from rcsd_planners.sizing import estimates
from rcsd_planners.sizing.door import Door

_FRAME_MILLISECONDS = 400
_LAST_FRAME_MILLISECONDS = 1500


def animate(
    solution: Solution, path: FilePath, *, steps: int = 30, seed: int = 0, solid: bool = False, give_way: bool = True
) -> None:
    """Save one episode as a GIF. Pair rewards that cross teams are drawn dashed.

    Parameters
    ----------
    solution : Solution
        The plan to follow.
    path : str or path
        The .gif file.
    steps : int
        The length of the episode.
    seed : int
        Seeds the random draws.
    solid : bool
        Whether agents block each other, as real robots do.
    give_way : bool
        On a solid floor, whether robots that want the same cell settle it among themselves.
    """
    require_animation_path(path)
    steps, seed = whole_number("steps", steps, 1), whole_number("seed", seed)
    model, labels = solution.model, team_labels(solution.teams)

    def picture(state: Any, paid: Any, step: int) -> Image.Image:
        return Image.fromarray(as_image(Frame.of(model, state, paid, labels, labels, step)))

    frames = [picture(np.array(model.start), None, 0)]
    running = estimates.driving(model.shapes, steps)
    need = running._replace(shared=running.shared + 6 * steps * frames[0].width * frames[0].height)
    Door(model, solution.memory_limit).admit(need, f"an animation of {steps:,} steps", "use fewer steps")
    record = Driver(model, solution.policy, 1, seed, solid=solid, give_way=give_way).drive(steps)
    [states], [actions] = record.states, record.actions
    frames += [picture(states[t + 1], (states[t], actions[t]), t + 1) for t in track(range(steps), "drawing")]

    # One palette for all frames is several times as quick as one each, and lets the GIF store only what changes.
    sampled = np.vstack([np.asarray(frame) for frame in frames[:: max(1, len(frames) // 4)]])
    palette = Image.fromarray(sampled).quantize(method=Image.Quantize.FASTOCTREE)
    frames = [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]
    durations = [_FRAME_MILLISECONDS] * steps + [_LAST_FRAME_MILLISECONDS]
    with atomic_write(path) as file:
        frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)


def require_animation_path(path: FilePath) -> None:
    require_writable(path)
    if Path(path).suffix.lower() != ".gif":
        raise file_error(path, None, "an animation's name must end in .gif")
