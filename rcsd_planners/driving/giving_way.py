"""Robots that want the same cell settle it among themselves, starting from their plan's own choices.

This is talk between neighbours, whatever their teams. Running it on a policy's ranking of moves follows Veerapaneni and
others (arXiv 2403.20300), and hindrance follows Okumura and Nagai (arXiv 2505.12623).
"""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.compilation import compiled, subroutine
from rcsd_envs.envs.solid_floors import solid_floor
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.driving.dead_ends import DeadEnds, FloorParts, leads_to
from rcsd_planners.driving.guidance import Guidance
from rcsd_planners.driving.inheritance import choose_cells

_HINDRANCE = 0.3  # added to a move for each neighbour that it stays ahead of
_NOISE = 0.001  # breaks ties
_PATIENCE = 2  # times the floor's width and height: a robot that has made no stop for so long is overdue
_LOOK_AHEAD = 3  # moves
_FAR = 1e7  # more than any detour, distance or wait
_RESTING, _ROAMING, _ON_TIME, _OVERDUE = range(4)  # Later ones choose first.


class _Robots(NamedTuple):
    """One episode's robots at one step. `state` indexes the guidance, and a `goal` of -1 is none.

    One that `insists` puts its plan's action first. One that is `held` at a stop cannot move.
    """

    insists: Bools
    has_errands: Bools
    state: Ints
    cell: Ints
    goal: Ints
    planned: Ints
    wait: Floats
    held: Bools


class GivingWay:
    """docs/fleets.md gives the rules. On `lanes`, a robot with errands takes any move that is about as cheap."""

    def __init__(self, model: FactoredMDP, guidance: Guidance, rng: np.random.Generator, *, on_lanes: bool) -> None:
        floor = solid_floor(model)
        self._landing = floor.landing
        self._parts = FloorParts(floor.landing)
        self._dead_ends: dict[int, DeadEnds] = {}  # by episode
        self._patience = _PATIENCE * sum(floor.scene.free.shape)
        self._guidance = guidance
        self._first_states = model.first_states
        self._has_errands = model.has_errands
        self._insists = ~(self._has_errands & on_lanes)
        self._rng = rng

    def __call__(self, states: Ints, goals: Ints, planned: Ints, waits: Floats, held: Bools) -> tuple[Ints, Ints]:
        """Return the actions to take, and the size of the group that each robot was in. All are (episodes, agents)."""
        cells = states % len(self._landing)
        goals = np.where(goals == cells, -1, goals)
        by_episode = states + self._first_states, cells, goals, planned, waits, held
        noise = self._rng.random((*states.shape, self._landing.shape[1]))
        actions, group_sizes = np.empty((2, *states.shape), dtype=np.int64)
        for episode in range(len(states)):
            robots = _Robots(self._insists, self._has_errands, *(own[episode] for own in by_episode))
            floor = self._dead_ends[episode] = self._parts.dead_ends(robots.cell, self._dead_ends.get(episode))
            actions[episode], group_sizes[episode] = _settle(
                self._landing, floor, self._guidance, robots, self._patience, noise[episode]
            )
        return actions, group_sizes


@compiled
def _settle(
    landing: Ints, floor: DeadEnds, guidance: Guidance, robots: _Robots, patience: int, noise: Floats
) -> tuple[Ints, Ints]:
    occupant = np.full(len(landing), -1)
    needed = np.zeros(len(landing), np.bool_)
    costs = _NOISE * noise
    wishes = np.empty(costs.shape, np.int64)
    priorities = np.empty(len(costs))
    _survey(landing, floor, guidance, robots, occupant, needed)
    _add_hindrance(landing, guidance, robots, occupant, costs)
    _add_detours(landing, floor, guidance, robots, needed, costs)
    _list_wishes(landing, robots, costs, wishes)
    _set_priorities(floor, guidance, robots, wishes, patience, priorities)
    targets, group_sizes = choose_cells(landing, robots.cell, wishes, np.argsort(-priorities))

    actions = robots.planned.copy()
    for robot, cell in enumerate(robots.cell):
        for action in range(landing.shape[1]):
            if landing[cell, actions[robot]] != targets[robot]:
                actions[robot] = action
    return actions, group_sizes


@subroutine
def _survey(landing: Ints, floor: DeadEnds, guidance: Guidance, robots: _Robots, occupant: Ints, needed: Bools) -> None:
    """Note who stands where, and the cells that a robot is about to need on its way into a dead end."""
    for robot, cell in enumerate(robots.cell):
        occupant[cell] = robot
        goal = robots.goal[robot]
        if goal < 0 or floor.depth[goal] == 0 or landing[cell, robots.planned[robot]] == cell:
            continue
        ahead = cell
        for _ in range(_LOOK_AHEAD):
            if ahead != goal:
                ahead = landing[ahead, np.argmin(guidance.detours[robots.state[robot] - cell + ahead])]
                needed[ahead] |= floor.depth[ahead] > floor.depth[cell]


@subroutine
def _add_hindrance(landing: Ints, guidance: Guidance, robots: _Robots, occupant: Ints, costs: Floats) -> None:
    for robot, cell in enumerate(robots.cell):
        for beside in landing[cell]:
            other = occupant[beside]
            if other < 0 or other == robot:
                continue
            first = robots.state[other] - beside
            for action, target in enumerate(landing[cell]):
                if target != beside and guidance.to_go[first + target] < guidance.to_go[first + cell]:
                    costs[robot, action] += _HINDRANCE


@subroutine
def _add_detours(
    landing: Ints, floor: DeadEnds, guidance: Guidance, robots: _Robots, needed: Bools, costs: Floats
) -> None:
    for robot, cell in enumerate(robots.cell):
        goal = robots.goal[robot]
        is_in_the_way = needed[cell] and not leads_to(floor, cell, goal)
        for action, target in enumerate(landing[cell]):
            is_planned = action == robots.planned[robot]
            costs[robot, action] += guidance.detours[robots.state[robot], action]
            if is_planned and robots.insists[robot]:
                costs[robot, action] = -1
            if is_in_the_way and floor.depth[target] < floor.depth[cell]:
                costs[robot, action] = -2
            goes_astray = floor.depth[target] > floor.depth[cell] and not leads_to(floor, target, goal)
            if goes_astray and (needed[target] or not is_planned):
                # On a cramped floor, robots can pass only by stepping into a dead end.
                costs[robot, action] += _FAR if floor.cramped[cell] else np.inf


@subroutine
def _list_wishes(landing: Ints, robots: _Robots, costs: Floats, wishes: Ints) -> None:
    for robot, cell in enumerate(robots.cell):
        for action, cost in enumerate(costs[robot]):
            place = 0
            for rival, rivals_cost in enumerate(costs[robot]):
                place += rivals_cost < cost or (rivals_cost == cost and rival < action)
            wishes[robot, place] = cell if robots.held[robot] or cost == np.inf else landing[cell, action]


@subroutine
def _set_priorities(
    floor: DeadEnds, guidance: Guidance, robots: _Robots, wishes: Ints, patience: int, priorities: Floats
) -> None:
    for robot, cell in enumerate(robots.cell):
        wait, wish = robots.wait[robot], wishes[robot, 0]
        if wish == cell:
            rank, within = _RESTING, wait
        elif wait > patience:
            rank, within = _OVERDUE, wait
        elif robots.has_errands[robot]:
            rank, within = _ON_TIME, wait / (1 + wait) - guidance.to_go[robots.state[robot]]
        else:
            rank, within = _ROAMING, wait
        # In a dead end, those who leave go before all these, the deepest first. So do the overdue, or a robot that
        # pushes in vain at a full room would freeze everyone inside.
        if floor.depth[wish] < floor.depth[cell] or rank == _OVERDUE:
            rank += (_OVERDUE + 1) * floor.depth[cell]
        priorities[robot] = np.inf if robots.held[robot] else rank * _FAR + within
