"""What a planner returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from rcsd_planners.policies.policy import Policy

if TYPE_CHECKING:
    from rcsd_planners.evaluation.exact import Score


@dataclass(frozen=True)
class Plan:
    """What a planner returns: a policy, and what it vouches for.

    Parameters
    ----------
    policy : Policy
        For the model that the planner was given.
    error : float, optional
        How far the policy's value in the cut model may be below the best. Without it, no regret bound is claimed.
    value : float, optional
        That value, if the planner knows it.
    library : bool
        "The best" means only the best choice of controllers.
    refined : bool
        In the uncut model, the policy earns at least as much as one with this error. It then gets the thorough upper
        bound.
    note : str, optional
        Shown to the user.
    checkpoints : tuple
        A learner's steps, and its policy after each, for its learning curve.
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
