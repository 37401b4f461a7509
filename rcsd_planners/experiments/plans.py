"""Sweeps of plans: teams are chosen and planned for at each capacity, and the plans are scored."""

import functools
import itertools
import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from rcsd_envs.errors import RcsdError, unknown_name, warn_of_no_effect
from rcsd_envs.registry import plugin_name
from rcsd_planners.harness.cases import run, with_expectation
from rcsd_planners.harness.methods import EVERY_PARTITION, Method
from rcsd_planners.harness.planner_calls import options_of
from rcsd_planners.harness.results import Solution
from rcsd_planners.harness.unused_options import warn_of_unused_options
from rcsd_planners.harness.workspace import Workspace
from rcsd_planners.partitioning.listing import partitions
from rcsd_planners.plugins.registries import PLANNERS, SELECTORS, SOLVERS, parameters_of
from rcsd_planners.selectors.baselines import InfeasibleError
from rcsd_planners.sweeps.kinds import Case, Experiment, Instance, Layout, Row
from rcsd_planners.sweeps.variants import as_json

if TYPE_CHECKING:
    from rcsd_planners.experiments.sweep import Sweep
    from rcsd_planners.reports.report import Report

_NUMBERS = (
    *("certificate", "pair_optimal_bound", "planning_error", "regret_bound", "value", "cut_value", "optimal_value"),
    *("regret", "normalized_regret", "expected_value", "expected_regret", "expected_normalized_regret"),
    *("upper_bound", "gap", "numerical_error", "select_seconds", "plan_seconds", "evaluate_seconds"),
    *("teams_bound", "teams_gap", "limit_cost", "idle_value", "random_value", "low", "high"),
)
LAYOUT = Layout(
    name="plans",
    keys={
        "capacity": int,
        "selector": str,
        "planner": str,
        "solver": str,
        "planner_options": str,
        "training_seed": int,
        "effort": float,
    },
    columns={
        "teams": str,
        "links": int,
        "teams_optimal": bool,
        "regret_against": str,
        **dict.fromkeys(_NUMBERS, float),
        "options_in_effect": str,
        "learning_curve": str,
        "learning_intervals": str,
        "has_memory": bool,
        "passes_messages": bool,
    },
    method="planner",
    result="value",
    must_agree=("full",),
    defaults={"planner_options": "{}", "effort": 1.0},
)
_FEW_AGENTS = 8  # Their teams' bound takes less than a training does.
_OF_METHODS = ("full", "certificate", "time_limit", "budget")
_SETTINGS = (*_OF_METHODS, "optimum", "upper_bound", "teams_bound", "every_partition")
OPTIONS = (*_SETTINGS, "capacities", "selectors", "planners", "solvers", "planner_options", "training_seeds", "effort")


def experiment(sweep: "Sweep") -> Experiment:
    if sweep.capacities is None:
        raise RcsdError("a sweep needs capacities, or else routers")
    offered = set().union(*(options_of(PLANNERS.get(planner)) for planner in sweep.planners))
    if unknown := sweep.planner_options.keys() - offered:
        raise RcsdError(unknown_name("planner option", min(unknown), offered))

    axes = itertools.product(sweep.capacities, sweep.selectors, sweep.planners, sweep.solvers)
    chosen = [method for axis in axes for method in _methods(sweep, *axis)]
    pairs = itertools.product(sweep.capacities, sweep.planners) if sweep.every_partition else ()
    unchosen = [method for capacity, planner in pairs for method in _methods(sweep, capacity, "rcsd", planner, "exact")]
    methods = _described(sweep, chosen)
    return Experiment(
        layout=LAYOUT,
        variants=sweep.variants(),
        seeds=sweep.seeds,
        cases=[
            *(_case(sweep, method, every_partition=False) for method in chosen),
            *(_case(sweep, method, every_partition=True) for method in unchosen),
        ],
        settings={"capacities": sorted(sweep.capacities)} | {name: getattr(sweep, name) for name in _SETTINGS},
        methods=methods,
        check_run=functools.partial(_check_run, sweep, chosen, methods),
    )


def report(rows: Any, **options: Any) -> "Report":
    from rcsd_planners.reports.plan_reports import plan_report

    return plan_report(rows, LAYOUT, **options)


def _methods(sweep: "Sweep", capacity: int, selector: Any, planner: Any, solver: Any) -> Iterator[Method]:
    """Yield the method with each setting of the options that its planner takes."""
    function = PLANNERS.get(planner)
    taken = {name: values for name, values in sweep.planner_options.items() if name in options_of(function)}
    trains = any("training_seed" in parameters_of(plugin) for plugin in (function, SELECTORS.get(selector)))
    seeds = sweep.training_seeds if trains else [None]
    shared = {name: getattr(sweep, name) for name in _OF_METHODS}
    for values, seed, effort in itertools.product(itertools.product(*taken.values()), seeds, sweep.effort):
        options = dict(zip(taken, values, strict=True))
        yield Method(
            capacity, selector, planner, solver, planner_options=options, training_seed=seed, effort=effort, **shared
        )


def _case(sweep: "Sweep", method: Method, *, every_partition: bool) -> Case:
    plugins = {
        "selector": SELECTORS.get(method.selector),
        "planner": PLANNERS.get(method.planner),
        "solver": SOLVERS.get(method.solver),
    }
    names = {role: plugin_name(getattr(method, role)) for role in plugins}
    return Case(
        key={
            "capacity": method.capacity,
            **names,
            "selector": EVERY_PARTITION if every_partition else names["selector"],
            "planner_options": as_json(method.planner_call.options_in_effect),
            "training_seed": method.training_seed,
            "effort": method.effort,
        },
        run=functools.partial(
            _rows,
            replace(method, **plugins),  # type: ignore[arg-type]
            every_partition=every_partition,
            optimum=sweep.optimum,
            bounds={"upper_bound": sweep.upper_bound, "teams_bound": sweep.teams_bound},
        ),
        plugins={names[role]: plugin for role, plugin in plugins.items()},
        alone=method.trains,
    )


def _rows(
    method: Method, instance: Instance, *, every_partition: bool, optimum: bool | None, bounds: dict[str, Any]
) -> list[Row]:
    if "workspace" not in instance.shared:
        instance.shared["workspace"] = Workspace(instance.model, instance.memory_limit, optimum)
    workspace, method = instance.shared["workspace"], replace(method, seed=instance.seed)
    try:
        if every_partition:
            listed = partitions(instance.model.n_agents, method.capacity, full=method.full)
            solutions = [run(workspace, method, teams) for teams in listed]
        else:
            solutions = [with_expectation(workspace, method, run(workspace, method))]
    except InfeasibleError as error:
        return [{"status": "infeasible", "note": str(error)}]
    return [_as_stored(_summary(solution, workspace, **bounds)) for solution in solutions]


def _summary(solution: Solution, workspace: Workspace, *, upper_bound: bool, teams_bound: bool | None) -> Row:
    """A report needs the teams' bound beside a learning curve, and the value of `idle` beside an optimum."""
    with warnings.catch_warnings():
        if teams_bound is None and upper_bound and solution.learning_curve and workspace.model.n_agents <= _FEW_AGENTS:
            teams_bound = True
            warnings.filterwarnings("ignore", ".*too large for the teams' bound")  # Nobody asked for it.
        summary = solution.to_dict(upper_bound=upper_bound, teams_bound=teams_bound)
    if solution.idle_value is None and solution.optimal_value is not None:
        summary["idle_value"] = workspace.idle_value
    return summary


def _as_stored(summary: Row) -> Row:
    curve, intervals = summary["learning_curve"], summary["learning_intervals"]
    return summary | {
        "teams": json.dumps(summary["teams"]),
        "options_in_effect": as_json(summary["options_in_effect"]),
        "learning_curve": json.dumps(curve) if curve else None,
        "learning_intervals": json.dumps(intervals) if any(intervals) else None,
        "numerical_error": summary["error"],
        "note": "; ".join(filter(None, (summary["planner_note"], summary["bounds_note"]))) or None,
        "error": None,
    }


def _described(sweep: "Sweep", methods: list[Method]) -> dict[str, Any]:
    calls = [method.planner_call for method in methods if method.planner_call.traits.options_in_effect]
    options = {name: sorted(map(as_json, values)) for name, values in sweep.planner_options.items()}
    in_effect = {f"{plugin_name(call.function)} {as_json(call.options_in_effect)}" for call in calls}
    return {
        **{axis: sorted(map(plugin_name, getattr(sweep, axis))) for axis in ("selectors", "planners", "solvers")},
        "planner_options": options or None,
        "options_in_effect": sorted(in_effect) or None,
        "training_seeds": list(sweep.training_seeds),
        "effort": sorted(sweep.effort),
    }


def _check_run(sweep: "Sweep", methods: list[Method], now: dict[str, Any], stored: Mapping[str, Any]) -> None:
    """Name the options that nothing reads. Refuse to train a folder's learners again because a default has changed."""
    warn_of_unused_options(methods)
    if list(sweep.training_seeds) != [0] and all(method.training_seed is None for method in methods):
        warn_of_no_effect("training_seeds", "none of the planners trains")
    if stored.get("planner_options") != now["planner_options"]:
        return
    for entry in now["options_in_effect"] or ():
        planner = entry.partition(" {")[0]
        if planner in stored.get("planners", ()) and entry not in (stored.get("options_in_effect") or ()):
            cause = f"the folder's learners were trained under other defaults than today's, which are {entry}"
            raise RcsdError(f"{cause}; choose another folder")
