"""One team's own MDP as an environment."""

from collections.abc import Iterable
from typing import Any

import pettingzoo

from rcsd_envs.envs.parallel import ParallelEnv
from rcsd_wrappers.base import model_of, require_one_instance, source_of


def team_env(env: pettingzoo.ParallelEnv, team: Iterable[int], **options: Any) -> ParallelEnv:
    """Return a new environment with only one team's members and their own rewards, to train that team apart.

    Parameters
    ----------
    env : pettingzoo.ParallelEnv
        One of our parallel environments, with or without other wrappers.
    team : iterable of int
        The members.
    **options
        Options of `rcsd_envs.parallel_env` that are to differ from `env`'s.

    Returns
    -------
    pettingzoo.ParallelEnv
        It has `env`'s settings and none of its wrappers. The members are renumbered from "agent_0".
    """
    source = source_of(env)
    require_one_instance(source.simulation)
    settings = source.simulation.settings() | {"random_starts": source.simulation.random_starts}
    settings |= {"render_mode": source.render_mode, "record_regret": source.simulation.meter is not None}
    if settings["observation"] == "local" != options.get("observation", "local"):  # Its radius is a window's.
        del settings["view_radius"]
    return ParallelEnv(model_of(env).restrict(team), **settings | options)
