"""What the harness reports."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

from rcsd_envs.limits import MemorySetting
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, count_links, is_within
from rcsd_planners.policies.policy import Policy
from rcsd_planners.sizing.memory_budget import losses_text

if TYPE_CHECKING:
    from rcsd_planners.harness.bounds import Bounds

_CLOSED_GAP = 1e-8  # A plan this close to the centralized bound leaves nothing for the teams' bound to prove.


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A policy's value, which is exact unless it has a `low` and a `high`. Its bounds are computed when first read.

    Attributes
    ----------
    model, policy, teams
        What was evaluated.
    value : float
        The expected discounted reward from the start.
    error : float
        A bound on the numerical error of the values.
    low, high : float or None
        For a policy that was scored by episodes: the value's 95% interval. It then has no `gap` or `teams_gap`.
    cut_value : float or None
        The value without the rewards across `teams`, if they were given.
    upper_bound : float
        No policy earns more, even a centralized one.
    gap : float
        The upper bound less the value, so a bound on the regret.
    teams_bound : float or None
        No policy of these teams earns more.
    teams_gap : float or None
        The teams' bound less the value. None if the policy sees across the teams.
    """

    model: FactoredMDP = field(repr=False)
    value: float
    error: float
    cut_value: float | None
    teams: Teams | None = field(default=None, kw_only=True)
    policy: Any = field(default=None, kw_only=True, repr=False)
    effort: float = field(default=1.0, kw_only=True, repr=False)
    memory_limit: MemorySetting = field(default=None, kw_only=True, repr=False)
    low: float | None = field(default=None, kw_only=True, repr=False)
    high: float | None = field(default=None, kw_only=True, repr=False)

    @property
    def upper_bound(self) -> float:
        """A bound on the centralized optimum."""
        return self._bounds().centralized(thorough=True)

    @property
    def gap(self) -> Any:
        """A certified bound on the policy's regret against the centralized optimum. A sample has none."""
        return None if self.low is not None else gap(self.upper_bound, self.value, self.error)

    @property
    def teams_bound(self) -> float | None:
        """A bound on what any policy of these teams can earn. It is never above `upper_bound`."""
        if self.teams is None:
            return None
        if self._meets_upper_bound():
            return self.upper_bound
        return self._bounds().of_teams(self.teams, self.upper_bound)

    @property
    def teams_gap(self) -> float | None:
        """The most that a better policy of the same teams could gain. None if this one sees across them."""
        if self.low is not None or not self._respects_teams() or (bound := self.teams_bound) is None:
            return None
        return min(gap(bound, self.value, self.error), self.gap)

    def teams_bound_is_quick(self) -> bool:
        """Say whether reading `teams_bound` would be quick.

        Returns
        -------
        bool
            True if it takes about a second at most, once `upper_bound` is known.
        """
        return self.teams is not None and (self._meets_upper_bound() or self._bounds().is_quick(self.teams))

    def _bounds(self) -> "Bounds":
        """The limit is read anew each time, so a bound that it has loosened tightens once it is raised."""
        from rcsd_planners.harness.bounds import Bounds
        from rcsd_planners.sizing.admission import Admission

        return Bounds(Admission(self.model, self.memory_limit), self.effort, self._losses)

    @cached_property
    def _losses(self) -> list[str]:
        return []

    def _respects_teams(self) -> bool:
        return self.teams is not None and self.policy is not None and is_within(self.policy.teams, self.teams)

    def _meets_upper_bound(self) -> bool:
        return self.low is None and self.gap <= _CLOSED_GAP * abs(self.value) and self._respects_teams()


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best that one team of all agents can do.

    Attributes
    ----------
    value : float
        The expected discounted reward from the start.
    error : float
        A bound on the value's distance from the true optimum.
    policy : Policy
        A centralized policy that earns it.
    library : bool
        Whether it is only the best choice among the waypoint planner's controllers.
    """

    value: float
    error: float
    policy: Policy
    library: bool


@dataclass(frozen=True, eq=False)
class Solution(Evaluation):
    """Teams, their plan, its exact value, and what is proved of it. Print it for its table.

    All attributes except `policy` and `model` are also keys of `to_dict()` and of `rcsd solve --json`. Those add
    `expected_normalized_regret`, and a `bounds_note` if the memory limit has loosened a bound.

    Attributes
    ----------
    teams, policy, model
        The result, and what it is for.
    capacity, selector, planner, solver, effort
        The request. `solver` is None if the selector gave teams itself.
    teams_optimal : bool or None
        Whether the solver proved that no teams cut less of the selector's weights. Others may still earn more.
    links : int
        The ordered pairs of teammates, who must communicate.
    value, cut_value : float
        The plan's exact worth with, and without, the rewards across teams.
    error : float
        A bound on the numerical error of the values and the regret.
    low, high : float or None
        If the plan was scored by episodes: the value's 95% interval. It then has no gap and no `regret_bound`.
    has_memory, passes_messages : bool
        What its policy does. One whose messages cross the teams has no `teams_bound`.
    certificate : float
        The paper's B: the most that the rewards across teams can be worth.
    planning_error : float or None
        How far the plan may be from the cut model's optimum, if its planner says.
    pair_optimal_bound : float or None
        A tighter replacement for 2B, where it was computed.
    regret_bound : float or None
        2B or the pair-optimal bound, plus the planning error. For "best_response", at most `gap`.
    regret_against : str
        "optimum" or "library": what `regret_bound`, `optimal_value` and `regret` refer to.
    optimal_value, optimum_error : float or None
        The centralized optimum, and a bound on its numerical error. None if it was not computed.
    regret, normalized_regret : float or None
        The optimum minus the value, and that as a share of the task's scale of rewards.
    expected_value, expected_regret : float or None
        For the selector "uniform" in comparisons and sweeps: the mean over all its draws.
    upper_bound, gap : float
        A bound on the optimum, and so on the regret. They are computed when first read.
    thorough_bound : bool
        Whether that is the thorough bound, and not the quick one.
    teams_bound, teams_gap : float
        A bound on any policy of these teams, and the plan's distance from it. In JSON they are None unless they are
        quick or asked for.
    limit_cost : float or None
        The part of the regret that these teams are proved to cost. The rest is at most `teams_gap`.
    planner_note : str or None
        What the planner wants you to know, such as that a team's members were planned apart.
    planner_options, options_in_effect : dict
        The planner's options as given, and with its defaults.
    training_seed, learning_curve, learning_intervals
        For a trainer: its seed, (steps, value) at each checkpoint, and (low, high) for each, or None where it is exact.
    idle_value, random_value : float or None
        For a trainer: what standing still and acting at random earn.
    select_seconds, plan_seconds, evaluate_seconds : float
        Shared work counts for the first case that needs it.
    """

    cut_value: float
    teams: Teams = field()
    policy: Any = field(repr=False)
    capacity: int
    selector: str
    planner: str
    solver: str | None
    teams_optimal: bool | None
    certificate: float
    pair_optimal_bound: float | None
    planning_error: float | None
    regret_bound: float | None
    regret_against: str
    optimal_value: float | None
    expected_value: float | None
    select_seconds: float = field(repr=False)
    plan_seconds: float = field(repr=False)
    evaluate_seconds: float = field(repr=False)
    planner_note: str | None = None
    thorough_bound: bool = field(default=False, repr=False)
    training_seed: int | None = field(default=None, repr=False)
    planner_options: Mapping[str, Any] = field(default_factory=dict, repr=False)
    learning_curve: tuple[tuple[int, float], ...] = field(default=(), repr=False)
    options_in_effect: Mapping[str, Any] = field(default_factory=dict, repr=False)
    idle_value: float | None = field(default=None, repr=False)
    random_value: float | None = field(default=None, repr=False)
    optimum_error: float | None = field(default=None, repr=False)
    learning_intervals: tuple[tuple[float, float] | None, ...] = field(default=(), repr=False)
    has_memory: bool = field(default=False, repr=False)
    passes_messages: bool = field(default=False, repr=False)

    def __str__(self) -> str:
        from rcsd_planners.text.solutions import solution_text

        return solution_text(self, self.to_dict())

    @property
    def upper_bound(self) -> float:
        """A bound on the centralized optimum. Only a refined plan gets the thorough one, which can take much longer."""
        if self.regret_against == "optimum" and self.optimal_value is not None:
            return self.optimal_value + (self.error if self.optimum_error is None else self.optimum_error)
        return min(self._bounds().centralized(thorough=self.thorough_bound), self.value + self.error + self._promised)

    @property
    def gap(self) -> Any:
        """A certified bound on the regret against the centralized optimum. It is never above such a `regret_bound`."""
        return None if self.low is not None else min(super().gap, self._promised)

    @property
    def teams_bound(self) -> float | None:
        """A bound on what any policy of these teams can earn. It is None for a plan whose messages cross them."""
        return super().teams_bound if self._respects_teams() else None

    @property
    def _promised(self) -> float:
        return self.regret_bound if self.regret_bound is not None and self.regret_against == "optimum" else math.inf

    @property
    def links(self) -> int:
        return count_links(self.teams)

    @property
    def regret(self) -> float | None:
        """`optimal_value - value`. See `regret_against`: a waypoint plan is measured against its library."""
        return shortfall(self.optimal_value, self.value, self.error)

    @property
    def limit_cost(self) -> float | None:
        """The part of the regret that these teams are proved to cost. The rest is at most `teams_gap`."""
        if self.optimal_value is None or self.regret_against != "optimum" or (bound := self.teams_bound) is None:
            return None
        return max(0.0, self.optimal_value - self.error - bound)

    @property
    def normalized_regret(self) -> float | None:
        return None if (regret := self.regret) is None else regret / regret_unit(self.model)

    @property
    def expected_regret(self) -> float | None:
        """For the selector "uniform" in a comparison: the mean regret over all its possible draws."""
        return None if self.expected_value is None else shortfall(self.optimal_value, self.expected_value, self.error)

    def to_dict(self, *, upper_bound: bool = True, teams_bound: bool | None = None) -> dict[str, Any]:
        """Return the figures and names, ready for JSON.

        Parameters
        ----------
        upper_bound : bool
            Whether to compute the upper bound, which often takes longer than the plan.
        teams_bound : bool, optional
            Whether to compute the bound for these teams. By default, only with the upper bound, and only if it is
            quick.

        Returns
        -------
        dict
            It is what `rcsd solve --json` prints. A bound that was not wanted is None, and so is all that follows from
            it.
        """
        if teams_bound is None:
            teams_bound = upper_bound and self.teams_bound_is_quick()
        summary = {name: getattr(self, name) for name in (*STORED_FIELDS, *_DERIVED_FIELDS)}
        summary |= {name: getattr(self, name) if upper_bound else None for name in ("upper_bound", "gap")}
        summary |= {name: getattr(self, name) if teams_bound else None for name in _TEAMS_FIELDS}
        expected = summary["expected_regret"]
        return summary | {
            "bounds_note": losses_text(self._losses),
            "teams": [list(team) for team in self.teams],
            "learning_curve": [list(point) for point in self.learning_curve],
            "learning_intervals": [ends and list(ends) for ends in self.learning_intervals],
            "expected_normalized_regret": None if expected is None else expected / regret_unit(self.model),
        }


STORED_FIELDS = tuple(entry.name for entry in fields(Solution) if entry.name not in ("model", "policy", "memory_limit"))
_DERIVED_FIELDS = ("links", "regret", "normalized_regret", "expected_regret")
_TEAMS_FIELDS = ("teams_bound", "teams_gap", "limit_cost")


def gap(upper_bound: float, value: float, error: float) -> float:
    return max(0.0, upper_bound - value + error)


def shortfall(optimum: float | None, value: float, error: float) -> float | None:
    """Return a regret. Rounding can put an optimal plan a hair above the optimum; anything more must stay visible."""
    if optimum is None:
        return None
    return 0.0 if abs(optimum - value) <= error else optimum - value


def regret_unit(model: FactoredMDP) -> float:
    """Return the paper's Z: every pair's envelope and every agent's best local reward, earned for ever."""
    local = sum(model.per_kind(lambda agent: max(0.0, agent.reward.max())))
    return float(model.envelopes.sum() + local) / (1 - model.gamma) or 1.0
