"""The controller library and its utilities, which no partition affects."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from rcsd_envs.arrays import Floats, Ints, offsets
from rcsd_envs.errors import RcsdError
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.parts import Agent
from rcsd_planners.bellman.team_tables import team_tables
from rcsd_planners.evaluation.exact import earnings
from rcsd_planners.evaluation.traces import follow
from rcsd_planners.policies.rules import ActionRule
from rcsd_planners.progress import track


@dataclass(frozen=True)
class Library:
    """Each agent's controllers. Agent i's k-th is option `first[i] + k`.

    `utility[o, o]` is an option's own value and `utility[o, p]` what two agents' options earn together. `errors`
    bounds each agent's share of what the tails leave out.
    """

    rules: list[list[ActionRule]]
    first: Ints
    utility: Floats
    errors: list[float]


def has_library(model: FactoredMDP) -> bool:
    return model._agents[0].controllers is not None or (model._scene is not None and len(model._scene.sites) > 0)


@remembered
def library_of(model: FactoredMDP) -> Library:
    """Return the user's controllers, or else one per site, with their utilities."""
    if not has_library(model):
        raise RcsdError(
            "this model has no controller library and no sites, which the waypoint planner needs; "
            "use the planner 'vi', or add a library with model.with_controllers(...)"
        )
    rules, traces, errors = [], [], []
    for i, agent in enumerate(track(model._agents, "following controllers")):
        controllers = _waypoint_controllers(model, agent) if agent.controllers is None else agent.controllers
        rules.append([ActionRule.of(actions, (agent.n_actions,)) for actions in controllers])
        tables = team_tables(model.restrict((i,)))
        own = [follow(model, (i,), rule, tables) for rule in rules[-1]]
        traces += own
        errors.append(max(trace.error for trace in own))
    earned = earnings(model, traces)
    return Library(rules, offsets(list(map(len, rules))), earned + earned.T - np.diag(earned.diagonal()), errors)


def _waypoint_controllers(model: FactoredMDP, agent: Agent) -> Ints:
    """For each site: take the fewest moves to the reachable cell nearest it, and stay there. Action 0 stays."""
    assert model._scene is not None
    entries = agent.kernel.tocoo()
    origin = entries.row // agent.n_actions
    moving = entries.col != origin
    landing = np.repeat(np.arange(agent.n_states), agent.n_actions)
    landing[entries.row[moving]] = entries.col[moving]
    edges = (np.ones(moving.sum()), (origin[moving].astype(np.int32), entries.col[moving].astype(np.int32)))
    forward = sparse.csr_array(edges, shape=(agent.n_states,) * 2)
    backward = forward.T.tocsr()
    reachable = csgraph.breadth_first_order(forward, agent.start, return_predecessors=False)
    controllers = []
    for site in model._scene.sites:
        apart = model._metric.distance(agent.positions[reachable], site.astype(float))
        moves_left = csgraph.dijkstra(backward, indices=reachable[apart == apart.min()], unweighted=True, min_only=True)
        controllers.append(moves_left[landing].reshape(agent.n_states, -1).argmin(axis=1))
    return np.array(controllers)
