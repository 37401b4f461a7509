"""A plan as a GIF."""

from pathlib import Path

import numpy as np
from PIL import Image

import rcsd_envs
from rcsd_envs.formats.atomic import atomic_write, require_writable
from rcsd_envs.formats.text import FilePath, file_error
from rcsd_envs.limits import require_memory
from rcsd_envs.validation import whole_number
from rcsd_planners.harness.results import Solution
from rcsd_planners.progress import track
from rcsd_wrappers import CutRewardWrapper

_FRAME_MILLISECONDS, _LAST_FRAME_MILLISECONDS = 400, 1500


def animate(solution: Solution, path: FilePath, *, steps: int = 30, seed: int = 0) -> None:
    """Save one episode of a solution as a GIF. Pair rewards across teams, which the plan was cut along, are dashed."""
    require_animation_path(path)
    steps, seed = whole_number("steps", steps, 1), whole_number("seed", seed)
    source = rcsd_envs.parallel_env(
        solution.model, max_cycles=steps, render_mode="rgb_array", observation="coordinates"
    )
    env, rng = CutRewardWrapper(source, solution.teams), np.random.default_rng([seed, 1])
    env.reset(seed=seed)
    frames = [Image.fromarray(env.render())]
    require_memory(
        f"an animation of {steps:,} steps", 6 * steps * frames[0].width * frames[0].height, "use fewer steps"
    )
    for t in track(range(steps), "drawing"):
        env.step(dict(zip(env.agents, solution.policy.act(source.local_states, t, rng), strict=True)))
        frames.append(Image.fromarray(env.render()))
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
