"""The native batch in the forms that trainers load. Each library is imported when its adapter is asked for."""

import importlib.util
from typing import Any

from rcsd_envs.errors import RcsdError
from rcsd_envs.model.teams import TeamsLike

_LIBRARIES = {"benchmarl": ("torch", "torchrl", "benchmarl"), "sb3": ("torch", "stable_baselines3")}


def torchrl_env(
    task: Any,
    num_envs: int,
    *,
    seed: int | None = None,
    teams: TeamsLike | None = None,
    reward: str = "cut",
    random_starts: float = 0.0,
    **options: Any,
) -> Any:
    """Return the native batch as a TorchRL environment. It needs the extra "benchmarl".

    Parameters
    ----------
    task : str, path, FactoredMDP or callable
        A registered name such as "corridor", a task file, a saved model, a model, or a function that makes one.
    num_envs : int
        The number of copies that are stepped together.
    seed : int, optional
        Seeds the slips and the random starts.
    teams : iterable of iterables of int, optional
        Each agent sees its own team. By default, it sees everyone.
    reward : str
        With "cut", a team shares what it earns by itself. With "true", everyone shares everything.
    random_starts : float
        The share of episodes that begin in a uniformly drawn state.
    **options
        Those of `rcsd_envs.parallel_env`, and the task's own.

    Returns
    -------
    torchrl.envs.EnvBase
        Its one group is "agent", and it has a "state" for critics.
    """
    require_extra("benchmarl", ("torch", "torchrl"))
    from rcsd_wrappers.for_torchrl import TorchRLEnv

    return TorchRLEnv(task, num_envs, seed, teams=teams, reward=reward, random_starts=random_starts, **options)


def benchmarl_task(
    task: Any, *, teams: TeamsLike | None = None, reward: str = "cut", random_starts: float = 0.0, **options: Any
) -> Any:
    """Return a task for BenchMARL's `Experiment`. It needs the extra "benchmarl".

    Parameters
    ----------
    task : str, path, FactoredMDP or callable
        A registered name such as "corridor", a task file, a saved model, a model, or a function that makes one.
    teams : iterable of iterables of int, optional
        Each agent sees its own team. By default, it sees everyone.
    reward : str
        With "cut", a team shares what it earns by itself. With "true", everyone shares everything.
    random_starts : float
        The share of episodes that begin in a uniformly drawn state.
    **options
        Those of `rcsd_envs.parallel_env`, and the task's own. `pettingzoo=True` steps the wrappers, which is slower.

    Returns
    -------
    benchmarl.environments.TaskClass
        Set the experiment's `gamma` to the model's.
    """
    require_extra("benchmarl")
    from rcsd_wrappers.for_benchmarl import make_task

    return make_task(task, teams=teams, reward=reward, random_starts=random_starts, **options)


def sb3_vec_env(
    task: Any,
    num_envs: int,
    *,
    teams: TeamsLike | None = None,
    reward: str = "cut",
    random_starts: float = 0.0,
    **options: Any,
) -> Any:
    """Return the native batch as a Stable-Baselines3 `VecEnv`. It needs the extra "sb3".

    Parameters
    ----------
    task : str, path, FactoredMDP or callable
        A registered name such as "corridor", a task file, a saved model, a model, or a function that makes one.
    num_envs : int
        The number of copies that are stepped together.
    teams : iterable of iterables of int, optional
        Each agent sees its own team. By default, it sees everyone.
    reward : str
        With "cut", a team shares what it earns by itself. With "true", everyone shares everything.
    random_starts : float
        The share of episodes that begin in a uniformly drawn state.
    **options
        A `seed`, the options of `rcsd_envs.parallel_env`, and the task's own.

    Returns
    -------
    stable_baselines3.common.vec_env.VecEnv
        It has a slot for each agent of each copy, so all agents share one network.
    """
    require_extra("sb3")
    from rcsd_wrappers.for_sb3 import AgentVecEnv

    return AgentVecEnv(task, num_envs, teams=teams, reward=reward, random_starts=random_starts, **options)


def require_extra(extra: str, modules: tuple[str, ...] = ()) -> None:
    """Say what to install if a trainer's libraries are missing."""
    for module in modules or _LIBRARIES[extra]:
        if importlib.util.find_spec(module) is None:
            raise RcsdError(
                f"{module} is not installed; install PyTorch, and then the extra: pip install 'rcsd[{extra}]'"
            )
