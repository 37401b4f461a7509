"""What a planner returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from rcsd_planners.policies.policy import Policy

if TYPE_CHECKING:
    from rcsd_planners.evaluation.exact import Score


@dataclass(frozen=True)
class Plan:
    """A policy, and what its planner vouches for.

    `error` bounds how far the policy's cut value is below the best; without it, no regret bound is claimed.
    `value` is that cut value, if the planner knows it. `library` says that "the best" means the best choice of
    controllers. `refined` says that the policy earns at least as much, uncut, as one with this error, and
    is worth a thorough upper bound. `note` is shown to the user. `checkpoints` are a learner's steps and its policy
    after each.
    """

    policy: Policy
    error: float | None = None
    value: float | None = None
    library: bool = False
    refined: bool = False
    note: str | None = None
    checkpoints: tuple[tuple[int, Policy], ...] = ()


@dataclass(frozen=True)
class ScoredPlan(Plan):
    """A plan that our own evaluator has scored already, for the teams that it was made for."""

    score: "Score" = field(kw_only=True)
