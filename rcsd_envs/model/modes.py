"""What an agent on a grid has in mind beside its cell: errands to run, calls that come and go, or orders among zones.

Each type writes itself down as a `ModeChain`, from which both the simulator and the kernel are made. The next mode
depends only on the agent's own mode and move, so agents still move independently.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rcsd_envs.arrays import Floats, Ints, offsets
from rcsd_envs.memo import derived
from rcsd_envs.model.scenes import STEPS, ReadOnlyArrays, Zone

NO_GOAL = -1
ANYWHERE = -1

MODE = np.dtype(
    [
        ("goal", np.int64),
        ("weight", np.float64),  # in the draw that picks it
        ("others_weight", np.float64),  # of that draw's other modes
        ("ends_from", np.int64),  # It ends on the goals of the modes from here, or ANYWHERE,
        ("ends_to", np.int64),  # to here.
        ("first_draw", np.int64),  # One of these draws then picks the next mode.
        ("last_draw", np.int64),
        ("event", np.int64, len(STEPS)),  # on its goal, by action; -1 for the cell's usual one
    ]
)
# With the chance `share`, one of a run of modes is picked by weight. If there are several, none on the agent's cell is.
DRAW = np.dtype([("share", np.float64), ("first_mode", np.int64), ("last_mode", np.int64), ("weight", np.float64)])


class ModeChain(NamedTuple):
    """Records of the types MODE and DRAW. A range includes its first, and not its last."""

    modes: NDArray[Any]
    draws: NDArray[Any]


class Moving(NamedTuple):
    """The entries of a kernel over cells: those `leaving` each cell by any action, and those `arriving` from others."""

    leaving: Ints
    arriving: Ints


@dataclass(frozen=True)
class Errands(ReadOnlyArrays):
    """Mode m heads for the m-th of the cells `stops`. A step that begins there pays, and moves on."""

    stops: tuple[int, ...]
    reward: float = 1.0
    order: str = "cycle"

    @derived
    def goals(self) -> Ints:
        return np.array(self.stops)

    @derived
    def zones(self) -> tuple[Zone, ...]:
        """Each stop as a zone of one cell."""
        return tuple(Zone(np.array([stop]), np.ones(1)) for stop in self.stops)

    def following(self) -> Floats:
        return _following(len(self.stops), self.order)

    def chain(self) -> ModeChain:
        chain = _markov_chain(self.goals, self.following())
        chain.modes["ends_from"] = np.arange(len(self.stops))
        chain.modes["ends_to"] = chain.modes["ends_from"] + 1
        return chain

    def count_transitions(self, moving: Moving) -> int:
        n_more = np.count_nonzero(self.following(), axis=1) - 1
        return int(len(self.stops) * moving.leaving.sum() + n_more @ moving.leaving[self.goals])


@dataclass(frozen=True)
class Calls(ReadOnlyArrays):
    """Mode 0 is idle, and mode m is a call at the m-th of the cells `sites`. Standing there pays nothing by itself.

    But pair rewards can tell: `events` has the agent's event on the site of its own call, by site and action.
    """

    sites: tuple[int, ...]
    rate: float = 0.05
    end: float = 0.1
    events: tuple[tuple[int, ...], ...] = ()
    reward = 0.0

    @derived
    def goals(self) -> Ints:
        return np.array([NO_GOAL, *self.sites])

    def following(self) -> Floats:
        chances = np.diag([1 - self.rate] + [1 - self.end] * len(self.sites))
        chances[0, 1:], chances[1:, 0] = self.rate / len(self.sites), self.end
        return chances

    def chain(self) -> ModeChain:
        chain = _markov_chain(self.goals, self.following())
        chain.modes["ends_from"] = ANYWHERE
        chain.modes["event"][1:] = self.events
        return chain

    def count_transitions(self, moving: Moving) -> int:
        return int(np.count_nonzero(self.following()) * moving.leaving.sum())


@dataclass(frozen=True)
class Orders(ReadOnlyArrays):
    """Errands among zones: on reaching its goal, a robot draws the next from the following zone.

    There is a mode for each cell of each zone in the list, and after those one for each step of each zone's dwell.
    The move onto the goal pays, and changes the mode at once, so the robot knows its new goal before it moves again.
    A robot that dwells, or whose goal is its own cell, stays whatever it does.
    """

    zones: tuple[Zone, ...]
    reward: float = 1.0
    order: str = "cycle"

    @derived
    def goals(self) -> Ints:
        dwelling = np.full(sum(zone.dwell for zone in self.zones), NO_GOAL)
        return np.concatenate([*(zone.cells for zone in self.zones), dwelling])

    def following(self) -> Floats:
        return _following(len(self.zones), self.order)

    def first_mode(self, rng: np.random.Generator, cell: int) -> int:
        return int(rng.choice(len(self.zones[0].cells), p=self.zones[0].chances(cell)))

    def chain(self) -> ModeChain:
        modes = _blank_modes(self.goals)
        first_goal = offsets([len(zone.cells) for zone in self.zones])
        first_dwell = first_goal[-1] + offsets([zone.dwell for zone in self.zones])
        draws: list[tuple[float, int, int, float]] = []
        for stage, (zone, shares) in enumerate(zip(self.zones, self.following(), strict=True)):
            ending = modes[first_goal[stage] : first_goal[stage + 1]]
            ending["weight"], ending["others_weight"] = zone.weights, zone.others_weights
            ending["ends_from"] = np.arange(first_goal[stage], first_goal[stage + 1])
            ending["ends_to"] = ending["ends_from"] + 1
            # Each step of dwelling leads to the next, on any of the zone's cells.
            for dwelling in range(first_dwell[stage], first_dwell[stage + 1]):
                ending["first_draw"], ending["last_draw"] = len(draws), len(draws) + 1
                draws.append((1, dwelling, dwelling + 1, 1))
                ending = modes[dwelling : dwelling + 1]
                ending["ends_from"], ending["ends_to"] = first_goal[stage], first_goal[stage + 1]
            ending["first_draw"] = len(draws)
            for k in np.flatnonzero(shares):
                draws.append((shares[k], first_goal[k], first_goal[k + 1], self.zones[k].weights.sum()))
            ending["last_draw"] = len(draws)
        return ModeChain(modes, np.array(draws, dtype=DRAW))

    def count_transitions(self, moving: Moving) -> int:
        total = 0
        for zone, shares in zip(self.zones, self.following(), strict=True):
            arriving = moving.arriving[zone.cells]
            on_the_way = moving.leaving.sum() - moving.leaving[zone.cells]
            held = len(STEPS) * (len(zone.cells) + zone.dwell * len(moving.leaving))
            drawing = len(STEPS) + (0 if zone.dwell else arriving)
            n_drawn = sum(_count_open(self.zones[k], zone.cells) for k in np.flatnonzero(shares))
            total += held + int(np.sum(on_the_way + drawing * (n_drawn - 1)))
        return total


Modes = Errands | Calls | Orders


def chain_of(modes: Modes | None) -> ModeChain:
    """An agent without modes has one that never ends."""
    return ModeChain(_blank_modes(np.array([NO_GOAL])), np.empty(0, dtype=DRAW)) if modes is None else modes.chain()


def _following(n_stages: int, order: str) -> Floats:
    """Return the chance that each stop or zone is followed by each."""
    same = np.eye(n_stages)
    return np.roll(same, 1, axis=1) if order == "cycle" or n_stages == 1 else (1 - same) / (n_stages - 1)


def _blank_modes(goals: Ints) -> NDArray[Any]:
    modes = np.zeros(len(goals), dtype=MODE)
    modes["goal"] = goals
    modes["weight"] = modes["others_weight"] = 1
    modes["event"] = -1
    return modes


def _markov_chain(goals: Ints, chances: Floats) -> ModeChain:
    """Return a chain with a draw of one mode for each chance that is not 0."""
    modes = _blank_modes(goals)
    ends = offsets(np.count_nonzero(chances, axis=1))
    modes["first_draw"], modes["last_draw"] = ends[:-1], ends[1:]
    origin, target = np.nonzero(chances)
    draws = np.ones(len(target), dtype=DRAW)
    draws["share"], draws["first_mode"], draws["last_mode"] = chances[origin, target], target, target + 1
    return ModeChain(modes, draws)


def _count_open(zone: Zone, cells: Ints) -> Ints:
    return len(zone.cells) - np.isin(cells, zone.cells) * (len(zone.cells) > 1)
