"""Robots that hold each other up to the end of an episode, and for long after."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.display import listed
from rcsd_envs.errors import first_line
from rcsd_envs.model.routes import move_graph
from rcsd_envs.model.scenes import Scene
from rcsd_planners.mapf.episodes import Driver, Episodes
from rcsd_planners.mapf.problem import Problem
from rcsd_planners.mapf.routers.guidance import Guidance

_PATIENCE = 50  # steps, or half of a shorter run
_SHORTEST_JAM = 10
_HINDERED_SHARE = 0.25
_SAME_PLACE = 2  # cells
_OVERTIME = 500  # steps past the end, in which a robot that only waits in a queue gets its turn


@dataclass(frozen=True)
class Jam:
    """Robots around a `cell`, [x, y], that have come no nearer to their goals `since` a step."""

    episode: int
    since: int
    robots: tuple[str, ...]
    cell: tuple[int, int]


class _Stall(NamedTuple):
    """The step at which a robot was first as near to its present goal as it has come, and how near that was."""

    since: int
    to_go: float


Stalls = dict[tuple[int, int], _Stall]  # by episode and robot


def find_jams(problem: Problem, record: Episodes, driver: Driver) -> Iterator[Jam]:
    """A robot is stuck if it is often hindered, and gains no ground. A jam is those, and any at rest in their way."""
    hindered, sets_out = record.blocked | record.gave_way, _sets_out(record)
    steps = hindered.shape[1]
    patience = max(_SHORTEST_JAM, min(_PATIENCE, steps // 2))
    is_suspect = hindered[:, -patience:].sum(axis=1) >= _HINDERED_SHARE * patience
    is_suspect &= ~sets_out[:, -patience:].any(axis=1)
    if not is_suspect.any():
        return
    cells = problem.places[record.cells]
    guidance = Guidance(problem, None, 1)
    stalls: Stalls = {}
    for episode, robot in np.argwhere(is_suspect).tolist():
        began = int(np.flatnonzero(np.append(True, sets_out[episode, :, robot]))[-1])
        left = _to_go(guidance, record, episode, robot)[began:]
        if steps - (since := began + int(left.argmin())) >= patience:
            stalls[episode, robot] = _Stall(since, float(left.min()))
    stalls, is_serving = _watch_overtime(problem, driver, guidance, stalls, len(cells))

    for episode in sorted({episode for episode, _ in stalls}):
        stalled = np.array([robot for stalled_in, robot in stalls if stalled_in == episode], dtype=int)
        last, goals = cells[episode, -1], record.goals[episode, -1, stalled]
        stuck = stalled[~_are_queueing(problem, last, stalled, goals, is_serving[episode])]
        if not len(stuck):
            continue
        apart = cdist(last[stuck], last, "cityblock")
        n_jams, jam_of = connected_components(apart[:, stuck] <= _SAME_PLACE)
        at_rest = (cells[episode, -patience:] == last).all(axis=(0, 2))
        for jam in range(n_jams):
            members = stuck[jam_of == jam]
            in_the_way = np.flatnonzero(at_rest & (apart[jam_of == jam] <= 1).any(axis=0))
            x, y = last[members[apart[np.ix_(jam_of == jam, members)].sum(axis=1).argmin()]].tolist()
            robots = tuple(problem.names[robot] for robot in np.union1d(members, in_the_way))
            yield Jam(episode, min(stalls[episode, robot].since for robot in members), robots, (x, y))


def jam_text(scene: Scene, jam: Jam) -> str:
    return f"{listed(jam.robots)} near {scene.place_in_units(jam.cell)} since step {jam.since}"


def warn_of_goals_behind_pinned(problem: Problem) -> None:
    """A robot that is sent to such a goal makes no stop ever after."""
    if not problem.is_pinned.any():
        return
    _, piece = connected_components(move_graph(problem.moves_at(1, solid=True)), connection="strong")
    for robot in np.flatnonzero(problem.has_zones & ~problem.is_pinned):
        goals = problem.kinds[problem.kind_of[robot]].goals
        if len(lost := goals[(goals >= 0) & (piece[goals] != piece[problem.start.cell[robot]])]):
            places = listed(map(problem.floor.place_in_units, problem.places[np.unique(lost)]))
            name = problem.names[robot]
            warnings.warn(f"pinned robots keep {name!r} from {places}; once sent there, it is idle", stacklevel=3)
            return


def _watch_overtime(
    problem: Problem, driver: Driver, guidance: Guidance, stalls: Stalls, n_episodes: int
) -> tuple[Stalls, Bools]:
    """Drive on. Return the stalls that last, and by episode and cell whether a robot was served there meanwhile."""
    is_serving = np.zeros((n_episodes, problem.n_nodes), dtype=bool)
    for _ in range(_OVERTIME // _PATIENCE):
        if not stalls:
            break
        try:
            later = driver.drive(_PATIENCE, "watching a jam")
        except Exception as error:  # The run itself is whole, and a router need not be made for more.
            cause = f"the robots could not be driven past the run's end ({first_line(error)})"
            warnings.warn(f"{cause}, so a jam that is reported may be a queue that would clear", stacklevel=4)
            break
        served_on = later.served_on()
        episodes, t, served = np.nonzero(later.being_served(problem))
        is_serving[episodes, served_on[episodes, t, served]] = True
        is_free = np.asarray(_sets_out(later).any(axis=1))
        stalls = {
            who: stall
            for who, stall in stalls.items()
            if not is_free[who] and _to_go(guidance, later, *who).min() >= stall.to_go
        }
    return stalls, is_serving


def _to_go(guidance: Guidance, record: Episodes, episode: int, robot: int) -> Floats:
    """Return how far a robot was from its last goal at each step."""
    return guidance.to_go(robot, record.goals[episode, -1, robot])[record.cells[episode, :, robot]]


def _are_queueing(problem: Problem, places: Ints, robots: Ints, goals: Ints, is_serving: Bools) -> Bools:
    """Say which robots stand in a crowd that reaches their goal, while that goal serves others."""
    everything = np.vstack([places, problem.places[goals]])
    _, crowd = connected_components(cdist(everything, everything, "cityblock") <= _SAME_PLACE)
    return (goals >= 0) & is_serving[goals] & (crowd[robots] == crowd[len(places) :])


def _sets_out(record: Episodes) -> Bools:
    """A robot sets out anew when its goal changes, and whenever it has no wish to move."""
    return (record.modes[:, 1:] != record.modes[:, :-1]) | record.rested
