"""Robots that want the same cell settle it among themselves, starting from their own choices.

A step has three parts. Each robot ranks its moves by their *detour*, which is what a move adds to its cheapest route,
and by how much they hinder its neighbours. The robots are ranked by how near their goals are and how long they have
waited. Then PIBT gives each the best move that is left. Dead ends bend both rankings; docs/fleets.md has the rules.

This is talk between neighbours, whatever their teams. Running it on a policy's ranking of moves follows Veerapaneni and
others (arXiv 2403.20300), and hindrance follows Okumura and Nagai (arXiv 2505.12623).
"""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.compilation import compiled, compiled_in_place, subroutine
from rcsd_envs.memo import remembered
from rcsd_planners.mapf.distances import next_on_route
from rcsd_planners.mapf.episodes import Outset
from rcsd_planners.mapf.problem import NO_GOAL, Choice, Moment, Problem
from rcsd_planners.mapf.routers.dead_ends import DeadEnds, FloorParts, leads_to
from rcsd_planners.mapf.routers.going_round import GoingRound, dwells
from rcsd_planners.mapf.routers.guidance import Bearings, Guidance
from rcsd_planners.mapf.routers.pibt import pibt_step

_HINDRANCE = 0.3  # added to a move for each neighbour that it stays ahead of
_NOISE = 0.001  # breaks ties
_PATIENCE = 2  # times the floor's width and height: a robot that has made no stop for so long is overdue
_LOOK_AHEAD = 3  # moves
_FAR = 1e7  # more than any detour, distance or wait

# The ranks of robots. A higher one chooses first.
_RESTING = 0
_ROAMING = 1
_ON_TIME = 2
_OVERDUE = 3


class _Robots(NamedTuple):
    """One episode's robots at one step. `row` is in the table `to_go`, and a `goal` of -1 is none.

    One that `insists` puts its `planned` action first. One that is `held` cannot move. An `early` one need not.
    """

    insists: Bools
    has_zones: Bools
    row: Ints
    detours: Floats
    cell: Ints
    goal: Ints
    planned: Ints
    wait: Floats
    held: Bools
    early: Bools


class _Floor(NamedTuple):
    """`successors` and `costs` are (cells, actions), and `to_go` is by row and cell."""

    successors: Ints
    costs: Floats
    to_go: Floats


class GivingWay:
    """On lanes, a robot with zones takes any cheap move, and goes round those that dwell. Any other has its plan."""

    def __init__(
        self, problem: Problem, guidance: Guidance, n_episodes: int, rng: np.random.Generator, *, on_lanes: bool
    ) -> None:
        self._problem = problem
        self._guidance = guidance
        self._rng = rng
        self._parts = _parts_of(problem)
        self._patience = _PATIENCE * sum(problem.floor.free.shape)
        self._insists = ~(problem.has_zones & on_lanes)
        self._going_round = GoingRound(problem) if on_lanes and any(map(dwells, problem.kinds)) else None

        self._dead_ends: list[DeadEnds | None] = [None] * n_episodes
        self._waits = rng.random((n_episodes, problem.n_robots))  # steps since the last stop, and a fraction for ties
        self._heading: Ints = problem.start.goal  # in the last step
        self._was_done: Bools | None = None  # Its wait ended with the last step.

    def __call__(self, now: Moment, plan: Ints | None = None) -> Choice:
        """Settle one step. Without a plan's actions, each robot's own choice is its best by the guidance."""
        stopping = self._note_arrivals(now)
        bearings, early = self._take_bearings(now, stopping)
        planned = bearings.detours.argmin(axis=2)
        if plan is not None:
            planned = np.where(self._insists, plan, planned)
        held = now.held > 0

        floor = _Floor(self._guidance.ways.successors, self._guidance.ways.costs, bearings.to_go)
        goals = np.where(stopping, NO_GOAL, self._heading)
        noise = self._rng.random(bearings.detours.shape)
        actions, group_sizes = np.empty((2, *goals.shape), dtype=np.int64)
        gave_way = np.empty(goals.shape, dtype=bool)
        for episode, before in enumerate(self._dead_ends):
            robots = _Robots(
                insists=self._insists,
                has_zones=self._problem.has_zones,
                row=bearings.row[episode],
                detours=bearings.detours[episode],
                cell=now.cells[episode],
                goal=goals[episode],
                planned=planned[episode],
                wait=self._waits[episode],
                held=held[episode],
                early=early[episode],
            )
            dead_ends = self._dead_ends[episode] = self._parts.dead_ends(robots.cell, before)
            targets, group_sizes[episode] = _settle(floor, dead_ends, robots, self._patience, noise[episode])
            _find_actions(self._problem.moves, robots, targets, actions[episode], gave_way[episode])

        rested = held | (self._problem.moves[now.cells, planned] == now.cells)
        self._was_done = np.where(self._problem.has_zones, stopping | held, rested)
        return Choice(actions, gave_way, rested, group_sizes)

    def _note_arrivals(self, now: Moment) -> Bools:
        """Restart the waits of those that have made a stop. Return who makes one as it leaves in this step."""
        has_zones, stops_on_arrival = self._problem.has_zones, self._problem.stops_on_arrival
        has_arrived = (now.cells == self._heading) & has_zones
        if self._was_done is not None:
            has_stopped = self._was_done | (has_arrived & stops_on_arrival)
            self._waits = np.where(has_stopped, self._waits % 1, self._waits + 1)
        is_on_goal = now.goals == now.cells
        self._heading = np.where(is_on_goal, NO_GOAL, now.goals)
        return (has_arrived | is_on_goal) & has_zones & ~stops_on_arrival

    def _take_bearings(self, now: Moment, stopping: Bools) -> tuple[Bearings, Bools]:
        """Return each move's detour, round any robots that dwell, and who would find its goal still taken."""
        advice = self._going_round and self._going_round.advise(self._guidance.ways, now)
        bearings = self._guidance.bearings(now, stopping)  # Its rows hold until the next look-up, so it comes last.
        if not advice:
            return bearings, np.zeros_like(stopping)
        bearings.detours[advice.is_rerouted] = advice.detours
        return bearings, advice.is_early


def giving_way(outset: Outset, move_costs: Floats | None) -> GivingWay:
    """Return it for all of a run's episodes, on lanes if there are costs."""
    guidance = Guidance(outset.problem, move_costs, outset.n_episodes)
    return GivingWay(outset.problem, guidance, outset.n_episodes, outset.ties, on_lanes=move_costs is not None)


@remembered
def _parts_of(problem: Problem) -> FloorParts:
    return FloorParts(problem.around_pinned(problem.moves))


@compiled
def _settle(floor: _Floor, dead_ends: DeadEnds, robots: _Robots, patience: int, noise: Floats) -> tuple[Ints, Ints]:
    """Rank each robot's moves, rank the robots, and run PIBT."""
    occupant = np.full(len(floor.successors), -1)
    needed = np.zeros(len(floor.successors), np.bool_)
    costs = _NOISE * noise
    candidates = np.empty(costs.shape, np.int64)
    priorities = np.empty(len(costs))
    _survey(floor, dead_ends, robots, occupant, needed)
    _add_hindrance(floor, robots, occupant, costs)
    _add_detours(floor.successors, dead_ends, robots, needed, costs)
    _list_candidates(floor.successors, robots, costs, candidates)
    _set_priorities(floor, dead_ends, robots, candidates, patience, priorities)
    return pibt_step(len(floor.successors), robots.cell, candidates, np.argsort(-priorities))


@compiled_in_place
def _find_actions(successors: Ints, robots: _Robots, targets: Ints, actions: Ints, gave_way: Bools) -> None:
    """A robot keeps its planned action if that leads to its target. A move that is as good is no giving way."""
    for robot, cell in enumerate(robots.cell):
        actions[robot] = robots.planned[robot]
        for action in range(successors.shape[1]):
            if successors[cell, actions[robot]] != targets[robot]:
                actions[robot] = action
        is_worse = robots.insists[robot] or robots.detours[robot, actions[robot]] > _NOISE
        gave_way[robot] = is_worse and actions[robot] != robots.planned[robot] and not robots.held[robot]


@subroutine
def _survey(floor: _Floor, dead_ends: DeadEnds, robots: _Robots, occupant: Ints, needed: Bools) -> None:
    """Note who stands where, and the cells that a robot is about to need on its way into a dead end."""
    for robot, cell in enumerate(robots.cell):
        occupant[cell] = robot
        goal = robots.goal[robot]
        if goal < 0 or dead_ends.depth[goal] == 0 or floor.successors[cell, robots.planned[robot]] == cell:
            continue
        ahead = cell
        for _ in range(_LOOK_AHEAD):
            if ahead != goal:
                ahead = next_on_route(floor.successors, floor.costs, floor.to_go[robots.row[robot]], ahead)
                needed[ahead] |= dead_ends.depth[ahead] > dead_ends.depth[cell]


@subroutine
def _add_hindrance(floor: _Floor, robots: _Robots, occupant: Ints, costs: Floats) -> None:
    """Charge a move that stays on a neighbour's way."""
    for robot, cell in enumerate(robots.cell):
        for beside in floor.successors[cell]:
            other = occupant[beside]
            if other < 0 or other == robot or robots.held[other]:
                continue
            to_go = floor.to_go[robots.row[other]]
            for action, target in enumerate(floor.successors[cell]):
                if target != beside and to_go[target] < to_go[cell]:
                    costs[robot, action] += _HINDRANCE


@subroutine
def _add_detours(successors: Ints, dead_ends: DeadEnds, robots: _Robots, needed: Bools, costs: Floats) -> None:
    depth = dead_ends.depth
    for robot, cell in enumerate(robots.cell):
        goal = robots.goal[robot]
        is_in_the_way = needed[cell] and not leads_to(dead_ends, cell, goal)
        for action, target in enumerate(successors[cell]):
            is_planned = action == robots.planned[robot]
            costs[robot, action] += robots.detours[robot, action]
            if is_planned and robots.insists[robot]:
                costs[robot, action] = -1
            if is_in_the_way and depth[target] < depth[cell]:
                costs[robot, action] = -2
            goes_astray = depth[target] > depth[cell] and not leads_to(dead_ends, target, goal)
            if goes_astray and (needed[target] or not is_planned):
                # On a cramped floor, robots can pass only by stepping into a dead end.
                costs[robot, action] += _FAR if dead_ends.cramped[cell] else np.inf


@subroutine
def _list_candidates(successors: Ints, robots: _Robots, costs: Floats, candidates: Ints) -> None:
    """Sort each robot's next cells by cost, counting for each how many are cheaper."""
    for robot, cell in enumerate(robots.cell):
        for action, cost in enumerate(costs[robot]):
            place = 0
            for rival, rivals_cost in enumerate(costs[robot]):
                place += rivals_cost < cost or (rivals_cost == cost and rival < action)
            candidates[robot, place] = cell if robots.held[robot] or cost == np.inf else successors[cell, action]


@subroutine
def _set_priorities(
    floor: _Floor, dead_ends: DeadEnds, robots: _Robots, candidates: Ints, patience: int, priorities: Floats
) -> None:
    for robot, cell in enumerate(robots.cell):
        wait, first_choice = robots.wait[robot], candidates[robot, 0]
        # Those who queue in the open let a served robot out. At a dead end, the rule below sees to that.
        if first_choice == cell or (robots.early[robot] and dead_ends.depth[robots.goal[robot]] == 0):
            rank, within = _RESTING, wait
        elif wait > patience:
            rank, within = _OVERDUE, wait
        elif robots.has_zones[robot]:
            rank, within = _ON_TIME, wait / (1 + wait) - floor.to_go[robots.row[robot], cell]
        else:
            rank, within = _ROAMING, wait
        # In a dead end, those who leave go before all these, the deepest first. So do the overdue, or a robot that
        # pushes in vain at a full room would freeze everyone inside.
        if dead_ends.depth[first_choice] < dead_ends.depth[cell] or rank == _OVERDUE:
            rank += (_OVERDUE + 1) * dead_ends.depth[cell]
        priorities[robot] = np.inf if robots.held[robot] else rank * _FAR + within
