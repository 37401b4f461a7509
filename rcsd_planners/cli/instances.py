"""The options that name one instance, which several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Argument, Option

import rcsd_envs
from rcsd_envs.errors import warn_of_no_effect
from rcsd_envs.limits import MemoryLimit
from rcsd_planners.cli import options as o
from rcsd_planners.plugins.registries import PLANNERS
from rcsd_planners.plugins.traits import traits_of

JobBytes = Callable[[Any], float]  # from a model's shapes


@dataclass(frozen=True)
class Instance:
    task: Annotated[
        str, Argument(metavar="TASK", help="A name from `rcsd list`, a task file, a saved model or FILE.py:NAME.")
    ]
    instance_seed: Annotated[int, Option(help="Picks one instance of the task.")] = 0
    n_agents: Annotated[int | None, Option(help="The number of agents, for grids, maps and a task file's fleet.")] = (
        None
    )
    map_file: o.MapFile = None
    map_name: o.MapName = None
    cell_size: o.CellSize = None
    scenario_file: o.ScenarioFile = None
    param: o.Parameters = None
    encoding: o.Encoding = None
    memory_limit: o.MemoryLimit = None

    def model(self, job_bytes: JobBytes | None = None) -> "rcsd_envs.FactoredMDP":
        """Build the model. If it is too large, name the memory of the whole job, which by default is a plan."""
        from rcsd_envs.model.shapes import ModelTooLargeError
        from rcsd_envs.tasks.catalog import draws_from_seed, task_file_of

        if self.instance_seed and (path := task_file_of(self.task)) and not draws_from_seed(path, self.encoding):
            warn_of_no_effect("--instance-seed", f"{self.task} holds one instance")
        parameters = o.single(self.parameters())
        limit = MemoryLimit.of(self.memory_limit)
        try:
            return rcsd_envs.make_model(self.task, self.instance_seed, memory_limit=limit, **parameters)
        except ModelTooLargeError as refusal:
            size = (job_bytes or planning_bytes())(refusal.shapes)
            what = f"this job on {len(refusal.shapes.agents):,} agents"
            raise limit.refusal(
                what, size, "use fewer agents or a smaller map, or for a plan a smaller capacity"
            ) from None

    def parameters(self) -> dict[str, list[Any]]:
        options = ("n_agents", "map_file", "map_name", "cell_size", "scenario_file", "encoding")
        return o.task_parameters(self.param, **{name: getattr(self, name) for name in options})


def planning_bytes(capacity: int = 1, planner: str = "vi", effort: float = 1.0) -> JobBytes:
    def size(shapes: Any) -> float:
        from rcsd_planners.sizing.admission import PlannerSizing, bytes_before_building

        sizing = traits_of(PLANNERS.get(planner)).sizing or PlannerSizing()
        return bytes_before_building(shapes, max(1, capacity), sizing, effort)

    return size


def on_instance(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer an `Instance`'s fields in place of a command's first parameter, except those that it takes itself."""
    _, *declared = inspect.signature(command).parameters.values()
    taken = {parameter.name for parameter in declared}
    shared = {name: field for name, field in inspect.signature(Instance).parameters.items() if name not in taken}

    @functools.wraps(command)
    def run(**options: Any) -> None:
        instance = Instance(**{name: options.pop(name) for name in shared})
        o.announce_compilation()
        command(instance, **options)

    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in (*declared, *shared.values())]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
