"""The commands that work on one instance."""

import dataclasses
import json
from typing import Annotated

from typer import Option

import rcsd_planners as rp
from rcsd_envs.errors import RcsdError
from rcsd_planners.cli import options as o
from rcsd_planners.cli import printing


def solve(
    task: o.TaskName,
    capacity: Annotated[int | None, Option(help="The most agents in a team (L).")] = None,
    instance_seed: o.InstanceSeed = 0,
    n_agents: o.Agents = None,
    map_file: o.MapFile = None,
    scenario_file: o.ScenarioFile = None,
    param: o.Parameters = None,
    encoding: o.Encoding = None,
    selector: o.Selector = "rcsd",
    planner: o.Planner = "vi",
    solver: o.Solver = "exact",
    teams: Annotated[
        str | None, Option(help="Your own teams instead of a selector's, such as [[0,1],[2,3],[4]].")
    ] = None,
    full: o.Full = False,
    certificate: o.Certificate = "paper",
    optimum: o.Optimum = None,
    upper_bound: o.UpperBound = True,
    seed: o.Seed = 0,
    time_limit: o.TimeLimit = 30.0,
    budget: o.Budget = None,
    memory_limit: o.MemoryLimit = None,
    out: Annotated[str | None, Option(metavar="FILE", help="Save the plan, for rp.load_plan or `rcsd render`.")] = None,
    as_json: o.Json = False,
) -> None:
    """Choose teams, plan for them, and print the certificate and the exact value."""
    from rcsd_envs.formats.atomic import require_writable

    o.prepare(memory_limit)
    if capacity is None and teams is None:
        raise RcsdError("missing option '--capacity'")
    if out is not None:
        require_writable(out, unless_same_as=(task, map_file, scenario_file))
    try:
        given = None if teams is None else json.loads(teams)
    except ValueError:
        raise RcsdError(f"--teams takes a list such as [[0,1],[2,3],[4]], not {teams!r}") from None
    model = o.model_from(
        task, instance_seed, param, n_agents=n_agents, map_file=map_file, scenario_file=scenario_file, encoding=encoding
    )
    solution = rp.solve(
        model, capacity, selector, planner, solver=solver, teams=given, full=full, certificate=certificate,
        optimum=optimum, seed=seed, time_limit=time_limit, budget=budget,
    )  # fmt: skip
    if out is not None:
        rp.save_plan(solution, out)
    if as_json:
        instance = {"task": task, "instance_seed": instance_seed, "names": model.names}
        print(json.dumps(instance | solution.to_dict(upper_bound=upper_bound)))
    else:
        print(printing.solution_text(solution, upper_bound))


def compare(
    task: o.TaskName,
    capacity: o.Capacity,
    instance_seed: o.InstanceSeed = 0,
    n_agents: o.Agents = None,
    map_file: o.MapFile = None,
    scenario_file: o.ScenarioFile = None,
    param: o.Parameters = None,
    encoding: o.Encoding = None,
    selector: Annotated[
        list[str] | None, Option(help="Repeat to choose. By default, the paper's and any plugins.")
    ] = None,
    planner: o.Planner = "vi",
    solver: o.Solver = "exact",
    full: o.Full = False,
    optimum: o.Optimum = None,
    seed: o.Seed = 0,
    time_limit: o.TimeLimit = 30.0,
    budget: o.Budget = None,
    memory_limit: o.MemoryLimit = None,
    as_json: o.Json = False,
) -> None:
    """Compare the selectors on one instance."""
    o.prepare(memory_limit)
    model = o.model_from(
        task, instance_seed, param, n_agents=n_agents, map_file=map_file, scenario_file=scenario_file, encoding=encoding
    )
    results = rp.compare(
        model, capacity, selector or None, planner=planner, solver=solver, full=full, optimum=optimum, seed=seed,
        time_limit=time_limit, budget=budget,
    )  # fmt: skip
    if as_json:
        rows = [
            {"selector": name, "note": str(result)} if isinstance(result, Exception) else result.to_dict()
            for name, result in results.items()
        ]
        print(json.dumps({"task": task, "instance_seed": instance_seed, "capacity": capacity, "results": rows}))
    else:
        print(printing.comparison_text(results))


def capacity(
    task: o.TaskName,
    tolerance: Annotated[float, Option(help="The most regret that you accept.")],
    instance_seed: o.InstanceSeed = 0,
    n_agents: o.Agents = None,
    map_file: o.MapFile = None,
    scenario_file: o.ScenarioFile = None,
    param: o.Parameters = None,
    encoding: o.Encoding = None,
    planner: o.Planner = "vi",
    solver: o.Solver = "exact",
    certificate: o.Certificate = "paper",
    max_capacity: Annotated[int | None, Option(help="The largest capacity to list; by default, up to 20.")] = None,
    time_limit: o.TimeLimit = 5.0,
    memory_limit: o.MemoryLimit = None,
    as_json: o.Json = False,
) -> None:
    """Find the smallest capacity whose regret bound meets a tolerance."""
    o.prepare(memory_limit)
    model = o.model_from(
        task, instance_seed, param, n_agents=n_agents, map_file=map_file, scenario_file=scenario_file, encoding=encoding
    )
    listed = rp.capacity_options(
        model, tolerance, planner=planner, solver=solver, certificate=certificate, max_capacity=max_capacity,
        time_limit=time_limit,
    )  # fmt: skip
    if as_json:
        chosen = next((option.capacity for option in listed if option.chosen), None)
        print(
            json.dumps({"tolerance": tolerance, "capacity": chosen, "options": list(map(dataclasses.asdict, listed))})
        )
    else:
        print(printing.capacities_text(listed, tolerance))


def render(
    task: o.TaskName,
    out: Annotated[str, Option(metavar="FILE", help="The GIF to write.")],
    capacity: Annotated[int | None, Option(help="The most agents in a team. Omit it if TASK is a saved plan.")] = None,
    instance_seed: o.InstanceSeed = 0,
    n_agents: o.Agents = None,
    map_file: o.MapFile = None,
    scenario_file: o.ScenarioFile = None,
    param: o.Parameters = None,
    encoding: o.Encoding = None,
    selector: o.Selector = "rcsd",
    planner: o.Planner = "vi",
    steps: Annotated[int, Option(min=1, help="The length of the episode.")] = 30,
    seed: o.Seed = 0,
    memory_limit: o.MemoryLimit = None,
) -> None:
    """Animate a plan: a new one for a task, or a saved one."""
    from rcsd_envs.tasks.catalog import task_file_of
    from rcsd_planners.reports.animation import require_animation_path

    o.prepare(memory_limit)
    require_animation_path(out)
    if capacity is not None:
        model = o.model_from(
            task,
            instance_seed,
            param,
            n_agents=n_agents,
            map_file=map_file,
            scenario_file=scenario_file,
            encoding=encoding,
        )
        solution = rp.solve(model, capacity, selector, planner, optimum=False, seed=seed)
    elif task_file_of(task) and not task.lower().endswith(".toml"):
        solution = rp.load_plan(task)
    else:
        raise RcsdError("missing option '--capacity'; only a saved plan can be rendered without it")
    rp.animate(solution, out, steps=steps, seed=seed)
    print(out)
