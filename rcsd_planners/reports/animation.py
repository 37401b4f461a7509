"""A plan as a GIF."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from rcsd_envs.formats.atomic import atomic_write, require_writable
from rcsd_envs.formats.text import FilePath, file_error
from rcsd_envs.limits import MemorySetting
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import Kinds
from rcsd_envs.model.teams import lone_teams, team_labels
from rcsd_envs.registry import Plugin
from rcsd_envs.rendering.frames import Frame, Step
from rcsd_envs.rendering.image import as_image
from rcsd_envs.validation import whole_number
from rcsd_planners.harness.results import Evaluation
from rcsd_planners.mapf.adapter.simulating import DrivingJob
from rcsd_planners.runtime.progress import track

_BYTES_PER_PIXEL = 6
_FRAME_MILLISECONDS = 400
_LAST_FRAME_MILLISECONDS = 1500


def animate(
    solution: Evaluation | FactoredMDP,
    path: FilePath,
    *,
    steps: int = 30,
    seed: int = 0,
    solid: bool = False,
    give_way: bool = True,
    router: str | Plugin | None = None,
    memory_limit: MemorySetting = None,
) -> None:
    """Save one episode as a GIF. Pair rewards that cross teams are drawn dashed.

    Parameters
    ----------
    solution : Solution, Evaluation or FactoredMDP
        The plan to follow, or a model for a router to drive.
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
    router : str or class, optional
        For a model: "lanes", which is the default, "pibt", or a router of your own.
    memory_limit : str or int, optional
        The most memory that the job may take, such as "4GB". By default, 80% of what is free.
    """
    require_animation_path(path)
    steps, seed = whole_number("steps", steps, 1), whole_number("seed", seed)
    job = DrivingJob.of(solution, router, memory_limit, solid=solid, give_way=give_way)
    model = job.model
    teams = getattr(solution, "teams", None) or (job.policy.teams if job.policy else lone_teams(model.n_agents))
    labels = team_labels(teams)

    def picture(state: Any, paid: Any, step: int) -> Image.Image:
        return Image.fromarray(as_image(Frame.of(model, state, paid, labels, labels, step)))

    frames = [picture(np.array(model.start), None, 0)]
    pixels = steps * frames[0].width * frames[0].height
    job.admit(steps, 1, f"an animation of {steps:,} steps", "use fewer steps", _BYTES_PER_PIXEL * pixels)
    record = job.driver(1, seed, solid=solid).drive(steps)
    states, [actions] = Kinds(model).states_of(record.modes[0], record.cells[0]), record.actions
    frames += [
        picture(states[t + 1], Step(states[t], actions[t], record.rewards[0, t]), t + 1)
        for t in track(range(steps), "drawing")
    ]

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
