"""The commands that work on one instance."""

import dataclasses
import json
from typing import Annotated

from typer import Option

import rcsd_planners as rp
from rcsd_envs.errors import RcsdError
from rcsd_envs.registry import plugin_name
from rcsd_planners.cli import options as o
from rcsd_planners.cli.instances import Instance, on_instance, planning_bytes
from rcsd_planners.text import solutions


@on_instance
def solve(
    instance: Instance,
    capacity: Annotated[int | None, Option(help="The most agents in a team (L).")] = None,
    selector: o.Selector = "rcsd",
    planner: o.Planner = "vi",
    solver: o.Solver = "exact",
    teams: Annotated[str | None, Option(help="Your own teams, such as [[0,1],[2,3],[4]].")] = None,
    full: o.Full = False,
    certificate: o.Certificate = "paper",
    optimum: o.Optimum = None,
    upper_bound: o.UpperBound = True,
    teams_bound: o.TeamsBound = None,
    effort: o.Effort = 1.0,
    seed: o.Seed = 0,
    time_limit: o.TimeLimit = 30.0,
    budget: o.Budget = None,
    planner_option: o.PlannerOptions = None,
    out: Annotated[str | None, Option(metavar="FILE", help="Save the plan, for rp.load_plan or `rcsd render`.")] = None,
    as_json: o.Json = False,
) -> None:
    """Choose teams, plan, and print the plan's exact value.

    The value is the expected discounted reward. The gap is the most that any controller could add to it.
    """
    from rcsd_envs.formats.atomic import require_writable

    if capacity is None and teams is None:
        raise RcsdError("missing option '--capacity'")
    if out is not None:
        require_writable(out, unless_same_as=(instance.task, instance.map_file, instance.scenario_file))
    try:
        given = None if teams is None else json.loads(teams)
    except ValueError:
        raise RcsdError(f"--teams takes a list such as [[0,1],[2,3],[4]], not {teams!r}") from None
    solution = rp.solve(
        instance.model(planning_bytes(capacity or 1, planner, effort)), capacity, selector, planner,
        solver=solver, teams=given, full=full, certificate=certificate,
        optimum=optimum, seed=seed, time_limit=time_limit, budget=budget, effort=effort,
        planner_options=o.single(o.planner_options(planner_option)), memory_limit=instance.memory_limit,
    )  # fmt: skip
    if out is not None:
        rp.save_plan(solution, out)
    summary = solution.to_dict(upper_bound=upper_bound, teams_bound=teams_bound)
    if as_json:
        named = {
            "task": plugin_name(instance.task),
            "instance_seed": instance.instance_seed,
            "names": solution.model.names,
        }
        print(json.dumps(named | summary))
    else:
        print(solutions.solution_text(solution, summary))


@on_instance
def compare(
    instance: Instance,
    capacity: o.Capacity,
    selector: Annotated[
        list[str] | None, Option(help="Those to compare, with commas. By default, the paper's and any plugins.")
    ] = None,
    planner: o.Planner = "vi",
    solver: o.Solver = "exact",
    full: o.Full = False,
    optimum: o.Optimum = None,
    teams_bound: o.TeamsBound = None,
    effort: o.Effort = 1.0,
    seed: o.Seed = 0,
    time_limit: o.TimeLimit = 30.0,
    budget: o.Budget = None,
    planner_option: o.PlannerOptions = None,
    as_json: o.Json = False,
) -> None:
    """Compare ways of choosing teams on one instance.

    Each selector's teams are planned and evaluated exactly.
    """
    results = rp.compare(
        instance.model(planning_bytes(capacity, planner, effort)), capacity, selector or None,
        planner=planner, solver=solver, full=full, optimum=optimum,
        seed=seed, time_limit=time_limit, budget=budget, effort=effort,
        planner_options=o.single(o.planner_options(planner_option)), memory_limit=instance.memory_limit,
    )  # fmt: skip
    if as_json:
        rows = [
            {"selector": name, "note": str(result)}
            if isinstance(result, Exception)
            else result.to_dict(teams_bound=teams_bound)
            for name, result in results.items()
        ]
        named = {"task": plugin_name(instance.task), "instance_seed": instance.instance_seed}
        print(json.dumps(named | {"capacity": capacity, "results": rows}))
    else:
        print(solutions.comparison_text(results, teams_bound))


@on_instance
def capacity(
    instance: Instance,
    tolerance: Annotated[float | None, Option(help="The most regret that you accept.")] = None,
    plan: Annotated[bool, Option("--plan", help="Plan at each capacity; the default with no tolerance.")] = False,
    plot: Annotated[str | None, Option(metavar="FILE", help="Plan, and draw the value against the capacity.")] = None,
    teams_bound: o.TeamsBound = None,
    effort: o.Effort = 1.0,
    selector: Annotated[
        str | None, Option(help="Chooses the teams to plan; by default, those with the least regret bound.")
    ] = None,
    planner: o.Planner = "vi",
    solver: o.Solver = "exact",
    certificate: o.Certificate = "paper",
    max_capacity: Annotated[int | None, Option(help="The largest capacity to list; by default, up to 20.")] = None,
    time_limit: o.TimeLimit = 5.0,
    seed: o.Seed = 0,
    planner_option: o.PlannerOptions = None,
    as_json: o.Json = False,
) -> None:
    """Show what each limit on team size is worth.

    With --tolerance, find the smallest limit whose proved regret is within it.
    """
    if plot is not None:
        from rcsd_planners.reports.figures import require_figure_path

        require_figure_path(plot)
    listed = rp.capacity_options(
        instance.model(planning_bytes(1, planner, effort)), tolerance,
        planner=planner, solver=solver, certificate=certificate, max_capacity=max_capacity,
        time_limit=time_limit, plan=plan or plot is not None, selector=selector, seed=seed, effort=effort,
        teams_bound=teams_bound,
        planner_options=o.single(o.planner_options(planner_option)), memory_limit=instance.memory_limit,
    )  # fmt: skip
    if plot is not None:
        rp.plot_capacities(listed, plot)
    if as_json:
        chosen = next((option.capacity for option in listed if option.chosen), None)
        rows = [dataclasses.asdict(option) for option in listed]
        print(json.dumps({"tolerance": tolerance, "capacity": chosen, "options": rows}))
    else:
        print(solutions.capacities_text(listed, tolerance))
