"""What a sweep runs."""

import hashlib
import inspect
import itertools
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.formats.maps import files_behind
from rcsd_envs.formats.text import FilePath
from rcsd_envs.limits import require_at_most
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.fingerprints import details
from rcsd_envs.registry import plugin_name
from rcsd_envs.tasks.catalog import (
    Task,
    check_parameters,
    draws_from_seed,
    generator_of,
    make_model,
    task_file_of,
    task_name,
)
from rcsd_envs.validation import seed_list
from rcsd_planners.harness.methods import Method
from rcsd_planners.harness.planner_calls import options_of
from rcsd_planners.plugins.registries import PLANNERS, parameters_of
from rcsd_planners.sweeps.staleness import is_ours

MAX_INSTANCES = 10**7
MAX_TRAINING_SEEDS = 1000
DETAILS = "controllers_and_sites"
EVERY_PARTITION = "every_partition"


@dataclass(frozen=True)
class Variant:
    """A task with one setting of its parameters. With a seed, it is an instance."""

    task: Task
    parameters: dict[str, Any]

    @property
    def key(self) -> tuple[str, str]:
        return task_name(self.task), json.dumps(self.parameters, sort_keys=True, default=_plain)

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


@dataclass(frozen=True)
class Case:
    """What is run on every instance: a method or, with `every_partition`, its planner on each possible partition."""

    method: Method
    every_partition: bool = False

    @property
    def key(self) -> tuple[int, str, str, str, str, int | None, float]:
        method = self.method
        selector = EVERY_PARTITION if self.every_partition else plugin_name(method.selector)
        options = json.dumps(method.planner_call.options_in_effect, sort_keys=True, default=_plain)
        return (
            method.capacity,
            selector,
            plugin_name(method.planner),
            plugin_name(method.solver),
            options,
            method.training_seed,
            method.effort,
        )


@dataclass(frozen=True)
class Sweep:
    """Every combination of tasks, parameters, seeds, capacities and methods. An axis takes one value or several.

    Parameters
    ----------
    tasks : str, path or list
        Names or task files.
    seeds : iterable of int, or str
        Instance seeds. "0:200" excludes its end.
    capacities : int or list
        Limits on team size.
    selectors : str, callable or list
        As in `solve`.
    planners : str, callable or list
        As in `solve`.
    solvers : str, callable or list
        As in `solve`.
    parameters : dict
        The values to try for each parameter, on the tasks that take it.
    full : bool
        Use the paper's equal shape: full teams, and one smaller team for any agents left over.
    certificate : str
        "paper", or "pair_optimal" to compute that tighter bound as well.
    optimum : bool, optional
        Whether to solve the centralized problem, for an exact regret. By default, only if that takes seconds.
    upper_bound : bool
        Whether to bound the optimum, which often takes longer than the plan.
    every_partition : bool
        Add a row for each possible split into teams.
    time_limit : float, optional
        Seconds for the solver, after which its best teams so far are used. None is no limit.
    budget : int, optional
        How many partitions the selector "search" tries.
    planner_options : dict
        The values to try for each option, on the planners that take it.
    training_seeds : iterable of int, or str
        A trainer runs once with each.
    effort : float or list
        Scales the optional work on plans and bounds.
    teams_bound : bool, optional
        Whether to bound what the teams can earn. By default, only where that is quick.
    """

    tasks: Any
    seeds: Any
    capacities: Any
    selectors: Any = "rcsd"
    planners: Any = "vi"
    solvers: Any = "exact"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    full: bool = False
    certificate: str = "paper"
    optimum: bool | None = None
    upper_bound: bool = True
    every_partition: bool = False
    time_limit: float | None = None
    budget: int | None = None
    planner_options: Mapping[str, Any] = field(default_factory=dict)
    training_seeds: Any = 0
    effort: Any = 1.0
    teams_bound: bool | None = None

    def __post_init__(self) -> None:
        for axis in ("tasks", "capacities", "selectors", "planners", "solvers", "effort"):
            vars(self)[axis] = _axis(axis, getattr(self, axis))
        vars(self).update(seeds=seed_list(self.seeds), training_seeds=seed_list(self.training_seeds))
        require_at_most("training seeds", len(self.training_seeds), MAX_TRAINING_SEEDS, "split the sweep up")
        for table in ("parameters", "planner_options"):
            vars(self)[table] = {name: _axis(name, values) for name, values in getattr(self, table).items()}
        offered = set().union(*(options_of(PLANNERS.get(planner)) for planner in self.planners))
        if unknown := self.planner_options.keys() - offered:
            raise RcsdError(unknown_name("planner option", min(unknown), offered))
        for keys in ([case.key for case in self.cases()], [variant.key for variant in self.variants()]):
            if len(set(keys)) < len(keys):
                raise RcsdError(f"the sweep lists {max(keys, key=keys.count)} twice; plugins need different names")  # type: ignore[arg-type]
        require_at_most("instances in a sweep", len(self.seeds) * len(self.variants()), MAX_INSTANCES, "split it up")

    @classmethod
    def from_file(cls, path: FilePath, encoding: str | None = None) -> "Sweep":
        """Read a sweep file.

        Parameters
        ----------
        path : str or path
            A TOML file whose keys are this class's parameters. Paths in it are relative to the file.
        encoding : str, optional
            The code page of a text file that is not Unicode, such as "cp1250".

        Returns
        -------
        Sweep
            For `run_sweep`.
        """
        from rcsd_planners.experiments.sweep_files import read_settings

        settings = read_settings(path, encoding)
        try:
            return cls(**settings)
        except RcsdError as error:
            raise type(error)(f"{path}: {error}") from None

    def cases(self) -> list[Case]:
        shared = {name: getattr(self, name) for name in ("full", "certificate", "time_limit", "budget")}
        axes = itertools.product(self.capacities, self.selectors, self.planners, self.solvers)
        cases = [
            Case(Method(capacity, selector, planner, solver, **shared, **options))
            for capacity, selector, planner, solver in axes
            for options in self._settings_of(planner)
        ]
        for capacity, planner in itertools.product(self.capacities, self.planners if self.every_partition else ()):
            methods = (Method(capacity, planner=planner, **shared, **options) for options in self._settings_of(planner))
            cases += [Case(method, every_partition=True) for method in methods]
        return cases

    def _settings_of(self, planner: Any) -> Iterator[dict[str, Any]]:
        function = PLANNERS.get(planner)
        taken = {name: values for name, values in self.planner_options.items() if name in options_of(function)}
        seeds = self.training_seeds if "training_seed" in parameters_of(function) else [None]
        for *values, seed, effort in itertools.product(*taken.values(), seeds, self.effort):
            yield {"planner_options": dict(zip(taken, values, strict=True)), "training_seed": seed, "effort": effort}

    def variants(self) -> list[Variant]:
        variants, offered = [], set[str]()
        for task in self.tasks:
            generator = generator_of(task)
            accepted = inspect.signature(generator).parameters
            takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values())
            offered |= set(self.parameters if takes_any else accepted) - {"instance_seed", "memory_limit"}
            taken = {name: values for name, values in self.parameters.items() if name in accepted or takes_any}
            path = task_file_of(task) if "n_agents" in taken and len(self.tasks) > 1 else None
            if path and not draws_from_seed(path, taken.get("encoding", [None])[0]):
                del taken["n_agents"]
            for values in itertools.product(*taken.values()):
                variants.append(Variant(task, dict(zip(taken, values, strict=True))))
                check_parameters(task, generator, variants[-1].parameters)
        if unknown := self.parameters.keys() - offered:
            raise RcsdError(unknown_name("parameter", min(unknown), offered))
        return variants

    def instances(self) -> Iterator[tuple[Variant, int]]:
        variants = self.variants()
        return ((variant, seed) for seed in self.seeds for variant in variants)

    def identity(self) -> dict[str, Any]:
        """Return, as JSON data, all that must stay the same for a run to be continued: everything but the seeds."""
        variants = self.variants()
        names = {axis: sorted(map(plugin_name, getattr(self, axis))) for axis in ("selectors", "planners", "solvers")}
        settings = ("full", "certificate", "optimum", "upper_bound", "every_partition", "time_limit", "budget")
        # A task file may name a map, so the model stands for both.
        models = [(v, make_model(v.task, **v.parameters)) for v in variants if v.is_given_whole]
        inputs = {task_name(v.task): model.fingerprint for v, model in models if task_file_of(v.task)}
        named = [path for variant in variants if not task_file_of(variant.task) for path in variant.files]
        for variant in variants:
            if Path(str(variant.parameters.get("map_file"))) in variant.files:
                named += files_behind(Path(variant.parameters["map_file"]), variant.parameters.get("encoding"))
        inputs |= {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in named}
        identity: dict[str, Any] = {
            "tasks": sorted({variant.key[0] for variant in variants}),
            "parameters": sorted({variant.key[1] for variant in variants}),
            "capacities": sorted(self.capacities),
            **names,
            **{name: getattr(self, name) for name in settings},
            "input_files": inputs,
            "planner_options": {
                k: sorted(json.dumps(v, default=_plain) for v in values) for k, values in self.planner_options.items()
            }
            or None,
            "training_seeds": None if list(self.training_seeds) == [0] else list(self.training_seeds),
        }
        # Older folders lack these keys, which is as if they were None.
        identity["effort"] = None if self.effort == (1,) else sorted(self.effort)
        identity["teams_bound"] = self.teams_bound
        identity[DETAILS] = {task_name(v.task): details(model.agents, model.scene) for v, model in models} or None
        calls = [case.method.planner_call for case in self.cases()]
        in_effect = {
            f"{plugin_name(call.function)} {json.dumps(call.options_in_effect, sort_keys=True, default=_plain)}"
            for call in calls
            if call.traits.options_in_effect
        }
        identity["options_in_effect"] = sorted(in_effect) or None
        return json.loads(json.dumps(identity, default=_plain))


def _axis(name: str, values: Any) -> tuple[Any, ...]:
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
