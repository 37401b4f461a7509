"""Plans on a floor: driving one, and writing lanes down as one."""

from dataclasses import replace

import numpy as np

from rcsd_envs.arrays import Ints
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.kinds import Kinds
from rcsd_envs.model.scenes import STEPS
from rcsd_envs.model.teams import Teams
from rcsd_planners.mapf.adapter.memory import trying_lanes
from rcsd_planners.mapf.adapter.models import problem_of, simulator_of
from rcsd_planners.mapf.episodes import Outset, Pilot, PilotMaker
from rcsd_planners.mapf.problem import Choice, Kind, Moment, Whereabouts
from rcsd_planners.mapf.routers.giving_way import giving_way
from rcsd_planners.mapf.routers.guidance import Ways
from rcsd_planners.mapf.routers.lanes import lane_costs
from rcsd_planners.plugins.traits import traits
from rcsd_planners.policies.actors import Actor
from rcsd_planners.policies.policy import Policy, independent_policy
from rcsd_planners.policies.strategies import PureStrategy


def by_plan(model: FactoredMDP, policy: Policy, *, give_way: bool) -> PilotMaker:
    def make(outset: Outset) -> Pilot:
        actor, kinds = Actor(policy), Kinds(model)
        settle = giving_way(outset, policy.move_costs) if outset.solid and give_way else None

        def pilot(step: int, whereabouts: Whereabouts, now: Moment) -> Choice:
            actions = actor.act(kinds.states_of(whereabouts.mode, whereabouts.cell), step, outset.draws)
            if settle:
                return settle(now, actions)
            rested = nobody = np.zeros(actions.shape, dtype=bool)
            if outset.solid:
                rested = (now.held > 0) | (outset.problem.moves[now.cells, actions] == now.cells)
            return Choice(actions, nobody, rested, np.ones_like(actions))

        return pilot

    return make


@traits(memory=lambda model, teams: trying_lanes(model.shapes))
def lanes(model: FactoredMDP, teams: Teams) -> Policy:
    """One-way lanes for robots with errands on a solid floor. It needs no discount and no penalties."""
    if model.scene is None or not model.has_errands.any():
        raise RcsdError("'lanes' is for errands, and this model has none; give a capacity and another planner")
    problem = problem_of(model)
    costs = lane_costs(problem, simulator=simulator_of(model))
    solid = problem.solid_moves is not None
    speeds = {kind.speed for kind in problem.kinds}
    ways = {speed: Ways(problem.moves_at(speed, solid=solid), costs, 1) for speed in speeds}
    strategies = [PureStrategy.of(_best_actions(kind, ways[kind.speed]), (len(STEPS),)) for kind in problem.kinds]
    return replace(independent_policy(model, (strategies[kind] for kind in model.kinds)), move_costs=costs.copy())


def _best_actions(kind: Kind, ways: Ways) -> Ints:
    """Return an action for each mode and cell."""
    if not kind.zones:
        _, ranks = kind.preferences()
        return np.tile(ranks.argmin(axis=1), len(kind.goals))
    cells = np.arange(len(ways.successors))
    actions = np.tile(ways.costs.argmin(axis=1).astype(np.uint8), (len(kind.goals), 1))
    for mode in np.flatnonzero(kind.goals >= 0).tolist():
        actions[mode] = ways.bearings(cells, np.full(len(cells), kind.goals[mode])).detours.argmin(axis=1)
        if not kind.stops_on_arrival:
            actions[mode, kind.goals[mode]] = ways.detours_on_leaving(kind, mode).argmin()
    return actions.ravel()
