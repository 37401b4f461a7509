"""A planner with its options: how it is called, and what it may return."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams, team_labels
from rcsd_envs.registry import Plugin, plugin_name
from rcsd_envs.validation import real_number
from rcsd_planners.planners.plan import Plan
from rcsd_planners.plugins.registries import call_plugin, call_trait, parameters_of
from rcsd_planners.plugins.traits import Traits, traits_of
from rcsd_planners.policies.policy import Policy
from rcsd_planners.sizing.admission import PlannerSizing

_INPUTS = {"model", "whole_model", "team", "teams", "cut_optimal_plan", "plan_with", "training_seed", "job_settings"}


def options_of(planner: Plugin) -> set[str]:
    """Return a planner's options: the parameters that are not inputs of the harness. Users may set `rng` too."""
    return parameters_of(planner).keys() - _INPUTS - ({"effort"} if traits_of(planner).takes_effort else set())


@dataclass(frozen=True, eq=False)
class PlannerCall:
    function: Plugin
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    effort: float = 1.0

    def __post_init__(self) -> None:
        if self.options and (unknown := self.options.keys() - options_of(self.function)):
            raise RcsdError(f"{self._source}: {unknown_name('option', min(unknown), options_of(self.function))}")
        if self.traits.check_options:
            self.traits.check_options(dict(self.options))

    @cached_property
    def options_in_effect(self) -> dict[str, Any]:
        """The given options, with the defaults that the planner declares."""
        return (self.traits.options_in_effect or dict)(dict(self.options))

    @cached_property
    def key(self) -> tuple[Any, ...]:
        """Equal for calls that give the same plans, for as long as the function, hashable or not, is kept alive."""
        seed = self.seed if self.trains or "rng" in parameters_of(self.function) else None
        effort = self.effort if self.traits.takes_effort or self.plans_together else None
        return id(self.function), repr(sorted(self.options.items())), seed, effort

    @cached_property
    def traits(self) -> Traits:
        return traits_of(self.function)

    @cached_property
    def plans_together(self) -> bool:
        """Whether it plans all the teams in one call."""
        return "teams" in parameters_of(self.function)

    @cached_property
    def trains(self) -> bool:
        return "training_seed" in parameters_of(self.function)

    def run(self, model: FactoredMDP, members: Team, inputs: dict[str, Callable[[], Any]], teams: Teams = ()) -> Plan:
        """Return the plan for these members of a model, having checked it. It may not see across `teams`."""
        values = {**self.options, "training_seed": self.seed}
        if self.traits.takes_effort:
            values["effort"] = self.effort
        given = {name: lambda value=value: value for name, value in values.items()}
        seeded = {"rng": lambda: np.random.default_rng([self.seed, *members])}
        answer = call_plugin(self.function, inputs | seeded | given)
        plan = answer if isinstance(answer, Plan) else Plan(answer)
        checked = functools.partial(self._checked, model, members, teams)
        checkpoints = tuple((steps, checked(policy)) for steps, policy in plan.checkpoints)
        plan = replace(plan, policy=checked(plan.policy), checkpoints=checkpoints)
        if not isinstance(plan.policy, Policy):  # A sample proves nothing.
            return replace(plan, error=None, value=None, refined=False)
        if plan.value is not None:
            real_number(f"the value stated by {self._source}", plan.value)
        if plan.error is None or (type(plan.error) is float and 0 <= plan.error < math.inf):
            return plan
        return replace(plan, error=real_number(f"the error of {self._source}", plan.error, 0))

    def _checked(self, model: FactoredMDP, members: Team, teams: Teams, given: Any) -> Any:
        """Agents may pass messages across the teams, but not see across them."""
        policy = given
        if not isinstance(given, Policy):
            from rcsd_planners.harness.returned_policies import scorable

            policy = scorable(given, model.restrict(members), teams or (tuple(range(len(members))),), self._source)
        policy.require_fit(model, members)
        labels = team_labels(teams)
        for part in (policy.observed or policy.teams) if teams else ():
            if len({labels[member] for member in part}) > 1:
                raise RcsdError(f"{self._source} lets agents {part} see each other across teams")
        return policy

    def options_for(self, model: FactoredMDP) -> dict[str, Any]:
        """Return the options in effect, with those that the model itself sets."""
        trait = self.traits.options_in_effect
        return call_trait(trait, dict(self.options), model=lambda: model) if trait else dict(self.options)

    @property
    def sizing(self) -> PlannerSizing:
        return self.traits.sizing or PlannerSizing()

    @property
    def _source(self) -> str:
        return f"the planner {plugin_name(self.function)!r}"
