"""The native batch in the forms that trainers load. Each library is imported when its adapter is asked for."""

import importlib.util
from typing import Any

from rcsd_envs.errors import RcsdError

_LIBRARIES = {"benchmarl": ("torch", "torchrl", "benchmarl"), "sb3": ("torch", "stable_baselines3")}


def torchrl_env(task: Any, num_envs: int, *, seed: int | None = None, **options: Any) -> Any:
    """Return a batched TorchRL environment whose one group is "agent".

    Options: `teams`, `reward` ("cut" or "true"), `random_starts`, and those of `rcsd_envs.batched_env`.
    """
    require_extra("benchmarl", ("torch", "torchrl"))
    from rcsd_wrappers.for_torchrl import TorchRLEnv

    return TorchRLEnv(task, num_envs, seed, **options)


def benchmarl_task(task: Any, **options: Any) -> Any:
    """Return a task for BenchMARL's `Experiment`. Options are `torchrl_env`'s; `pettingzoo=True` steps the wrappers."""
    require_extra("benchmarl")
    from rcsd_wrappers.for_benchmarl import make_task

    return make_task(task, **options)


def sb3_vec_env(task: Any, num_envs: int, **options: Any) -> Any:
    """Return a Stable-Baselines3 `VecEnv` with a slot for each agent of each copy. Options are `torchrl_env`'s."""
    require_extra("sb3")
    from rcsd_wrappers.for_sb3 import AgentVecEnv

    return AgentVecEnv(task, num_envs, **options)


def require_extra(extra: str, modules: tuple[str, ...] = ()) -> None:
    """Say what to install if a trainer's libraries are missing."""
    for module in modules or _LIBRARIES[extra]:
        if importlib.util.find_spec(module) is None:
            raise RcsdError(
                f"{module} is not installed; install PyTorch, and then the extra: pip install 'rcsd[{extra}]'"
            )
