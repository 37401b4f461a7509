"""Planning on one model, with every team solved once however often it is chosen."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, freeze
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams, team_labels
from rcsd_envs.registry import Plugin, plugin_name
from rcsd_envs.validation import real_number
from rcsd_planners.bellman.iteration import is_quick
from rcsd_planners.certificates.reachability import affinity
from rcsd_planners.evaluation.exact import Score, score
from rcsd_planners.harness.results import Optimum
from rcsd_planners.planners.plan import Plan
from rcsd_planners.plugins import PLANNERS, call_plugin, parameters_of
from rcsd_planners.policies.policy import Policy
from rcsd_planners.progress import track


class Workspace:
    """Runs planners, checks what they return, and remembers it."""

    def __init__(self, model: FactoredMDP) -> None:
        if not isinstance(model, FactoredMDP):
            raise RcsdError(f"expected a FactoredMDP, not {type(model).__name__}; see rcsd_envs.make_model")
        self.model = model
        self.everyone = tuple(range(model.n_agents))
        self._team_plans: dict[tuple[int, Team], Plan] = {}
        self._plans: dict[tuple[int, Teams], Plan] = {}
        self._scores: dict[tuple[int, Teams], Score] = {}
        self._planners: dict[int, Plugin] = {}

    @functools.cached_property
    def affinity(self) -> Floats:
        weights = affinity(self.model)
        freeze(weights)
        return weights

    def plan(self, teams: Teams, planner: Plugin) -> Plan:
        """Return the plan for a partition. A planner that asks for `teams` plans them all in one call."""
        key = self._key(planner), teams
        if key not in self._plans:
            self._plans[key] = self._plan_together(teams, planner) if _together(planner) else self._join(teams, planner)
        return self._plans[key]

    def team_plan(self, team: Team, planner: Plugin) -> Plan:
        """Return the plan for one team's own model."""
        key = self._key(planner), team
        if key not in self._team_plans:
            if _together(planner):
                plan = Workspace(self.model.restrict(team)).plan((tuple(range(len(team))),), planner)
            else:
                inputs = {"model": lambda: self.model.restrict(team), "whole_model": lambda: self.model}
                plan = self._checked(planner, call_plugin(planner, inputs | {"team": lambda: team}), team)
            self._team_plans[key] = plan
        return self._team_plans[key]

    def team_value(self, team: Team, planner: Plugin) -> float:
        """Return what a team's plan earns in its own model."""
        plan = self.team_plan(team, planner)
        return score(self.model.restrict(team), plan.policy).value if plan.value is None else plan.value

    def score(self, teams: Teams, planner: Plugin) -> Score:
        key = self._key(planner), teams
        if key not in self._scores:
            self._scores[key] = score(self.model, self.plan(teams, planner).policy, teams)
        return self._scores[key]

    def optimum(self, planner: Plugin) -> Optimum:
        plan = self.team_plan(self.everyone, planner)
        if plan.error is None:
            raise RcsdError(f"the planner {plugin_name(planner)!r} states no error, so its plan is no optimum")
        return Optimum(self.team_value(self.everyone, planner), plan.error, plan.policy, plan.library)

    def reference(self, teams: Teams, plan: Plan, wanted: bool | None) -> Optimum | None:
        """Return the optimum that a plan's regret is against; unless told, only if it takes a few seconds at most."""
        planner = PLANNERS.get("waypoint" if plan.library else "vi")
        if wanted is None:
            wanted = self._library_is_quick if plan.library else self._optimum_is_quick
            wanted = wanted or (
                plan.error is not None and len(teams) == 1 and (id(planner), teams[0]) in self._team_plans
            )
        return self.optimum(planner) if wanted else None

    @functools.cached_property
    def _optimum_is_quick(self) -> bool:
        return is_quick(self.model)

    @functools.cached_property
    def _library_is_quick(self) -> bool:
        from rcsd_planners.planners.waypoints import centrally_quick

        return centrally_quick(self.model)

    def _key(self, planner: Plugin) -> int:
        """Key a planner, hashable or not, by its identity, and keep it alive so that the key stays its own."""
        self._planners[id(planner)] = planner
        return id(planner)

    def _join(self, teams: Teams, planner: Plugin) -> Plan:
        # The largest team goes first, so that a refusal comes before any work.
        by_size = sorted(teams, key=lambda team: -math.prod(self.model.n_states[i] for i in team))
        plans = {team: self.team_plan(team, planner) for team in track(by_size, "planning teams")}
        errors = [plan.error for plan in plans.values() if plan.error is not None]
        return Plan(
            Policy.product(self.model, {team: plan.policy for team, plan in plans.items()}),
            error=sum(errors) if len(errors) == len(plans) else None,
            library=any(plan.library for plan in plans.values()),
        )

    def _plan_together(self, teams: Teams, planner: Plugin) -> Plan:
        inputs = {
            "model": lambda: self.model,
            "teams": lambda: teams,
            "cut_optimal_plan": lambda: self.plan(teams, PLANNERS.get("vi")),
        }
        plan = self._checked(planner, call_plugin(planner, inputs), self.everyone)
        labels = team_labels(teams)
        for part in plan.policy.teams:
            if len(np.unique(labels[list(part)])) > 1:
                raise RcsdError(f"the planner {plugin_name(planner)!r} lets agents {part} see each other across teams")
        return plan

    def _checked(self, planner: Plugin, answer: Any, team: Team) -> Plan:
        plan = answer if isinstance(answer, Plan) else Plan(answer)
        source = f"the planner {plugin_name(planner)!r}"
        if not isinstance(plan.policy, Policy):
            raise RcsdError(f"{source} returned {type(plan.policy).__name__}, not a Policy or a Plan that holds one")
        plan.policy.require_fit(self.model, team)
        if plan.value is not None:
            real_number(f"the value stated by {source}", plan.value)
        return plan if plan.error is None else replace(plan, error=real_number(f"the error of {source}", plan.error, 0))


def _together(planner: Plugin) -> bool:
    return "teams" in parameters_of(planner)
