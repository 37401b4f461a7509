"""Planning on one model, with every team solved once however often it is chosen."""

import functools
from dataclasses import fields
from typing import Any

from rcsd_envs.arrays import Floats, freeze
from rcsd_envs.errors import RcsdError, TooLargeError
from rcsd_envs.limits import MemorySetting
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams, as_teams, is_within
from rcsd_planners.certificates.reachability import affinity
from rcsd_planners.evaluation.exact import Score, score
from rcsd_planners.evaluation.sampling import Estimate
from rcsd_planners.harness.batch_rollouts import batch_rollout
from rcsd_planners.harness.planner_calls import PlannerCall
from rcsd_planners.networks.sampled import SampledPolicy
from rcsd_planners.planners import baselines
from rcsd_planners.planners.optimal import vi
from rcsd_planners.planners.plan import Plan, ScoredPlan, joined
from rcsd_planners.plugins.registries import PLANNERS, call_trait
from rcsd_planners.policies.policy import Policy
from rcsd_planners.runtime.job_settings import Settings
from rcsd_planners.runtime.progress import track
from rcsd_planners.runtime.threads import in_parallel
from rcsd_planners.sizing import estimates
from rcsd_planners.sizing.admission import Admission

EXACT = PlannerCall(vi)


def require_model(model: object) -> None:
    if not isinstance(model, FactoredMDP):
        raise RcsdError(f"expected a FactoredMDP, not {type(model).__name__}; see rcsd_envs.make_model")


class Workspace:
    """Remembers one model's settings, plans and scores. `optimum` forces or forbids the centralized solve."""

    def __init__(self, model: FactoredMDP, memory_limit: MemorySetting = None, optimum: bool | None = None) -> None:
        require_model(model)
        self.model = model
        self.memory_limit = memory_limit
        self.optimum = optimum
        self.admission = Admission(model, memory_limit)
        self.everyone = tuple(range(model.n_agents))
        self._settings: dict[tuple[Any, ...], Settings] = {}
        self._team_plans: dict[tuple[Any, Team], Plan] = {}
        self._plans: dict[tuple[Any, Teams], Plan] = {}
        self._scores: dict[tuple[Any, Teams], Score] = {}
        self._estimates: dict[SampledPolicy, Estimate] = {}
        self._alive: dict[Any, PlannerCall] = {}  # A key holds a function's id, which must stay its own.

    @functools.cached_property
    def affinity(self) -> Floats:
        weights = affinity(self.model)
        freeze(weights)
        return weights

    @functools.cached_property
    def idle_value(self) -> float:
        return self.value_of(baselines.idle(self.model)).value

    def settings(self, teams: Teams, planner: PlannerCall) -> Settings:
        """Return what a planner is told for a partition, or refuse the job."""
        traits = planner.traits
        key = self._key(planner), planner.effort, teams
        if key not in self._settings:
            declared = traits.memory and call_trait(traits.memory, self.model, teams, options=lambda: planner.options)
            self._settings[key] = self.admission.for_plan(
                teams, planner.sizing, planner.effort, self.optimum, declared or 0
            )
        return self._settings[key]

    def can_plan(self, team: Team, planner: PlannerCall) -> bool:
        """Say whether a team is small enough for a planner, as far as that is known in advance."""
        try:
            if planner.traits.check:
                planner.traits.check(self.model.restrict(team))
        except TooLargeError:
            return False
        return planner.sizing.can_plan(self.admission, team)

    def plan(self, teams: Teams, planner: PlannerCall) -> Plan:
        """Return the plan for a partition."""
        if planner.sizing.tabulates_teams and is_within(self.model.components, teams):
            teams = (self.everyone,)  # Nothing is cut, so the plan is the optimum, which proves its own value.
        key = self._key(planner), teams
        if key not in self._plans:
            make = self._plan_together if planner.plans_together else self._join
            self._plans[key] = make(teams, planner, self.settings(teams, planner))
        return self._plans[key]

    def team_plan(self, team: Team, planner: PlannerCall, settings: Settings | None = None) -> Plan:
        """Return the plan for one team's own model."""
        key = self._key(planner), team
        if key not in self._team_plans:
            self._team_plans[key] = self._plan_team(team, planner, settings)
        return self._team_plans[key]

    def planned_optimum(self, planner: PlannerCall = EXACT) -> Plan | None:
        return self._team_plans.get((planner.key, self.everyone))

    def team_value(self, team: Team, planner: PlannerCall) -> float:
        """Return what a team's plan earns in its own model."""
        plan = self.team_plan(team, planner)
        if plan.value is not None:
            return plan.value
        return self._of_team(team).value_of(plan.policy).value

    def estimate(self, policy: SampledPolicy) -> Estimate:
        if policy not in self._estimates:
            self._estimates[policy] = batch_rollout(self.model, policy)
        return self._estimates[policy]

    def value_of(self, policy: Policy | SampledPolicy, teams: Teams | None = None) -> Score:
        """Return any policy's score. A sampled one's error is its `estimate`'s, and not in there."""
        if teams is not None and not (isinstance(policy, Policy) and is_within(policy.teams, teams)):
            whole = self.value_of(policy)
            if is_within(self.model.components, teams):
                return whole
            cut = Workspace(self.model.cut(teams), self.memory_limit).value_of(policy)
            return Score(whole.value, cut.value, max(whole.error, cut.error))
        if isinstance(policy, SampledPolicy):
            value = self.estimate(policy).value
            return Score(value, value, 0.0)
        best = self.planned_optimum()
        if best and best.policy.strategies == policy.strategies and best.value is not None and best.error is not None:
            return Score(best.value, best.value, best.error)  # Value iteration has proved it.
        return score(self.model, policy, teams, self.admission.for_scoring(policy))

    def score(self, teams: Teams, planner: PlannerCall) -> Score:
        key = planner.key, teams
        if key not in self._scores:
            plan = self.plan(teams, planner)
            self._scores[key] = plan.score if isinstance(plan, ScoredPlan) else self.value_of(plan.policy, teams)
        return self._scores[key]

    def _of_team(self, team: Team) -> "Workspace":
        return (
            self if team == self.everyone else Workspace(self.model.restrict(team), self.admission.limit, optimum=False)
        )

    def _plan_team(self, team: Team, planner: PlannerCall, settings: Settings | None) -> Plan:
        if planner.plans_together:
            of_team = self._of_team(team)
            return of_team.plan((of_team.everyone,), planner)

        def decided() -> Settings:
            return planner.sizing.for_team(self.admission, team) or self.settings((self.everyone,), planner)

        inputs = {
            "model": lambda: self.model.restrict(team),
            "whole_model": lambda: self.model,
            "team": lambda: team,
            "job_settings": lambda: settings or decided(),
        }
        return planner.run(self.model, team, inputs)

    def _key(self, planner: PlannerCall) -> Any:
        self._alive[planner.key] = planner
        return planner.key

    def _join(self, teams: Teams, planner: PlannerCall, settings: Settings) -> Plan:
        # The largest team goes first, so that a plugin's refusal comes before any work.
        alike = self.model.shapes.first_alike(teams) if planner.traits.any_start else {team: team for team in teams}
        distinct = dict.fromkeys(alike.values())
        by_size = sorted(distinct, key=lambda team: estimates.n_states(self.model.shapes, team), reverse=True)
        threads = settings.threads if settings.teams_at_once else 1
        made = in_parallel(lambda team: self.team_plan(team, planner, settings), by_size, threads)
        plans = dict(zip(by_size, track(made, "planning teams", len(by_size)), strict=True))
        plans |= {team: plans[first] for team, first in alike.items()}
        return joined(self.model, plans)

    def _plan_together(self, teams: Teams, planner: PlannerCall, settings: Settings) -> Plan:
        def plan_with(other: Any, parts: Any) -> Plan:
            call = PlannerCall(PLANNERS.get(other), seed=planner.seed, effort=planner.effort)
            plan = self.plan(as_teams(parts, self.model.n_agents), call)
            return Plan(*(getattr(plan, field.name) for field in fields(Plan)))  # Its score is for those parts alone.

        inputs = {
            "model": lambda: self.model,
            "teams": lambda: teams,
            "plan_with": lambda: plan_with,
            "cut_optimal_plan": lambda: plan_with(vi, teams),
            "job_settings": lambda: settings,
        }
        return planner.run(self.model, self.everyone, inputs, teams)
