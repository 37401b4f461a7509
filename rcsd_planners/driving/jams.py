"""Robots that hold each other up to the end of an episode."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from rcsd_envs.arrays import Ints
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.bellman.lone_agents import values_alone
from rcsd_planners.driving.episodes import Episodes

_PATIENCE = 50  # steps, or half of a shorter run
_SHORTEST_JAM = 10
_HINDERED_SHARE = 0.25
_SAME_PLACE = 2  # cells
_CONFINED = 4  # cells across
_LONG_STALL = 4  # times the patience; a robot that is only pushed far back gets its turn sooner


@dataclass(frozen=True)
class Jam:
    """Robots around a `cell`, [x, y], that have come no nearer to their goals `since` a step."""

    episode: int
    since: int
    robots: tuple[str, ...]
    cell: tuple[int, int]


def find_jams(model: FactoredMDP, record: Episodes, cells: Ints) -> Iterator[Jam]:
    """A robot is stuck if it is often hindered, and gains no ground. A jam is those, and any at rest in their way."""
    hindered = record.blocked | record.gave_way
    steps = hindered.shape[1]
    patience = max(_SHORTEST_JAM, min(_PATIENCE, steps // 2))
    for episode, own in enumerate(hindered):
        suspects = np.flatnonzero(own[-patience:].sum(axis=0) >= _HINDERED_SHARE * patience).tolist()
        since = {robot: _last_progress(model, robot, record.states[episode, :, robot]) for robot in suspects}
        confined = np.ptp(cells[episode, -patience:], axis=0).max(axis=1) <= _CONFINED
        stall = np.where(confined, patience, _LONG_STALL * patience)
        stuck = np.array([robot for robot in suspects if steps - since[robot] >= stall[robot]], dtype=int)
        if not len(stuck):
            continue
        last = cells[episode, -1]
        apart = cdist(last[stuck], last, "cityblock")
        n_jams, jam_of = connected_components(apart[:, stuck] <= _SAME_PLACE)
        at_rest = (cells[episode, -patience:] == last).all(axis=(0, 2))
        for jam in range(n_jams):
            members = stuck[jam_of == jam]
            in_the_way = np.flatnonzero(at_rest & (apart[jam_of == jam] <= 1).any(axis=0))
            x, y = last[members[apart[np.ix_(jam_of == jam, members)].sum(axis=1).argmin()]].tolist()
            robots = tuple(model.names[robot] for robot in np.union1d(members, in_the_way))
            yield Jam(episode, min(since[robot] for robot in members), robots, (x, y))


def _last_progress(model: FactoredMDP, robot: int, states: Ints) -> int:
    """Return the step at which a robot was first as near to its present goal as it has come."""
    agent = model.agents[robot]
    changes = np.flatnonzero(np.diff(states // agent.n_cells))
    began = int(changes[-1]) + 1 if len(changes) else 0
    return began + int(values_alone(agent, model.gamma)[states[began:]].argmax())
