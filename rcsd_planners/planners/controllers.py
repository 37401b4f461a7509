"""The controller library and its utilities, which no partition affects.

A *controller* is a fixed action for each of one agent's states, and an *option* is an agent with one of its
controllers. Agents move independently, so the value of any choice is a sum over single options and pairs of them. Those
are the *utilities*.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints, offsets
from rcsd_envs.errors import RcsdError
from rcsd_envs.memo import remembered
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.routes import Routes
from rcsd_planners.evaluation.chunks import over_all_time
from rcsd_planners.evaluation.exact import earnings
from rcsd_planners.policies.strategies import PureStrategy
from rcsd_planners.runtime.progress import track

_MOST_SITES_WITH_MODES = 16


@dataclass(frozen=True)
class Library:
    """Each agent's controllers. Agent i's k-th is option `first[i] + k`.

    `utility[o, o]` is an option's own value and `utility[o, p]` what two agents' options earn together. `errors`
    bounds each agent's share of what the tails leave out.
    """

    strategies: list[list[PureStrategy]]
    first: Ints
    utility: Floats
    errors: list[float]


def has_library(model: FactoredMDP) -> bool:
    return model.agents[0].controllers is not None or (model.scene is not None and len(model.scene.sites) > 0)


def count_options(model: FactoredMDP) -> int:
    """Return the size of the library, without making it."""
    return sum(
        len(_parking_places(model, agent)) + (agent.modes is not None)
        if agent.controllers is None
        else len(agent.controllers)
        for agent in (model.agents if has_library(model) else ())
    )


@remembered
def library_of(model: FactoredMDP, *, threads: int) -> Library:
    """Return the user's controllers, or else the waypoint ones, with their utilities."""
    if not has_library(model):
        raise RcsdError(
            "this model has no controller library and no sites, which the waypoint planner needs; "
            "use the planner 'vi', or add a library with model.with_controllers(...)"
        )
    strategies = []
    for agent in track(model.agents, "making controllers"):
        controllers = _waypoint_controllers(model, agent) if agent.controllers is None else agent.controllers
        strategies.append([PureStrategy.of(actions, (agent.n_actions,)) for actions in controllers])
    parts = [((i,), strategy) for i, of_agent in enumerate(strategies) for strategy in of_agent]
    totals = over_all_time(
        model,
        parts,
        lambda by_team, steps: earnings(model.gamma, model.rules, list(by_team)),
        threads,
        held_together=True,
    )
    earned = totals.measured
    first = offsets([len(of_agent) for of_agent in strategies])
    errors = np.maximum.reduceat(totals.errors, first[:-1]).tolist()
    return Library(strategies, first, earned + earned.T - np.diag(earned.diagonal()), errors)


def _parking_places(model: FactoredMDP, agent: Agent) -> Ints:
    """Return the sites' positions. Among very many, an agent with modes keeps those where it is paid."""
    assert model.scene is not None
    sites = model.scene.sites
    if agent.modes is None or len(sites) <= _MOST_SITES_WITH_MODES:
        return sites
    paying = np.append(agent.goals[agent.goals >= 0], np.flatnonzero(agent.moves.reward[:, 0] > 0))
    return sites[np.isin(model.scene.cell_numbers(sites), paying)]


def _waypoint_controllers(model: FactoredMDP, agent: Agent) -> Ints:
    """For each site: take the fewest moves to the reachable cell nearest it, and stay there. Action 0 stays.

    An agent with modes has one more controller, which heads for its goal, and for its start while it has none.
    """
    routes, places = Routes(agent), agent.moves.positions

    def towards(place: Any) -> Ints:
        return routes.moves_left(place)[routes.successors].argmin(axis=1)

    controllers = [np.tile(towards(site), len(agent.goals)) for site in _parking_places(model, agent)]
    if agent.modes is not None:
        goals = np.where(agent.goals < 0, agent.locate(agent.start).cell, agent.goals)
        legs = [towards(places[goal]) for goal in goals]
        if agent.has_errands:  # An errand is done as the step begins, so that step already serves the next one.
            for mode, goal in enumerate(goals):
                following = agent.locate(agent.kernel[[agent.state_of(mode, goal) * agent.n_actions]].indices).mode
                legs[mode][goal] = towards(places[goals[following[0]]])[goal] if len(following) == 1 else 0
        controllers.append(np.concatenate(legs))
    return np.array(controllers)
