"""Who chooses the robots' actions in a run: a plan, a plan that gives way, or a router."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.envs.solid_floors import solid_floor
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.scenes import free_cells
from rcsd_envs.registry import Plugin, plugin_name
from rcsd_planners.mapf.adapter.actors import Actor
from rcsd_planners.mapf.adapter.fleet import Choice, Moment
from rcsd_planners.mapf.routers.giving_way import GivingWay
from rcsd_planners.mapf.routers.guidance import Guidance, Ways
from rcsd_planners.mapf.routers.move_checks import IllegalMoveError, MoveCheck
from rcsd_planners.plugins.registries import ROUTERS, call_plugin
from rcsd_planners.policies.policy import Policy


class Outset(NamedTuple):
    """What a pilot is made for. A plan's random choices come from `draws`, and all others from `ties`."""

    model: FactoredMDP
    n_episodes: int
    solid: bool
    draws: np.random.Generator
    ties: np.random.Generator


Pilot = Callable[[int, Ints, Moment], Choice]  # from the step, the states and the same as a moment
PilotMaker = Callable[[Outset], Pilot]


def by_plan(policy: Policy, *, give_way: bool) -> PilotMaker:
    def make(outset: Outset) -> Pilot:
        model, actor = outset.model, Actor(policy)
        if outset.solid and give_way:
            settle = _giving_way(outset, policy.move_costs)
            return lambda step, states, now: settle(now, actor.act(states, step, outset.draws))

        def follow(step: int, states: Ints, now: Moment) -> Choice:
            actions, nobody = actor.act(states, step, outset.draws), np.zeros(states.shape, dtype=bool)
            rested = (
                (now.held > 0) | (solid_floor(model).successors[now.cells, actions] == now.cells)
                if outset.solid
                else nobody
            )
            return Choice(actions, nobody, rested, np.ones_like(actions))

        return follow

    return make


def on_lanes(move_costs: Floats) -> PilotMaker:
    def make(outset: Outset) -> Pilot:
        settle = _giving_way(outset, move_costs)
        return lambda step, states, now: settle(now)

    return make


def by_router(router: str | Plugin) -> PilotMaker:
    return functools.partial(_Routed, ROUTERS.get(router), plugin_name(router))


def _giving_way(outset: Outset, move_costs: Floats | None) -> GivingWay:
    guidance = Guidance(outset.model, move_costs, outset.n_episodes)
    return GivingWay(outset.model, guidance, outset.n_episodes, outset.ties, on_lanes=move_costs is not None)


class _Routed:
    """Makes a router for each episode, shows it places as [x, y], and checks what it returns."""

    def __init__(self, make_router: Plugin, name: str, outset: Outset) -> None:
        model, floor = outset.model, solid_floor(outset.model)
        shared: dict[str, Any] = {}
        inputs: dict[str, Callable[[], Any]] = {
            "free": floor.scene.free.copy,
            "rng": lambda: outset.ties,
            "n_robots": lambda: model.n_agents,
            "episodes": lambda: outset.n_episodes,
            "model": lambda: model,
            "shared": lambda: shared,
        }
        self._routers = [call_plugin(make_router, inputs) for _ in range(outset.n_episodes)]
        if not callable(getattr(self._routers[0], "step", None)):
            raise RcsdError(f"the router {name!r} has no method step(cells, goals, held)")
        self._name = name
        self._check = MoveCheck(floor.scene.free, floor.successors, model.names)
        self._places = free_cells(floor.scene.free)
        self._successors = floor.successors
        self._n_in_use = outset.n_episodes * model.n_agents

    def __call__(self, step: int, states: Ints, now: Moment) -> Choice:
        actions, group_sizes = np.empty((2, *states.shape), dtype=np.int64)
        gave_way = np.empty(states.shape, dtype=bool)
        for episode, (router, cells, goals, held) in enumerate(zip(self._routers, *now, strict=True)):
            chosen = router.step(self._places[cells], self._places[goals], held.copy())
            try:
                actions[episode] = self._check.actions(cells, held, chosen)
            except IllegalMoveError as fault:
                where = f"in step {step} of episode {episode}"
                raise RcsdError(f"the router {self._name!r} made an illegal move {where}: {fault}") from None
            group_sizes[episode] = getattr(router, "group_sizes", 0)
            says_who = hasattr(router, "gave_way")
            gave_way[episode] = router.gave_way if says_who else self._lose_ground(cells, goals, actions[episode])
        rested = (now.held > 0) | (now.goals == now.cells)
        return Choice(actions, gave_way & (now.held == 0), rested, group_sizes)

    def _lose_ground(self, cells: Ints, goals: Ints, actions: Ints) -> Bools:
        """Say which robots leave their shortest routes."""
        return self._shortest.bearings(cells, goals).detours[np.arange(len(cells)), actions] > 0

    @functools.cached_property
    def _shortest(self) -> Ways:
        return Ways(self._successors, None, self._n_in_use)
