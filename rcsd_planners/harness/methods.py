"""One way to choose teams and plan for them, and how a selector is run."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.model.teams import Teams, as_team, as_teams, lone_teams
from rcsd_envs.registry import Plugin, plugin_name
from rcsd_envs.validation import real_number, whole_number
from rcsd_planners.harness.bounds import Bounds
from rcsd_planners.harness.planner_calls import PlannerCall
from rcsd_planners.harness.workspace import Workspace
from rcsd_planners.partitioning.problem import Partition
from rcsd_planners.partitioning.solvers import checked_teams, partition
from rcsd_planners.plugins.registries import PLANNERS, SELECTORS, SOLVERS, call_plugin, parameters_of
from rcsd_planners.plugins.traits import Traits, traits_of
from rcsd_planners.sizing.allowances import as_effort

CERTIFICATES = ("paper", "pair_optimal")
EVERY_PARTITION = "every_partition"  # what stands for the selector in a row whose teams nobody chose
DEFAULT_TIME_LIMIT = 30.0
_TIME_BEFORE_REFUSAL = 1.0


@dataclass(frozen=True)
class Method:
    """Everything but the model that decides a solution. It is checked when made, before any work."""

    capacity: int
    selector: str | Plugin = "rcsd"
    planner: str | Plugin = "vi"
    solver: str | Plugin = "exact"
    full: bool = False
    seed: int = 0
    time_limit: float | None = DEFAULT_TIME_LIMIT
    budget: int | None = None
    certificate: str = "paper"
    planner_options: Mapping[str, Any] | None = None
    training_seed: int | None = None
    effort: float = 1.0

    def __post_init__(self) -> None:
        vars(self).update(capacity=whole_number("capacity", self.capacity, 1), seed=whole_number("seed", self.seed))
        vars(self)["effort"] = as_effort(self.effort)
        for registry, plugin in ((SELECTORS, self.selector), (PLANNERS, self.planner), (SOLVERS, self.solver)):
            registry.get(plugin)
        if self.time_limit is not None:
            real_number("time_limit", self.time_limit, 0)
        if self.budget is not None:
            whole_number("budget", self.budget)
        if self.certificate not in CERTIFICATES:
            raise RcsdError(unknown_name("certificate", self.certificate, CERTIFICATES))
        _ = self.planner_call.options_in_effect  # Raises for a bad option.

    @cached_property
    def planner_call(self) -> PlannerCall:
        if not isinstance(self.planner_options or {}, Mapping):
            raise RcsdError(f"planner_options must be a dict, not {self.planner_options!r}")
        seed = self.seed if self.training_seed is None else whole_number("training_seed", self.training_seed)
        return PlannerCall(PLANNERS.get(self.planner), self.planner_options or {}, seed, self.effort)

    @property
    def trains(self) -> bool:
        return self.planner_call.trains or "training_seed" in parameters_of(SELECTORS.get(self.selector))

    @property
    def selector_traits(self) -> Traits:
        return traits_of(SELECTORS.get(self.selector))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "planner_call"}


def select(workspace: Workspace, method: Method) -> tuple[Teams, Partition | None]:
    """Return the selector's teams, and the solver's result if the selector gave weights."""
    model, planner = workspace.model, method.planner_call
    n, capacity = model.n_agents, min(method.capacity, model.n_agents)

    def split(weights: Any) -> Partition:
        time_limit = method.time_limit
        if n > 12 and not workspace.can_plan(tuple(sorted(np.argsort(model.n_states)[:capacity].tolist())), planner):
            # Teams that fill the capacity will be refused, so perfecting them would only delay the refusal.
            time_limit = min(time_limit or _TIME_BEFORE_REFUSAL, _TIME_BEFORE_REFUSAL)
        return partition(weights, capacity, method.solver, full=method.full, seed=method.seed, time_limit=time_limit)

    answer = call_plugin(
        SELECTORS.get(method.selector),
        {
            "n_agents": lambda: n,
            "capacity": lambda: capacity,
            "full": lambda: method.full,
            "budget": lambda: method.budget,
            "effort": lambda: method.effort,
            "rng": lambda: np.random.default_rng([method.seed, capacity]),
            "training_seed": lambda: planner.seed,
            "gamma": lambda: model.gamma,
            "distances": model.distances,
            "speeds": model.speeds.copy,
            "ranges": model.ranges.copy,
            "envelopes": lambda: model.envelopes + model.envelopes.T,
            "affinity": lambda: workspace.affinity.copy(),
            "model": lambda: model,
            "pair_spans": lambda: Bounds(workspace.admission, 1).pair_spans(lone_teams(n)),
            "upper_bound": lambda: lambda: Bounds(workspace.admission, method.effort).centralized(thorough=False),
            "partition": lambda: lambda weights: split(weights).teams,
            "team_value": lambda: lambda team: workspace.team_value(as_team(team, n), planner),
            "plan_value": lambda: lambda teams: workspace.score(as_teams(teams, n), planner).value,
        },
    )
    source = f"the selector {plugin_name(method.selector)!r}"
    if isinstance(answer, np.ndarray) and (answer.dtype.kind in "fb" or answer.shape == (n, n)):
        if answer.shape != (n, n):
            raise RcsdError(f"{source} returned weights of shape {answer.shape}, not {(n, n)}")
        result = split(answer)
        return result.teams, result
    return checked_teams(source, answer, n, capacity, method.full and not method.selector_traits.any_shape), None
