"""A batch of environments in the forms that trainers load. Each library is imported when its adapter is asked for."""

import importlib.util
from collections.abc import Iterable
from typing import Any

from rcsd_envs.envs.simulation import USUAL, Usual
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
    random_starts: float | None = None,
    instance_seed: int = 0,
    instance_seeds: Iterable[int] | str | None = None,
    max_cycles: int | Usual | None = USUAL,
    observation: str | None = None,
    view_radius: float | None = None,
    solid: bool = False,
    record_regret: bool = False,
    **parameters: Any,
) -> Any:
    """Return a batch of environments as a TorchRL environment. It needs the extra "benchmarl".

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
    random_starts : float, optional
        The share of episodes that begin in a uniformly drawn state.
    instance_seed, instance_seeds, max_cycles, observation, view_radius, solid, record_regret
        As for `rcsd_envs.parallel_env`.
    **parameters
        The task's own, such as `n_agents`.

    Returns
    -------
    torchrl.envs.EnvBase
        Its one group is "agent", and it has a "state" for critics.
    """
    require_extra("benchmarl", ("torch", "torchrl"))
    from rcsd_wrappers.for_torchrl import TorchRLEnv

    return TorchRLEnv(
        task,
        num_envs,
        seed,
        teams=teams,
        reward=reward,
        random_starts=random_starts,
        instance_seed=instance_seed,
        instance_seeds=instance_seeds,
        max_cycles=max_cycles,
        observation=observation,
        view_radius=view_radius,
        solid=solid,
        record_regret=record_regret,
        **parameters,
    )


def benchmarl_task(
    task: Any,
    *,
    teams: TeamsLike | None = None,
    reward: str = "cut",
    random_starts: float | None = None,
    pettingzoo: bool = False,
    instance_seed: int = 0,
    instance_seeds: Iterable[int] | str | None = None,
    max_cycles: int | Usual | None = USUAL,
    observation: str | None = None,
    view_radius: float | None = None,
    solid: bool = False,
    record_regret: bool = False,
    **parameters: Any,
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
    random_starts : float, optional
        The share of episodes that begin in a uniformly drawn state.
    pettingzoo : bool
        Step PettingZoo environments and their wrappers in place of the batch. That is much slower.
    instance_seed, instance_seeds, max_cycles, observation, view_radius, solid, record_regret
        As for `rcsd_envs.parallel_env`.
    **parameters
        The task's own, such as `n_agents`.

    Returns
    -------
    benchmarl.environments.TaskClass
        Set the experiment's `gamma` to the model's.
    """
    require_extra("benchmarl")
    from rcsd_wrappers.for_benchmarl import make_task

    return make_task(
        task,
        teams=teams,
        reward=reward,
        random_starts=random_starts,
        pettingzoo=pettingzoo,
        instance_seed=instance_seed,
        instance_seeds=instance_seeds,
        max_cycles=max_cycles,
        observation=observation,
        view_radius=view_radius,
        solid=solid,
        record_regret=record_regret,
        **parameters,
    )


def sb3_vec_env(
    task: Any,
    num_envs: int,
    *,
    seed: int | None = None,
    teams: TeamsLike | None = None,
    reward: str = "cut",
    random_starts: float | None = None,
    instance_seed: int = 0,
    instance_seeds: Iterable[int] | str | None = None,
    max_cycles: int | Usual | None = USUAL,
    observation: str | None = None,
    view_radius: float | None = None,
    render_mode: str | None = None,
    solid: bool = False,
    record_regret: bool = False,
    **parameters: Any,
) -> Any:
    """Return a batch of environments as a Stable-Baselines3 `VecEnv`. It needs the extra "sb3".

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
    random_starts : float, optional
        The share of episodes that begin in a uniformly drawn state.
    instance_seed, instance_seeds, max_cycles, observation, view_radius, render_mode, solid, record_regret
        As for `rcsd_envs.parallel_env`.
    **parameters
        The task's own, such as `n_agents`.

    Returns
    -------
    stable_baselines3.common.vec_env.VecEnv
        It has a slot for each agent of each copy, so all agents share one network.
    """
    require_extra("sb3")
    from rcsd_wrappers.for_sb3 import AgentVecEnv

    return AgentVecEnv(
        task,
        num_envs,
        seed,
        teams=teams,
        reward=reward,
        random_starts=random_starts,
        instance_seed=instance_seed,
        instance_seeds=instance_seeds,
        max_cycles=max_cycles,
        observation=observation,
        view_radius=view_radius,
        render_mode=render_mode,
        solid=solid,
        record_regret=record_regret,
        **parameters,
    )


def pymarl_env(
    task: Any = None,
    *,
    seed: int | None = None,
    teams: TeamsLike | None = None,
    reward: str = "cut",
    random_starts: float | None = None,
    map_name: str | None = None,
    common_reward: bool = True,
    reward_scalarisation: str = "sum",
    instance_seed: int = 0,
    instance_seeds: Iterable[int] | str | None = None,
    max_cycles: int | Usual | None = USUAL,
    observation: str | None = None,
    view_radius: float | None = None,
    render_mode: str | None = None,
    solid: bool = False,
    record_regret: bool = False,
    **parameters: Any,
) -> Any:
    """Return an environment for PyMARL and its forks. Put this function in their `REGISTRY`.

    Parameters
    ----------
    task : str, path, FactoredMDP or callable
        A registered name such as "corridor", a task file, a saved model, a model, or a function that makes one.
    seed : int, optional
        Seeds the slips and the random starts. Each worker process draws its own from it.
    teams : iterable of iterables of int, optional
        Each agent sees its own team. By default, it sees everyone.
    reward : str
        With "cut", the rewards across `teams` are left out. With "true", all count.
    random_starts : float, optional
        The share of episodes that begin in a uniformly drawn state.
    map_name : str, optional
        The name under which a fork files its results, and by default the task. With a YAML `map_file`, it is the
        task's own parameter.
    common_reward, reward_scalarisation
        As EPyMARL passes them: one reward, the agents' "sum" or "mean", or else a list of each agent's.
    instance_seed, instance_seeds, max_cycles, observation, view_radius, render_mode, solid, record_regret
        As for `rcsd_envs.parallel_env`.
    **parameters
        The task's own, such as `n_agents`.

    Returns
    -------
    object
        It has the methods of PyMARL's `MultiAgentEnv`.

    Examples
    --------
    >>> from rcsd_wrappers import pymarl_env
    >>> pymarl_env(task="crews", max_cycles=25, seed=1).get_env_info()["n_agents"]
    16
    """
    from rcsd_wrappers.for_pymarl import PyMarlEnv

    if task is None and map_name is None:
        raise RcsdError("give a task, such as task='crews', among the env_args")
    if task is not None and map_name is not None and str(parameters.get("map_file")).endswith((".yaml", ".yml")):
        parameters["map_name"] = map_name
    return PyMarlEnv(
        map_name if task is None else task,
        seed,
        common_reward=common_reward,
        reward_scalarisation=reward_scalarisation,
        teams=teams,
        reward=reward,
        random_starts=random_starts,
        instance_seed=instance_seed,
        instance_seeds=instance_seeds,
        max_cycles=max_cycles,
        observation=observation,
        view_radius=view_radius,
        render_mode=render_mode,
        solid=solid,
        record_regret=record_regret,
        **parameters,
    )


def require_extra(extra: str, modules: tuple[str, ...] = ()) -> None:
    """Say what to install if a trainer's libraries are missing."""
    for module in modules or _LIBRARIES[extra]:
        if importlib.util.find_spec(module) is None:
            raise RcsdError(
                f"{module} is not installed; install PyTorch, and then the extra: pip install 'rcsd[{extra}]'"
            )
