"""Outside policies as planners, so that comparisons and sweeps can carry them."""

from collections.abc import Mapping
from typing import Any

import rcsd_envs
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams
from rcsd_envs.registry import Plugin
from rcsd_planners.policies.observing import observation_policy
from rcsd_planners.policies.policy import Policy
from rcsd_planners.policies.questions import Function
from rcsd_wrappers import TeamObservationWrapper


def policy_planner(function: Function | Mapping[str, Function], name: str = "learned", **env_options: Any) -> Plugin:
    """Return a planner that acts by `function` on each agent's team observations. See `observation_policy`."""

    def planner(model: FactoredMDP, teams: Teams) -> Policy:
        return observation_policy(function, TeamObservationWrapper(rcsd_envs.parallel_env(model, **env_options), teams))

    planner.__name__ = name
    return planner
