"""Planning on one model, with every team solved once however often it is chosen."""

import functools
import math
from typing import Any

from rcsd_envs.arrays import Floats, freeze
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import fits_in_memory, holding, require_memory
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams, as_teams, with_lone_others
from rcsd_planners.bellman.iteration import smaller_teams_advice
from rcsd_planners.certificates.reachability import affinity
from rcsd_planners.evaluation.exact import Score, score
from rcsd_planners.harness.planner_calls import PlannerCall
from rcsd_planners.planners.plan import Plan
from rcsd_planners.planners.references import exact_planner
from rcsd_planners.plugins import PLANNERS
from rcsd_planners.policies.policy import Policy
from rcsd_planners.progress import track
from rcsd_planners.threads import in_parallel, n_threads

_INSTANT_STATES = 500  # of all teams. Such a plan is made so soon that each step's own check loses nothing.
_WORTH_THREADS = 2000  # states of a team
_TEAMS_PER_THREAD = 2  # With fewer, the threads are better spent inside each team's backups.


def require_model(model: object) -> None:
    if not isinstance(model, FactoredMDP):
        raise RcsdError(f"expected a FactoredMDP, not {type(model).__name__}; see rcsd_envs.make_model")


class Workspace:
    """Remembers one model's plans and their scores."""

    def __init__(self, model: FactoredMDP) -> None:
        require_model(model)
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
            self._require_room(teams, planner)
            make = self._plan_together if planner.plans_together else self._join
            self._plans[key] = make(teams, planner)
        return self._plans[key]

    def team_plan(self, team: Team, planner: PlannerCall) -> Plan:
        """Return the plan for one team's own model."""
        key = self._key(planner), team
        if key not in self._team_plans:
            self._team_plans[key] = self._plan_team(team, planner)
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

    def _plan_team(self, team: Team, planner: PlannerCall) -> Plan:
        if planner.plans_together:
            own = self if team == self.everyone else Workspace(self.model.restrict(team))
            return own.plan((own.everyone,), planner)
        if planner.traits.small_team and (plan := planner.traits.small_team(self.model, team)):
            return plan
        inputs = {"model": lambda: self.model.restrict(team), "whole_model": lambda: self.model, "team": lambda: team}
        return planner.run(self.model, team, inputs)

    def _key(self, planner: PlannerCall) -> Any:
        self._alive[planner.key] = planner
        return planner.key

    def _require_room(self, teams: Teams, planner: PlannerCall) -> None:
        """Refuse a plan now if making it, or scoring it afterwards, would not fit."""
        is_instant = sum(map(self._size, teams)) <= _INSTANT_STATES
        if planner.traits.memory is None or is_instant:
            return
        needed = planner.traits.memory(self.model, teams)
        if fits_in_memory(needed):
            return
        way_out = "use fewer agents or a smaller floor"
        if planner.traits.check and len(largest := max(teams, key=self._size)) > 1:
            fitting = [k for k in range(1, len(largest)) if self._fits(largest[:k], planner)]
            way_out = smaller_teams_advice(max(fitting, default=0))
        require_memory(f"planning and scoring for {self.model.n_agents:,} agents", needed, way_out)

    def _fits(self, team: Team, planner: PlannerCall) -> bool:
        assert planner.traits.memory is not None
        return fits_in_memory(planner.traits.memory(self.model, with_lone_others(team, self.model.n_agents)))

    def _size(self, team: Team) -> int:
        return math.prod([self.model.n_states[i] for i in team])

    def _threads_for(self, by_size: list[Team], planner: PlannerCall) -> int:
        if planner.traits.thread_bytes is None or self._size(by_size[0]) < _WORTH_THREADS:
            return 1
        with holding(4 * sum(map(self._size, by_size))):
            threads = n_threads(planner.traits.thread_bytes(self.model.restrict(by_size[0])))
        alike = sum(self._size(team) >= self._size(by_size[0]) // 2 for team in by_size)
        return threads if alike >= _TEAMS_PER_THREAD * threads else 1

    def _join(self, teams: Teams, planner: PlannerCall) -> Plan:
        # The largest team goes first, so that a refusal comes before any work.
        by_size = sorted(teams, key=self._size, reverse=True)
        made = in_parallel(lambda team: self.team_plan(team, planner), by_size, self._threads_for(by_size, planner))
        plans = dict(zip(by_size, track(made, "planning teams", len(teams)), strict=True))
        errors = [plan.error for plan in plans.values() if plan.error is not None]
        return Plan(
            Policy.product(self.model, {team: plan.policy for team, plan in plans.items()}),
            error=sum(errors) if len(errors) == len(plans) else None,
            library=any(plan.library for plan in plans.values()),
            note="; ".join(sorted({plan.note for plan in plans.values() if plan.note})) or None,
        )

    def _plan_together(self, teams: Teams, planner: PlannerCall) -> Plan:
        def plan_with(other: Any, parts: Any) -> Plan:
            call = PlannerCall(PLANNERS.get(other), seed=planner.seed, effort=planner.effort)
            return self.plan(as_teams(parts, self.model.n_agents), call)

        inputs = {
            "model": lambda: self.model,
            "teams": lambda: teams,
            "plan_with": lambda: plan_with,
            "cut_optimal_plan": lambda: plan_with(exact_planner, teams),
        }
        return planner.run(self.model, self.everyone, inputs, teams)
