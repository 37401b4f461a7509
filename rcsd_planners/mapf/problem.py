"""Lifelong multi-agent path finding: all that the routers, the ceiling and a run's figures know.

Robots move on a graph, all at once, and no two may share a node or swap. A node has a cell of the floor, and tables by
node call it one, since today no cell has two. A robot goes round a list of zones, to a drawn cell of each. That is
its *goal*, and reaching it is a *stop*. Its *mode* numbers its goal, or its step of dwelling after a stop.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.memo import derived
from rcsd_envs.model.scenes import ReadOnlyArrays, Scene, Zone, cell_grid, free_cells

NO_GOAL = -1


class Whereabouts(NamedTuple):
    """By robot, on the last axis. A robot that dwells has NO_GOAL."""

    mode: Ints
    cell: Ints
    goal: Ints


class Moment(NamedTuple):
    """Each robot's cell, the cell that it should head for, and the steps that it must still stay; (episodes, robots).

    A robot that dwells, or has no zones, has its own cell as its goal. One that makes its stop as it leaves has the
    next goal while it stands there, unless that is still to be drawn.
    """

    cells: Ints
    goals: Ints
    held: Ints


class Choice(NamedTuple):
    """What each robot does in a step, (episodes, robots).

    It `gave_way` if others made it take a worse move than its own choice, and it `rested` if it had no wish to move.
    `group_sizes` count the robots that had to agree; 0 is unknown.
    """

    actions: Ints
    gave_way: Bools
    rested: Bools
    group_sizes: Ints


class Outcome(NamedTuple):
    """What a step led to: where the robots are, whose move was blocked, and each episode's reward."""

    whereabouts: Whereabouts
    blocked: Bools
    rewards: Floats


# It runs so many episodes, on a solid floor or not, with these draws for the slips, and asks for each step's actions.
Simulator = Callable[[int, bool, np.random.Generator, Callable[[], Ints]], Iterator[Outcome]]


@dataclass(frozen=True, eq=False)
class Kind(ReadOnlyArrays):
    """Robots that differ only in name and start.

    `goals` are by mode: each cell of each of the `zones` in turn, and then NO_GOAL for each step of each zone's dwell.
    `following` is the chance that each zone is followed by each. A stop is made by the step that ends on the goal if
    the kind `stops_on_arrival`, and otherwise by the step that begins there.

    A kind without zones has `preferences`: the worth of each cell, and for each action there the number of better ones.
    """

    speed: int
    slip: float
    goals: Ints
    zones: tuple[Zone, ...]
    following: Floats
    stops_on_arrival: bool
    preferences: Callable[[], tuple[Floats, Floats]]

    @property
    def steps_per_move(self) -> float:
        """The mean, slips included. It is 1 for a kind that always slips, whose speed is 0."""
        return 1 / (1 - self.slip) if self.slip < 1 else 1.0

    @derived
    def goals_after_stops(self) -> Ints:
        """By mode, the next goal if it is certain as the step on this one begins, or else this one."""
        if not self.zones or self.stops_on_arrival:
            return self.goals
        return np.where(self.following.max(axis=1) == 1, self.goals[self.following.argmax(axis=1)], self.goals)

    @derived
    def steps_to_stay(self) -> Ints:
        """By mode, how long a robot is held if it has no other cell to go to."""
        if not self.stops_on_arrival:
            return np.zeros(len(self.goals), dtype=np.int64)
        on_goal = [np.full(len(zone.cells), 1 + zone.dwell) for zone in self.zones]
        return np.concatenate([*on_goal, *(np.arange(zone.dwell, 0, -1) for zone in self.zones)])


@dataclass(frozen=True, eq=False)
class Problem(ReadOnlyArrays):
    """A floor and a fleet. `names`, `kind_of`, `is_pinned` and `start` are by robot.

    `solid_moves` is where each action leads from each node. It is None if these robots cannot be solid.
    """

    floor: Scene
    solid_moves: Ints | None
    kinds: tuple[Kind, ...]
    names: tuple[str, ...]
    kind_of: Ints
    is_pinned: Bools
    start: Whereabouts

    @property
    def n_robots(self) -> int:
        return len(self.names)

    @property
    def n_nodes(self) -> int:
        return len(self.places)

    @derived
    def places(self) -> Ints:
        """The cell of each node, as [x, y]."""
        return free_cells(self.floor.free)

    def nodes_at(self, places: Ints) -> Ints:
        return self._nodes[places[..., 1], places[..., 0]]

    @derived
    def _nodes(self) -> Ints:
        return cell_grid(self.floor.free)

    @derived
    def has_zones(self) -> Bools:
        return np.array([bool(kind.zones) for kind in self.kinds])[self.kind_of]

    @derived
    def stops_on_arrival(self) -> Bools:
        return np.array([kind.stops_on_arrival for kind in self.kinds])[self.kind_of]

    @derived
    def first_mode(self) -> Ints:
        """By robot, where its modes begin in a table of all the kinds' end to end."""
        return np.cumsum([0, *(len(kind.goals) for kind in self.kinds)])[self.kind_of]

    @property
    def moves(self) -> Ints:
        assert self.solid_moves is not None
        return self.solid_moves

    def moves_at(self, speed: int, *, solid: bool) -> Ints:
        """Return where each action leads from each node, for a robot of some speed."""
        moves = self.floor.successors(speed)
        return self.around_pinned(moves) if solid else moves

    def around_pinned(self, moves: Ints) -> Ints:
        """Return the moves on a solid floor, where a pinned robot is as good as a wall."""
        return np.where(np.isin(moves, self.start.cell[self.is_pinned]), np.arange(len(moves))[:, None], moves)
