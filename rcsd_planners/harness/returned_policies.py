"""Whatever a planner returns, as a policy that can be scored."""

from collections.abc import Mapping
from typing import Any

import rcsd_envs
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams
from rcsd_planners.learning.training import JointLearner, Learner
from rcsd_planners.networks.recurrent import Recurrent
from rcsd_planners.networks.replay import checked_view
from rcsd_planners.networks.sampled import SampledPolicy, view_for
from rcsd_planners.networks.tabulating import observation_policy
from rcsd_planners.networks.trained import is_trained_model, trained_policy
from rcsd_planners.policies.policy import Policy
from rcsd_wrappers import TeamObservationWrapper


def scorable(given: Any, model: FactoredMDP, teams: Teams, source: str) -> Policy | SampledPolicy:
    """What does not say where it was trained is shown the task's usual observations of its team."""

    def of_teams() -> Any:
        return TeamObservationWrapper(rcsd_envs.parallel_env(model), teams)

    if is_trained_model(given):
        is_loaded = hasattr(given, "get_env") and given.get_env() is None
        given = trained_policy(given, of_teams() if is_loaded else None)
    if isinstance(given, Policy | SampledPolicy):
        return given
    if isinstance(given, Learner | JointLearner):
        return given.policy(model, teams)
    if isinstance(given, Recurrent):
        return SampledPolicy.of(given, checked_view(of_teams()) if given.env is None else view_for(given, model))
    if callable(given) or isinstance(given, Mapping):
        return observation_policy(given, of_teams())
    raise RcsdError(
        f"{source} returned {type(given).__name__}, not a Policy, a function of observations, a Recurrent, "
        "a trained model or a Plan that holds one"
    )
