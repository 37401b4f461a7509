"""The registries of selectors, solvers, planners and routers, and how a plugin gets its inputs."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.registry import Plugin, Registry, plugin_name


def _built_in(package: str, **modules: str) -> dict[str, str]:
    return {name: f"rcsd_planners.{package}.{module}:{name}" for name, module in modules.items()}


SELECTORS = Registry(
    "selector",
    _built_in("selectors", rcsd="weighted", distance="weighted", envelope="weighted", current="weighted")
    | _built_in("selectors", uniform="baselines", visibility="baselines", value="informed", oracle="informed")
    | _built_in("selectors", pair_optimal="weighted", search="searching"),
)
SOLVERS = Registry(
    "solver",
    _built_in("partitioning", exact="by_size", dp="subsets", mip="set_partitioning")
    | _built_in("partitioning", greedy="merging", mnm_sum="matching", local_search="annealing"),
)
PLANNERS = Registry(
    "planner",
    _built_in("planners", vi="optimal", waypoint="waypoints", best_response="best_response")
    | _built_in("learning", **dict.fromkeys(("mappo", "ippo", "qmix", "vdn", "ppo"), "trainers"))
    | _built_in("planners", idle="baselines", random="baselines", blind="blind")
    | _built_in("mapf.adapter", lanes="plans"),
    yielding=("idle", "random", "lanes", "blind"),
)
ROUTERS = Registry(
    "router", {"lanes": "rcsd_planners.mapf.routers:Lanes", "pibt": "rcsd_planners.mapf.routers:PlainPibt"}
)


def register_selector(name: str, selector: Plugin | None = None) -> Any:
    """Name a selector, a function that chooses teams.

    Parameters
    ----------
    name : str
        The name by which commands and sweeps know it. A duplicate is refused.
    selector : callable, optional
        The manual's guide to plugins lists the inputs that it can ask for.

    Returns
    -------
    callable
        The selector or, if none is given, a decorator that takes it.
    """
    return SELECTORS.register(name, selector)


def register_solver(name: str, solver: Plugin | None = None) -> Any:
    """Name a solver, a function that splits agents by pair weights.

    Parameters
    ----------
    name : str
        The name by which commands and sweeps know it. A duplicate is refused.
    solver : callable, optional
        The manual's guide to plugins lists the inputs that it can ask for.

    Returns
    -------
    callable
        The solver or, if none is given, a decorator that takes it.
    """
    return SOLVERS.register(name, solver)


def register_planner(name: str, planner: Plugin | None = None) -> Any:
    """Name a planner, a function that plans for teams.

    Parameters
    ----------
    name : str
        The name by which commands and sweeps know it. A duplicate is refused.
    planner : callable, optional
        The manual's guide to plugins lists the inputs that it can ask for.

    Returns
    -------
    callable
        The planner or, if none is given, a decorator that takes it.
    """
    return PLANNERS.register(name, planner)


def register_router(name: str, router: Plugin | None = None) -> Any:
    """Name a router, a class that moves solid robots towards their goals.

    Parameters
    ----------
    name : str
        The name by which `simulate` and its command know it. A duplicate is refused.
    router : callable, optional
        The manual's guide to plugins lists the inputs that it can ask for.

    Returns
    -------
    callable
        The router or, if none is given, a decorator that takes it.
    """
    return ROUTERS.register(name, router)


def call_plugin(plugin: Plugin, inputs: Mapping[str, Callable[[], Any]]) -> Any:
    """Call a plugin with the inputs that its parameters name. No other input is computed, and it sees no other."""
    parameters = parameters_of(plugin)
    for name, required in parameters.items():
        if required and name not in inputs:
            raise RcsdError(f"the plugin {plugin_name(plugin)!r} asks for an {unknown_name('input', name, inputs)}")
    return plugin(**{name: inputs[name]() for name in parameters if name in inputs})


def call_trait(trait: Plugin, *arguments: Any, **inputs: Callable[[], Any]) -> Any:
    """Call a planner's trait with its arguments, and with those further inputs that it names."""
    return trait(*arguments, **{name: inputs[name]() for name in parameters_of(trait) if name in inputs})


def parameters_of(plugin: Plugin) -> dict[str, bool]:
    """Return a plugin's named parameters, and whether each is required."""
    return _function_parameters(plugin) if inspect.isfunction(plugin) else _function_parameters.__wrapped__(plugin)


@functools.lru_cache(maxsize=64)
def _function_parameters(plugin: Plugin) -> dict[str, bool]:
    parameters = inspect.signature(plugin).parameters.values()
    return {p.name: p.default is p.empty for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
