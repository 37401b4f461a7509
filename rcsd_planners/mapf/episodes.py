"""Let a pilot drive the simulator, and record all that happens."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_planners.mapf.problem import Choice, Moment, Problem, Simulator, Whereabouts
from rcsd_planners.runtime.progress import track

FOR_EVER = 10**9  # steps for which a pinned robot is held


class Outset(NamedTuple):
    """What a pilot is made for. A plan's random choices come from `draws`, and all others from `ties`."""

    problem: Problem
    simulator: Simulator
    n_episodes: int
    solid: bool
    draws: np.random.Generator
    ties: np.random.Generator


Pilot = Callable[[int, Whereabouts, Moment], Choice]  # from the step, and two ways to say where the robots are
PilotMaker = Callable[[Outset], Pilot]


@dataclass(frozen=True)
class Episodes:
    """Tables are (episodes, steps, agents), but the first three have one more step, and `rewards` is a total.

    A goal of -1 is none. `Choice` explains `rested`, `gave_way` and `group_sizes`.
    """

    modes: Ints
    cells: Ints
    goals: Ints
    actions: Ints
    rewards: Floats
    stops: Bools
    rested: Bools
    blocked: Bools
    gave_way: Bools
    group_sizes: Ints

    def being_served(self, problem: Problem) -> Bools:
        """Say who makes a stop in each step, or dwells at one."""
        return self.stops | (problem.stops_on_arrival & (self.goals[:, :-1] < 0))

    def served_on(self) -> Ints:
        """Return the cell on which a robot is served in each step, if it is."""
        return np.where(self.stops, self.goals[:, :-1], self.cells[:, :-1])


class Driver:
    """Drives some episodes side by side, from the problem's start."""

    def __init__(
        self, problem: Problem, simulator: Simulator, make_pilot: PilotMaker, episodes: int, seed: int, *, solid: bool
    ) -> None:
        slips, draws, ties = np.random.default_rng(seed).spawn(3)
        self._problem = problem
        self._outcomes = simulator(episodes, solid, slips, self._choose)
        self._now = Whereabouts(*(np.tile(part, (episodes, 1)) for part in problem.start))
        self._step = 0
        self._held_anyway = np.where(problem.is_pinned, FOR_EVER, 0)
        self._next_goal = np.concatenate([kind.goals_after_stops for kind in problem.kinds])
        self._stay = np.concatenate([kind.steps_to_stay for kind in problem.kinds])
        self.pilot = make_pilot(Outset(problem, simulator, episodes, solid, draws, ties))

    def drive(self, steps: int, label: str = "simulating") -> Episodes:
        """Go on for so many steps, and return their record."""
        episodes, n_robots = self._now.cell.shape
        shape = episodes, steps, n_robots
        modes, cells, goals = np.empty((3, episodes, steps + 1, n_robots), dtype=np.int32)
        record = Episodes(
            modes=modes,
            cells=cells,
            goals=goals,
            actions=np.empty(shape, dtype=np.int32),
            rewards=np.empty((episodes, steps)),
            stops=np.empty(shape, dtype=bool),
            rested=np.empty(shape, dtype=bool),
            blocked=np.empty(shape, dtype=bool),
            gave_way=np.empty(shape, dtype=bool),
            group_sizes=np.empty(shape, dtype=np.int16),
        )
        modes[:, 0], cells[:, 0], goals[:, 0] = self._now
        for t in track(range(steps), label):
            self._now, record.blocked[:, t], record.rewards[:, t] = next(self._outcomes)
            self._step += 1
            modes[:, t + 1], cells[:, t + 1], goals[:, t + 1] = self._now
            record.actions[:, t] = self._choice.actions
            record.rested[:, t] = self._choice.rested
            record.gave_way[:, t] = self._choice.gave_way
            record.group_sizes[:, t] = self._choice.group_sizes
        stands_on = np.where(self._problem.stops_on_arrival, cells[:, 1:], cells[:, :-1])
        record.stops[:] = (stands_on == goals[:, :-1]) & self._problem.has_zones
        return record

    def _choose(self) -> Ints:
        self._choice = self.pilot(self._step, self._now, self._moment())
        return self._choice.actions

    def _moment(self) -> Moment:
        mode, cells, goals = self._now
        modes = self._problem.first_mode + mode
        is_there = (goals == cells) | (goals < 0)
        held = np.maximum(is_there * self._stay[modes], self._held_anyway)
        goals = np.where(is_there, self._next_goal[modes], goals)
        return Moment(cells, np.where(self._problem.has_zones & (goals >= 0), goals, cells), held)
