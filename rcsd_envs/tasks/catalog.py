"""From a task's name, file or generator to its model."""

import functools
import inspect
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rcsd_envs.errors import RcsdError, unknown_name, warn_of_no_effect
from rcsd_envs.limits import MemorySetting
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.registration import TASKS
from rcsd_envs.registry import Plugin, file_plugin_refusal, plugin_name
from rcsd_envs.tasks.defaults import defaults_of
from rcsd_envs.validation import whole_number

Task = str | os.PathLike[str] | FactoredMDP | Plugin


def make_model(
    task: Task, instance_seed: int = 0, *, memory_limit: MemorySetting = None, **parameters: Any
) -> FactoredMDP:
    """Return the exact model of one instance of a task.

    Parameters
    ----------
    task : str, path, FactoredMDP or callable
        A registered name such as "corridor", a task file, a saved model, a model, or a function that makes one.
    instance_seed : int
        Picks one instance of the task. The same seed gives the same instance in every release.
    memory_limit : str or int, optional
        The most memory that the job may take, such as "4GB". By default, 80% of what is free.
    **parameters
        The task's own, such as `n_agents`. Each task's page in the manual lists them.

    Returns
    -------
    FactoredMDP
        What the task's environments sample, and what planners solve.

    Raises
    ------
    RcsdError
        If a parameter or a file is wrong, or the model would not fit in memory.

    Examples
    --------
    >>> import rcsd_envs
    >>> rcsd_envs.make_model("orders", n_agents=20).n_agents
    20
    """
    seed = whole_number("instance_seed", instance_seed)
    generator = generator_of(task)
    check_parameters(task, generator, parameters)
    if memory_limit is not None and "memory_limit" in inspect.signature(generator).parameters:
        parameters["memory_limit"] = memory_limit
    model = generator(instance_seed=seed, **parameters)
    if not isinstance(model, FactoredMDP):
        raise RcsdError(f"the task {task_name(task)!r} returned {type(model).__name__}, not a FactoredMDP")
    return model


def generator_of(task: Task) -> Plugin:
    """Return `generator(instance_seed, **parameters)` for any form of task."""
    if isinstance(task, FactoredMDP):
        return lambda instance_seed: task
    if callable(task):
        return task
    if not isinstance(task, str | os.PathLike):
        raise RcsdError(f"a task is a name, a file, a generator or a FactoredMDP, not {type(task).__name__}")
    if path := task_file_of(task):
        return functools.partial(_read, path)
    return TASKS.get(task_name(task))


def task_name(task: Task) -> str:
    """Return the name under which results record a task."""
    if isinstance(task, FactoredMDP):
        return f"model-{task.fingerprint[:8]}"
    if callable(task):
        return plugin_name(task)
    name = os.fspath(task)
    short = name.removeprefix("rcsd/")
    return next((known for known in (short, short.removesuffix("-v0")) if known in TASKS.names()), name)


def environment_name(task: Task) -> str:
    """Return a name in PettingZoo's style, such as corridor_v0. A bare model has none of its own."""
    name = "rcsd" if isinstance(task, FactoredMDP) else re.sub(r"\W", "_", Path(task_name(task)).stem)
    return name if re.search(r"_v\d+$", name) else f"{name}_v0"


def task_file_of(task: Task) -> Path | None:
    """Return the file that a task stands for, if it is one."""
    if not isinstance(task, str | os.PathLike) or task_name(task) in TASKS.names():
        return None
    path = Path(task)
    return path if path.suffix or path.is_file() else None


def check_parameters(task: Task, generator: Plugin, parameters: dict[str, Any], options: Iterable[str] = ()) -> None:
    """Refuse parameters that the generator does not take, and missing ones. One may be a caller's misspelt option."""
    signature = inspect.signature(generator)
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values())
    unknown = parameters.keys() - signature.parameters.keys() - {"memory_limit"}
    if unknown and not takes_any:
        known = {*defaults_of(generator), *options}
        raise RcsdError(f"task {task_name(task)}: {unknown_name('parameter', min(unknown), known)}")
    try:
        signature.bind(instance_seed=0, **{name: value for name, value in parameters.items() if name != "memory_limit"})
    except TypeError as error:
        raise RcsdError(f"task {task_name(task)}: {error}") from None


def draws_from_seed(path: Path, encoding: str | None) -> bool:
    """Say whether a file that was read as a task describes more than one instance."""
    from rcsd_envs.formats.archives import looks_like_archive
    from rcsd_envs.formats.toml_files import TomlFile

    return not looks_like_archive(path) and bool({"fleet", "zones"} & TomlFile(path, encoding).data.keys())


def _read(
    path: Path,
    instance_seed: int = 0,
    n_agents: int | None = None,
    encoding: str | None = None,
    memory_limit: MemorySetting = None,
) -> FactoredMDP:
    from rcsd_envs.formats.archives import looks_like_archive
    from rcsd_envs.formats.model_files import load_model
    from rcsd_envs.tasks.described import model_from_task_file

    if path.suffix.lower() in (".map", ".yaml", ".yml"):
        raise RcsdError(
            f"{path} is a map, not a task: use the task 'orders' or 'map', and give this as its map file (--map-file)"
        )
    if refusal := file_plugin_refusal(path):
        raise RcsdError(refusal)
    if not looks_like_archive(path):
        return model_from_task_file(path, instance_seed, n_agents, encoding, memory_limit)
    if n_agents is not None:
        raise RcsdError(f"{path} is a saved model, so n_agents cannot be set")
    if encoding is not None:
        warn_of_no_effect("encoding", f"{path} is not text")
    return load_model(path, memory_limit=memory_limit)
