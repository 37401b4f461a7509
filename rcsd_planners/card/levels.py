"""One level of the card: train a learner there, hold it to what the agents may see, and score it."""

import time
from collections.abc import Mapping
from typing import Any

from rcsd_envs.envs.views.encoder import Encoder
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import is_within, teams_from_labels
from rcsd_envs.registry import Plugin
from rcsd_envs.tasks.card import ROWS, ProbeRow
from rcsd_planners.harness.batch_rollouts import batch_rollout
from rcsd_planners.harness.planner_calls import PlannerCall, options_of
from rcsd_planners.harness.solving import optimum
from rcsd_planners.harness.workspace import Workspace
from rcsd_planners.networks.sampled import SampledPolicy
from rcsd_planners.policies.policy import Policy
from rcsd_planners.sweeps.kinds import Instance, Row

_AGENT_EPISODES = 8192  # of a policy that is sampled


class ReadsStateError(RcsdError):
    """The one failure that ends a card, since no level would be the learner's own work."""


def trained_and_scored(learner: Plugin, options: Mapping[str, Any], instance: Instance) -> list[Row]:
    model = instance.model
    workspace = Workspace(model, instance.memory_limit, optimum=False)
    began = time.perf_counter()
    policy = workspace.plan((workspace.everyone,), _call(learner, options, model, instance.seed)).policy
    seconds = time.perf_counter() - began
    _require_observing(policy, model)

    floor, ceiling = _floor_and_ceiling(workspace, **instance.parameters)
    return [
        {
            **_earned(workspace, policy),
            "floor": floor,
            "ceiling": ceiling,
            "has_memory": isinstance(policy, SampledPolicy) and policy.has_memory,
            "passes_messages": policy.passes_messages,
            "train_seconds": seconds,
        }
    ]


def _call(learner: Plugin, options: Mapping[str, Any], model: FactoredMDP, seed: int) -> PlannerCall:
    """A built-in trainer reads its budget from the model. Any other learner is told it, in agent steps."""
    declared = PlannerCall(learner, options).options_for(model)
    given = dict(options)
    if "steps" in options_of(learner) and "steps" not in declared:
        given["steps"] = model.setup.agent_steps
    if "checkpoints" in declared:
        given["checkpoints"] = 0  # A card draws no curve.
    return PlannerCall(learner, given, seed)


def _require_observing(policy: Policy | SampledPolicy, model: FactoredMDP) -> None:
    own = Encoder(model)
    views = {(origin.observation, origin.view_radius) for origin in policy.origins}
    if policy.reads_state():
        cause = "reads the agents' states"
    elif views - {(own.kind, own.view_radius)}:
        cause = "was given other observations than the row's"
    elif not is_within(policy.observed or policy.teams, teams_from_labels(own.groups())):
        cause = "sees agents that the row hides"
    else:
        return
    raise ReadsStateError(
        f"this learner's policy {cause}, and the card scores only one that reads the row's own observations; "
        "return a function of those, a Recurrent or a trained model"
    )


def _earned(workspace: Workspace, policy: Policy | SampledPolicy) -> Row:
    if isinstance(policy, Policy):
        return {"value": workspace.value_of(policy).value}
    estimate = batch_rollout(workspace.model, policy, _AGENT_EPISODES // workspace.model.n_agents)
    return {"value": estimate.value, "low": estimate.low, "high": estimate.high}


def _floor_and_ceiling(workspace: Workspace, row: str, level: float) -> tuple[float, float]:
    if isinstance(described := ROWS[row], ProbeRow):
        probe = described.at(level)
        return probe.floor, probe.ceiling
    return workspace.idle_value, optimum(workspace.model, memory_limit=workspace.memory_limit).value
