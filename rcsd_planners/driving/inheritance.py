"""One step of priority inheritance with backtracking (Okumura, Machida, Défago and Tamura, IJCAI 2019).

Robots choose cells in order of priority. One that stands on a chosen cell chooses next, and if it cannot leave, the
first takes its next choice. Pushing can lock in a dead end, so there the pusher backs out and pulls the other after it,
in the manner of Okumura's swap rule (IJCAI 2023).
"""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Ints
from rcsd_envs.compilation import compiled, subroutine

_NOBODY = -1


class _Step(NamedTuple):
    """By robot: its cell, its cells in order of preference, how many it has tried, its choice, and whom it pulls.

    By cell: who stands there, and who has claimed it. `leader` joins the robots that had to agree into groups.
    """

    cell: Ints
    wishes: Ints
    n_tried: Ints
    target: Ints
    pulled: Ints
    leader: Ints
    occupant: Ints
    claimant: Ints


@compiled
def choose_cells(landing: Ints, cell: Ints, wishes: Ints, order: Ints) -> tuple[Ints, Ints]:
    """Return a cell for each robot, with no two alike and no swap, and the size of each robot's group."""
    n_robots = len(cell)
    step = _Step(
        cell,
        wishes.copy(),
        np.zeros(n_robots, np.int64),
        np.full(n_robots, _NOBODY),
        np.full(n_robots, _NOBODY),
        np.arange(n_robots),
        np.full(len(landing), _NOBODY),
        np.full(len(landing), _NOBODY),
    )
    for robot in range(n_robots):
        step.occupant[cell[robot]] = robot
    chain = np.empty(n_robots, np.int64)
    for first in order:
        if step.target[first] == _NOBODY:
            _push_from(step, landing, first, chain)

    sizes = np.zeros(n_robots, np.int64)
    for robot in range(n_robots):
        sizes[_leader_of(step.leader, robot)] += 1
    own_size = np.empty(n_robots, np.int64)
    for robot in range(n_robots):
        own_size[robot] = sizes[_leader_of(step.leader, robot)]
    return step.target, own_size


@subroutine
def _push_from(step: _Step, landing: Ints, first: int, chain: Ints) -> None:
    """Let a robot choose. `chain` holds it and those that it pushes, each waiting for the next."""
    chain[0] = first
    depth = 0
    while depth >= 0:
        robot = chain[depth]
        if step.n_tried[robot] == 0:
            _back_out_of_dead_end(step, landing, robot)
        if step.n_tried[robot] == step.wishes.shape[1]:
            _claim(step, robot, step.cell[robot])
            depth -= 1
            continue
        wish = step.wishes[robot, step.n_tried[robot]]
        step.n_tried[robot] += 1
        if step.claimant[wish] != _NOBODY:
            _join(step.leader, robot, step.claimant[wish])
            continue
        other = step.occupant[wish] if wish != step.cell[robot] else _NOBODY
        if other != _NOBODY:
            _join(step.leader, robot, other)
            if step.target[other] == step.cell[robot]:
                continue
        _claim(step, robot, wish)
        if other == _NOBODY or step.target[other] != _NOBODY:
            break
        depth += 1
        chain[depth] = other
    for link in range(depth + 1):
        robot = chain[link]
        pulled = step.pulled[robot]
        if pulled != _NOBODY and step.target[pulled] == _NOBODY and step.claimant[step.cell[robot]] == _NOBODY:
            _claim(step, pulled, step.cell[robot])


@subroutine
def _back_out_of_dead_end(step: _Step, landing: Ints, robot: int) -> None:
    """If a robot faces one that wants out of a dead end, and there is a junction behind it, make it prefer to leave."""
    here, ahead = step.cell[robot], step.wishes[robot, 0]
    other = step.occupant[ahead]
    if other in (_NOBODY, robot) or step.target[other] != _NOBODY or step.wishes[other, 0] != here:
        return
    if _reaches_junction(landing, here, ahead) or not _reaches_junction(landing, ahead, here):
        return
    step.pulled[robot] = other
    _join(step.leader, robot, other)
    n_ways_out = 0
    for k in range(step.wishes.shape[1]):
        wish = step.wishes[robot, k]
        if wish not in (here, ahead):
            step.wishes[robot, n_ways_out] = wish
            n_ways_out += 1
    for k in range(n_ways_out, step.wishes.shape[1]):
        step.wishes[robot, k] = here


@subroutine
def _reaches_junction(landing: Ints, behind: int, cell: int) -> bool:
    """Walk on along an aisle. A ring with no junction counts as one, since pushing round it never locks."""
    for _ in range(len(landing)):
        n_ways = 0
        onward = cell
        for action in range(landing.shape[1]):
            if landing[cell, action] not in (cell, behind):
                n_ways += 1
                onward = landing[cell, action]
        if n_ways != 1:
            return n_ways > 1
        behind, cell = cell, onward
    return True


@subroutine
def _claim(step: _Step, robot: int, cell: int) -> None:
    step.target[robot] = cell
    step.claimant[cell] = robot


@subroutine
def _join(leader: Ints, one: int, two: int) -> None:
    leader[_leader_of(leader, one)] = _leader_of(leader, two)


@subroutine
def _leader_of(leader: Ints, robot: int) -> int:
    while leader[robot] != robot:
        robot = leader[robot]
    return robot
