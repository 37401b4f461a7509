"""Outside policies as planners, so that comparisons and sweeps can carry them."""

from collections.abc import Mapping
from typing import Any

import rcsd_envs
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams
from rcsd_envs.registry import Plugin
from rcsd_planners.networks.questions import Function
from rcsd_planners.networks.tabulating import observation_policy
from rcsd_wrappers import TeamObservationWrapper


def policy_planner(
    function: Function | Mapping[str, Function],
    name: str = "learned",
    *,
    observation: str | None = None,
    view_radius: float | None = None,
    **env_options: Any,
) -> Plugin:
    """Turn a network into a planner, so that `solve` and sweeps can carry it.

    Parameters
    ----------
    function : callable
        As for `observation_policy`.
    name : str
        What results call it.
    observation, view_radius
        What the network was trained to see, as for `rcsd_envs.parallel_env`.
    **env_options
        Any other options of that function.

    Returns
    -------
    callable
        A planner in which each agent acts on its team's observations.
    """

    def planner(model: FactoredMDP, teams: Teams) -> Any:
        env = rcsd_envs.parallel_env(model, observation=observation, view_radius=view_radius, **env_options)
        return observation_policy(function, TeamObservationWrapper(env, teams))

    planner.__name__ = name
    return planner
