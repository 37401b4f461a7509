"""What a planner returns."""

from dataclasses import dataclass

from rcsd_planners.policies.policy import Policy


@dataclass(frozen=True)
class Plan:
    """A policy, and what its planner vouches for.

    `error` bounds how far the policy's cut value is below the best; without it, no regret bound is claimed.
    `value` is that cut value, if the planner knows it. `library` says that "the best" means the best choice of
    controllers. `refined` says that the policy earns at least as much, uncut, as one with this error.
    """

    policy: Policy
    error: float | None = None
    value: float | None = None
    library: bool = False
    refined: bool = False
