"""Sweeps described in TOML."""

from pathlib import Path
from typing import Any

from pydantic import Field

from rcsd_envs.formats.task_schema import Section
from rcsd_envs.formats.text import FilePath
from rcsd_envs.formats.toml_files import TomlFile
from rcsd_envs.tasks.catalog import task_file_of

FORMAT_VERSION = 1
_Names = str | list[str]


class _SweepFile(Section):
    """The types of the keys. An omitted key takes `Sweep`'s default."""

    format_version: int = Field(FORMAT_VERSION, ge=1)
    tasks: _Names
    seeds: str | list[int]
    capacities: int | list[int] | None = None
    selectors: _Names | None = None
    planners: _Names | None = None
    solvers: _Names | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    full: bool | None = None
    certificate: str | None = None
    optimum: bool | None = None
    upper_bound: bool | None = None
    teams_bound: bool | None = None
    effort: float | list[float] | None = None
    every_partition: bool | None = None
    time_limit: float | None = None
    budget: int | None = None
    planner_options: dict[str, Any] = Field(default_factory=dict)
    training_seeds: str | int | list[int] | None = None
    routers: _Names | None = None
    steps: int | None = None
    episodes: int | None = None


def read_settings(path: FilePath, encoding: str | None) -> dict[str, Any]:
    """Return a file's keys as `Sweep`'s arguments."""
    file = TomlFile(path, encoding)
    written = file.validated(_SweepFile, FORMAT_VERSION)

    def located(names: Any) -> Any:
        if isinstance(names, list):
            return [located(name) for name in names]
        return str((Path(path).parent / names).resolve()) if isinstance(names, str) else names

    settings = written.model_dump(exclude_unset=True, exclude={"format_version"})
    tasks = [written.tasks] if isinstance(written.tasks, str) else written.tasks
    settings["tasks"] = [located(task) if task_file_of(task) else task for task in tasks]
    settings["parameters"] = {k: located(v) if k.endswith("_file") else v for k, v in written.parameters.items()}
    return settings


def is_sweep_file(path: str, encoding: str | None) -> bool:
    """Tell a sweep's file from a task's."""
    keys = TomlFile(path, encoding).data if path.lower().endswith(".toml") else ()
    return not {"tasks", "seeds", "capacities"}.isdisjoint(keys)
