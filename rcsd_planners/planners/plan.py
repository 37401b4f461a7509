"""What a planner returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.networks.sampled import product_of

if TYPE_CHECKING:
    from rcsd_planners.evaluation.exact import Score


@dataclass(frozen=True)
class Plan:
    """What a planner returns: a policy, and what it vouches for.

    Parameters
    ----------
    policy : Policy, Recurrent, callable or trained model
        For the model that the planner was given. A callable takes one agent's observations, (batch, size).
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

    policy: Any
    error: float | None = None
    value: float | None = None
    library: bool = False
    refined: bool = False
    note: str | None = None
    checkpoints: tuple[tuple[int, Any], ...] = ()


@dataclass(frozen=True)
class ScoredPlan(Plan):
    """A plan that our own evaluator has scored already, for the teams that it was made for."""

    score: "Score" = field(kw_only=True)


def joined(model: FactoredMDP, plans: Mapping[Team, Plan]) -> Plan:
    """Return the plan of all the agents, given one for each team's own model."""
    errors = [plan.error for plan in plans.values() if plan.error is not None]
    return Plan(
        product_of(model, {team: plan.policy for team, plan in plans.items()}),
        error=sum(errors) if len(errors) == len(plans) else None,
        library=any(plan.library for plan in plans.values()),
        note="; ".join(sorted({plan.note for plan in plans.values() if plan.note})) or None,
        checkpoints=_joined_checkpoints(model, plans),
    )


def _joined_checkpoints(model: FactoredMDP, plans: Mapping[Team, Plan]) -> tuple[tuple[int, Any], ...]:
    """At any team's checkpoint, each of the others has its latest. The curve begins once all that learn have one."""
    curves = {team: dict(plan.checkpoints) for team, plan in plans.items() if plan.checkpoints}
    policies = {team: plan.policy for team, plan in plans.items() if team not in curves}
    checkpoints = []
    for steps in sorted({steps for curve in curves.values() for steps in curve}):
        policies |= {team: curve[steps] for team, curve in curves.items() if steps in curve}
        if len(policies) == len(plans):
            checkpoints.append((steps, product_of(model, policies)))
    return tuple(checkpoints)
