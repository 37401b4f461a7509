"""The task registry, and the PettingZoo and Gymnasium ids that follow from it."""

import pickle
import re
import warnings
from typing import Any

import gymnasium
import pettingzoo

from rcsd_envs.errors import RcsdError
from rcsd_envs.registry import Plugin, Registered, Registry

TASKS = Registry(
    "task",
    {
        "corridor": "rcsd_envs.tasks.corridor:corridor",
        "corridor_control": "rcsd_envs.tasks.corridor:corridor_control",
        "grid_small": "rcsd_envs.tasks.grids:grid_small",
        "grid_large": "rcsd_envs.tasks.grids:grid_large",
        "map": "rcsd_envs.tasks.grids:user_map",
        "errands": "rcsd_envs.tasks.families:errands",
        "calls": "rcsd_envs.tasks.families:calls",
        "crews": "rcsd_envs.tasks.families:crews",
        "orders": "rcsd_envs.tasks.orders:orders",
        "recycling": "rcsd_envs.tasks.published:recycling",
        "meeting_grid": "rcsd_envs.tasks.published:meeting_grid",
        "card": "rcsd_envs.tasks.card:card",
    },
    yielding=("crews", "orders", "recycling", "meeting_grid", "card"),
)
_TASK_NAME = re.compile(r"[\w-]+")


def register_task(name: str, generator: Plugin | None = None) -> Any:
    """Add a task, and its id "rcsd/<name>-v0" in PettingZoo and Gymnasium.

    Parameters
    ----------
    name : str
        The name by which environments and sweeps know it. A duplicate is refused.
    generator : callable, optional
        `generator(instance_seed, **parameters)` returns a `FactoredMDP`.

    Returns
    -------
    callable
        The generator or, if none is given, a decorator that takes it.
    """
    add_name = TASKS.register(name)
    if not _TASK_NAME.fullmatch(name):
        raise RcsdError(f"a task's name takes letters, digits, '_' and '-', not {name!r}")

    def add(function: Registered) -> Registered:
        add_name(function)
        _register_ids(_TravellingName(name))
        return function

    return add if generator is None else add(generator)


class _TravellingName(str):
    """The name of a task that was registered at run time. Pickled into a worker, it registers the task there."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        try:
            return _arrived, (str(self), cloudpickle.dumps(TASKS.get(self)))
        except Exception:  # The worker may still register it, as it imports the user's program.
            return str, (str(self),)

    def __deepcopy__(self, memo: dict[int, Any]) -> str:
        return self


def _arrived(name: str, generator: bytes) -> str:
    if name not in TASKS.added_names():
        function = pickle.loads(generator)  # This may import a module that registers it.
        if name not in TASKS.added_names():
            register_task(name, function)
    return _TravellingName(name)


def register_known_tasks() -> None:
    """Register the ids of the built-in tasks and of those that installed packages declare."""
    for name in TASKS.names():
        if _TASK_NAME.fullmatch(name):
            _register_ids(name)
        else:
            warnings.warn(f"the task {name!r} gets no environment id: its name cannot be part of one", stacklevel=2)


def _register_ids(name: str) -> None:
    env_id = f"rcsd/{name}" if re.search(r"-v\d+$", name) else f"rcsd/{name}-v0"
    if env_id in gymnasium.registry:
        if (known := gymnasium.registry[env_id].kwargs).get("task") == name:
            known["task"] = name  # A user's task may have taken a built-in one's place, and must travel.
        return
    arguments = {"task": name}
    pettingzoo.register("parallel", env_id, "rcsd_envs.envs.parallel:parallel_env", kwargs=arguments)
    pettingzoo.register("aec", env_id, "rcsd_envs.envs.aec:aec_env", kwargs=arguments)
    gymnasium.register(
        env_id,
        entry_point="rcsd_envs.envs.joint:JointEnv",
        vector_entry_point="rcsd_envs.envs.batched:BatchedEnv",
        kwargs=arguments,
        disable_env_checker=True,  # It would warn of `per_agent`'s list of rewards, and `step` checks its own input.
    )
