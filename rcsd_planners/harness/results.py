"""What the harness reports."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, count_links
from rcsd_planners.policies.policy import Policy


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A policy's exact `value` from the start, within `error`."""

    model: FactoredMDP = field(repr=False)
    value: float
    error: float
    cut_value: float | None

    @property
    def upper_bound(self) -> float:
        """A bound on the centralized optimum, computed once per model on first use."""
        from rcsd_planners.certificates.upper_bounds import upper_bound

        return upper_bound(self.model)

    @property
    def gap(self) -> float:
        """A certified bound on the policy's regret against the centralized optimum."""
        return gap(self.upper_bound, self.value, self.error)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best that one team of all agents can do; with `library`, using the controller library only."""

    value: float
    error: float
    policy: Policy
    library: bool


@dataclass(frozen=True, eq=False)
class Solution(Evaluation):
    """Teams, their plan, its exact value, and what is proved of it. docs/api.md describes every field."""

    cut_value: float
    teams: Teams
    policy: Policy = field(repr=False)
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

    @property
    def upper_bound(self) -> float:
        """A bound on the centralized optimum. Only a refined plan gets the thorough one, which can take much longer."""
        from rcsd_planners.certificates.upper_bounds import upper_bound

        return upper_bound(self.model, thorough=self.thorough_bound)

    @property
    def links(self) -> int:
        return count_links(self.teams)

    @property
    def regret(self) -> float | None:
        """`optimal_value - value`. See `regret_against`: a waypoint plan is measured against its library."""
        return self._shortfall(self.value)

    @property
    def normalized_regret(self) -> float | None:
        return None if self.regret is None else self.regret / regret_unit(self.model)

    @property
    def expected_regret(self) -> float | None:
        """For the selector "uniform" in a comparison: the mean regret over all its possible draws."""
        return None if self.expected_value is None else self._shortfall(self.expected_value)

    def to_dict(self, *, upper_bound: bool = True) -> dict[str, Any]:
        """Return the numbers and names, ready for JSON. Without `upper_bound`, it and the gap are left as None."""
        summary = {name: getattr(self, name) for name in (*STORED_FIELDS, *_DERIVED_FIELDS)}
        expected = summary["expected_regret"]
        return summary | {
            "teams": [list(team) for team in self.teams],
            "learning_curve": [list(point) for point in self.learning_curve],
            "expected_normalized_regret": None if expected is None else expected / regret_unit(self.model),
            "upper_bound": self.upper_bound if upper_bound else None,
            "gap": self.gap if upper_bound else None,
        }

    def _shortfall(self, value: float) -> float | None:
        return shortfall(self.optimal_value, value, self.error)


STORED_FIELDS = tuple(entry.name for entry in fields(Solution) if entry.name not in ("model", "policy"))
_DERIVED_FIELDS = ("links", "regret", "normalized_regret", "expected_regret")


def gap(upper_bound: float, value: float, error: float) -> float:
    return max(0.0, upper_bound - value + error)


def shortfall(optimum: float | None, value: float, error: float) -> float | None:
    """Return a regret. Rounding can put an optimal plan a hair above the optimum; anything more must stay visible."""
    if optimum is None:
        return None
    return 0.0 if abs(optimum - value) <= error else optimum - value


@remembered
def regret_unit(model: FactoredMDP) -> float:
    """Return the paper's Z: every pair's envelope and every agent's best local reward, earned for ever."""
    local = sum(max(0.0, agent.reward.max()) for agent in model.agents)
    return float(model.envelopes.sum() + local) / (1 - model.gamma) or 1.0
