"""Plans on a floor: driving one, and writing lanes down as one."""

import math
from dataclasses import replace

import numpy as np

from rcsd_envs.arrays import Ints, offsets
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


class Actor:
    """The teams' tables of actions stand end to end, and so do their exceptions at each step."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._members = np.concatenate(policy.teams)
        self._first_member = offsets([len(team) for team in policy.teams])[:-1]
        self._team_of = np.repeat(np.arange(len(policy.teams)), [len(team) for team in policy.teams])
        self._state_strides = self._strides(policy.n_states)
        self._action_strides = self._strides(policy.n_actions)
        self._n_actions = np.array(policy.n_actions)[self._members]

        pure = [strategy if isinstance(strategy, PureStrategy) else None for strategy in policy.strategies]
        self._mixed = [k for k, strategy in enumerate(pure) if strategy is None]
        self._is_pure = np.array([strategy is not None for strategy in pure])
        # Teams may share a strategy, and then share its table.
        tables = {strategy: np.zeros(1, dtype=np.uint8) if strategy is None else strategy.actions for strategy in pure}
        self._actions = np.concatenate(list(tables.values()))
        first_states = dict(zip(tables, offsets([len(table) for table in tables.values()]), strict=False))
        self._first_state = np.array([first_states[strategy] for strategy in pure])

        keys = [np.array([np.iinfo(np.int64).max])]
        actions = [np.zeros(1, dtype=np.int64)]
        for strategy, first in first_states.items():
            if strategy is not None:
                step, state, action = strategy.exceptions.T
                keys.append(step * len(self._actions) + first + state)
                actions.append(action)
        order = np.concatenate(keys).argsort()
        self._exception_keys = np.concatenate(keys)[order]
        self._exception_actions = np.concatenate(actions)[order]

    def act(self, states: Ints, t: int, rng: np.random.Generator) -> Ints:
        """Return the actions in some joint states, both (episodes, agents)."""
        own_states = np.add.reduceat(states[:, self._members] * self._state_strides, self._first_member, axis=1)
        places = self._first_state + own_states * self._is_pure
        keys = t * len(self._actions) + places
        found = self._exception_keys.searchsorted(keys)
        joint = np.where(self._exception_keys[found] == keys, self._exception_actions[found], self._actions[places])
        actions = np.empty_like(states)
        actions[:, self._members] = joint[:, self._team_of] // self._action_strides % self._n_actions
        for k in self._mixed:
            team, strategy = self._policy.teams[k], self._policy.strategies[k]
            n_actions = tuple(self._policy.n_actions[member] for member in team)
            actions[:, team] = [strategy.choose(state, t, n_actions, rng) for state in own_states[:, k].tolist()]
        return actions

    def _strides(self, sizes: tuple[int, ...]) -> Ints:
        teams = self._policy.teams
        return np.array(
            [math.prod(sizes[later] for later in team[k + 1 :]) for team in teams for k in range(len(team))]
        )
