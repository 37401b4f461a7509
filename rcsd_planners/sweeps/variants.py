"""The tasks of a sweep, each with every setting of its parameters."""

import hashlib
import inspect
import itertools
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.formats.maps import files_behind
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.fingerprints import details
from rcsd_envs.tasks.catalog import (
    Task,
    check_parameters,
    draws_from_seed,
    generator_of,
    make_model,
    task_file_of,
    task_name,
)
from rcsd_planners.sweeps.staleness import is_ours

DETAILS = "controllers_and_sites"


@dataclass(frozen=True)
class Variant:
    """A task with one setting of its parameters. With a seed, it is an instance."""

    task: Task
    parameters: dict[str, Any]

    @property
    def key(self) -> tuple[str, str]:
        return task_name(self.task), as_json(self.parameters)

    @property
    def is_given_whole(self) -> bool:
        """Whether it is a user's model or file, which may be another the next time, under the same name."""
        return isinstance(self.task, FactoredMDP) or task_file_of(self.task) is not None

    @property
    def is_users_code(self) -> bool:
        """Whether a user's function makes it, which may be edited between two runs."""
        return not self.is_given_whole and not is_ours(generator_of(self.task))

    @property
    def files(self) -> list[Path]:
        named = (value for value in self.parameters.values() if isinstance(value, str | os.PathLike))
        return [path for path in (task_file_of(self.task), *map(Path, named)) if path and os.path.isfile(path)]  # noqa: PTH113


def variants_of(tasks: Sequence[Task], parameters: Mapping[str, Sequence[Any]]) -> list[Variant]:
    """Give each task every combination of the parameters that it takes."""
    variants, offered = [], set[str]()
    for task in tasks:
        generator = generator_of(task)
        accepted = inspect.signature(generator).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values())
        offered |= set(parameters if takes_any else accepted) - {"instance_seed", "memory_limit"}
        taken = {name: values for name, values in parameters.items() if name in accepted or takes_any}
        path = task_file_of(task) if "n_agents" in taken and len(tasks) > 1 else None
        if path and not draws_from_seed(path, taken.get("encoding", [None])[0]):
            del taken["n_agents"]
        for values in itertools.product(*taken.values()):
            variants.append(Variant(task, dict(zip(taken, values, strict=True))))
            check_parameters(task, generator, variants[-1].parameters)
    if unknown := parameters.keys() - offered:
        raise RcsdError(unknown_name("parameter", min(unknown), offered))
    return variants


def described(variants: Sequence[Variant]) -> dict[str, Any]:
    """Return what a folder keeps to know these again: their names, and hashes of what they read."""
    # A task file may name a map, so the model stands for both.
    models = [(v, make_model(v.task, **v.parameters)) for v in variants if v.is_given_whole]
    inputs = {task_name(v.task): model.fingerprint for v, model in models if task_file_of(v.task)}
    named = [path for variant in variants if not task_file_of(variant.task) for path in variant.files]
    for variant in variants:
        if Path(str(variant.parameters.get("map_file"))) in variant.files:
            named += files_behind(Path(variant.parameters["map_file"]), variant.parameters.get("encoding"))
    inputs |= {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in named}
    return {
        "tasks": sorted({variant.key[0] for variant in variants}),
        "parameters": sorted({variant.key[1] for variant in variants}),
        "input_files": inputs,
        DETAILS: {task_name(v.task): details(model.agents, model.scene) for v, model in models} or None,
    }


def as_json(value: Any) -> str:
    return json.dumps(value, sort_keys=True, default=_plain)


def axis(name: str, values: Any) -> tuple[Any, ...]:
    listed = tuple(values) if isinstance(values, Iterable) and not isinstance(values, str | Mapping) else (values,)
    if not listed:
        raise RcsdError(f"a sweep needs at least one value for {name}")
    return listed


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise RcsdError(f"a sweep's parameters must be numbers, text, paths or lists of them, not {type(value).__name__}")
