"""Planning on one model, with every team solved once however often it is chosen."""

import functools
import math
from typing import Any

from rcsd_envs.arrays import Floats, freeze
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams, as_teams
from rcsd_planners.certificates.reachability import affinity
from rcsd_planners.evaluation.exact import Score, score
from rcsd_planners.harness.planner_calls import PlannerCall
from rcsd_planners.planners.plan import Plan
from rcsd_planners.planners.references import exact_planner
from rcsd_planners.plugins import PLANNERS
from rcsd_planners.policies.policy import Policy
from rcsd_planners.progress import track


class Workspace:
    """Remembers one model's plans and their scores."""

    def __init__(self, model: FactoredMDP) -> None:
        if not isinstance(model, FactoredMDP):
            raise RcsdError(f"expected a FactoredMDP, not {type(model).__name__}; see rcsd_envs.make_model")
        self.model = model
        self.everyone = tuple(range(model.n_agents))
        self._team_plans: dict[tuple[Any, Team], Plan] = {}
        self._plans: dict[tuple[Any, Teams], Plan] = {}
        self._scores: dict[tuple[Any, Teams], Score] = {}
        self._alive: dict[Any, PlannerCall] = {}  # A key holds a function's id, which must stay its own.

    @functools.cached_property
    def affinity(self) -> Floats:
        weights = affinity(self.model)
        freeze(weights)
        return weights

    def plan(self, teams: Teams, planner: PlannerCall) -> Plan:
        """Return the plan for a partition."""
        key = self._key(planner), teams
        if key not in self._plans:
            self._plans[key] = (
                self._plan_together(teams, planner) if planner.plans_together else self._join(teams, planner)
            )
        return self._plans[key]

    def team_plan(self, team: Team, planner: PlannerCall) -> Plan:
        """Return the plan for one team's own model."""
        key = self._key(planner), team
        if key not in self._team_plans:
            if planner.plans_together:
                own = self if team == self.everyone else Workspace(self.model.restrict(team))
                plan = own.plan((own.everyone,), planner)
            else:
                inputs = {"model": lambda: self.model.restrict(team), "whole_model": lambda: self.model}
                plan = planner.run(self.model, team, inputs | {"team": lambda: team})
            self._team_plans[key] = plan
        return self._team_plans[key]

    def has_planned(self, team: Team, planner: PlannerCall) -> bool:
        return (planner.key, team) in self._team_plans

    def team_value(self, team: Team, planner: PlannerCall) -> float:
        """Return what a team's plan earns in its own model."""
        plan = self.team_plan(team, planner)
        return score(self.model.restrict(team), plan.policy).value if plan.value is None else plan.value

    def score(self, teams: Teams, planner: PlannerCall) -> Score:
        key = planner.key, teams
        if key not in self._scores:
            self._scores[key] = score(self.model, self.plan(teams, planner).policy, teams)
        return self._scores[key]

    def _key(self, planner: PlannerCall) -> Any:
        self._alive[planner.key] = planner
        return planner.key

    def _join(self, teams: Teams, planner: PlannerCall) -> Plan:
        # The largest team goes first, so that a refusal comes before any work.
        by_size = sorted(teams, key=lambda team: -math.prod([self.model.n_states[i] for i in team]))
        plans = {team: self.team_plan(team, planner) for team in track(by_size, "planning teams")}
        errors = [plan.error for plan in plans.values() if plan.error is not None]
        return Plan(
            Policy.product(self.model, {team: plan.policy for team, plan in plans.items()}),
            error=sum(errors) if len(errors) == len(plans) else None,
            library=any(plan.library for plan in plans.values()),
            note="; ".join(sorted({plan.note for plan in plans.values() if plan.note})) or None,
        )

    def _plan_together(self, teams: Teams, planner: PlannerCall) -> Plan:
        def plan_with(other: Any, parts: Any) -> Plan:
            return self.plan(as_teams(parts, self.model.n_agents), PlannerCall(PLANNERS.get(other), seed=planner.seed))

        inputs = {
            "model": lambda: self.model,
            "teams": lambda: teams,
            "plan_with": lambda: plan_with,
            "cut_optimal_plan": lambda: plan_with(exact_planner, teams),
        }
        return planner.run(self.model, self.everyone, inputs, teams)
