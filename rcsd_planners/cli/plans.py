"""What a command works on: a saved plan, a new one for a task, or a model for a router."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import rcsd_planners as rp
from rcsd_envs.errors import RcsdError, warn_of_no_effect
from rcsd_envs.limits import MemoryLimit, MemorySetting
from rcsd_envs.registry import plugin_name
from rcsd_planners.cli.instances import Instance, planning_bytes
from rcsd_planners.plugins.registries import ROUTERS

if TYPE_CHECKING:
    from rcsd_envs import FactoredMDP


class RunSize(NamedTuple):
    steps: int
    episodes: int = 1


def model_or_plan(
    instance: Instance,
    asked: dict[str, Any],
    router: str | None,
    seed: int,
    size: RunSize,
    *,
    solid: bool,
    give_way: bool,
) -> "tuple[FactoredMDP | rp.Solution, MemorySetting]":
    """Return what to drive, and the memory limit for that. Solid robots need no plan, unless one is asked for."""
    if router is not None:
        ROUTERS.get(router)
        if not (solid and give_way):
            raise RcsdError("--router drives solid robots that give way; add --solid, and omit --no-give-way")
        if asked:
            raise RcsdError(f"--router takes the place of a plan, so omit --{next(iter(asked))}")
        if _is_saved_plan(instance):
            warnings.warn(f"{instance.task} gives only its model, since --router takes the plan's place", stacklevel=1)
    elif not (solid and give_way) or {"capacity", "planner"} & asked.keys() or _is_saved_plan(instance):
        plan = plan_for(instance, asked, seed, size, solid=solid)
        return plan, plan.memory_limit
    for name in asked:
        warn_of_no_effect(f"--{name}", "with no capacity, the robots follow lanes")
    return _built(lambda: instance.model(functools.partial(_routing_bytes, size)), solid=True), instance.memory_limit


def plan_for(instance: Instance, asked: dict[str, Any], seed: int, size: RunSize, *, solid: bool) -> "rp.Solution":
    """Return the saved plan, or a new one by the `asked` arguments of `solve`, with room for a run after it."""
    from rcsd_planners.mapf.adapter.memory import driving_a_plan

    if _is_saved_plan(instance):
        if not {"capacity", "planner"} <= asked.keys():
            return _saved_plan(instance, asked)
        warnings.warn(
            f"{instance.task} gives only its model, since --capacity and --planner ask for a new plan", stacklevel=1
        )

    if solid and not {"capacity", "planner"} & asked.keys():
        asked = {"planner": "lanes"} | asked
    if asked.get("planner") == "lanes":
        asked = {"capacity": 1} | asked
        if "effort" in asked:
            warn_of_no_effect("--effort", "the planner lanes has no optional work")

    def running(shapes: Any) -> float:
        return sum(driving_a_plan(shapes, size.steps, size.episodes))

    planning = planning_bytes(asked.get("capacity", 1), asked.get("planner", "vi"), asked.get("effort", 1))
    model = _built(lambda: instance.model(lambda shapes: planning(shapes) + running(shapes)), solid=solid)
    if "capacity" not in asked:
        raise RcsdError("missing option '--capacity'; only a saved plan, or a router on a --solid floor, need none")
    limit = replace(MemoryLimit.of(instance.memory_limit), reserved=int(running(model.shapes)))
    solution = rp.solve(model, optimum=False, seed=seed, memory_limit=limit, **asked)
    if solution.planner_note:
        warnings.warn(solution.planner_note, stacklevel=1)
    return replace(solution, memory_limit=replace(limit, setting=limit.size, reserved=0))


def _routing_bytes(size: RunSize, shapes: Any) -> float:
    from rcsd_planners.mapf.adapter.memory import routing
    from rcsd_planners.sizing.estimates import resident

    return resident(shapes, with_kernels=False) + sum(routing(shapes, size.steps, size.episodes))


def _built(build: "Callable[[], FactoredMDP]", *, solid: bool) -> "FactoredMDP":
    """A model that cannot be solid is refused before any planning, and before its warnings, which would mislead."""
    from rcsd_envs.envs.solid_floors import solid_floor

    with warnings.catch_warnings(record=True) as held:
        model = build()
    if solid:
        solid_floor(model)
    for warning in held:
        warnings.warn(warning.message, stacklevel=1)
    return model


def _is_saved_plan(instance: Instance) -> bool:
    from rcsd_envs.formats.archives import holds_plan
    from rcsd_envs.tasks.catalog import task_file_of

    return (path := task_file_of(instance.task)) is not None and holds_plan(path)


def _saved_plan(instance: Instance, asked: dict[str, Any]) -> "rp.Solution":
    given = [*instance.parameters(), "instance_seed"] if instance.instance_seed else [*instance.parameters()]
    if given:
        raise RcsdError(f"{instance.task} is a saved plan with its own model, so {given[0]} cannot be set")
    plan = rp.load_plan(instance.task, memory_limit=instance.memory_limit)
    for name, value in asked.items():
        if (plugin_name(value) if callable(value) else value) != (saved := getattr(plan, name)):
            raise RcsdError(
                f"{instance.task} was planned with --{name} {saved}, not {value}; omit that option to run the saved "
                "plan, or give both --capacity and --planner for a new plan of its model"
            )
    return plan
