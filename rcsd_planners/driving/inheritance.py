"""One step of priority inheritance with backtracking (Okumura, Machida, Défago and Tamura, IJCAI 2019).

Robots choose cells in order of priority. One that stands on a chosen cell chooses next, and if it cannot leave, the
first takes its next choice.
"""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Ints
from rcsd_envs.compilation import compiled, subroutine

_NOBODY = -1


class _Step(NamedTuple):
    """By robot: its cell, its cells in order of preference, how many it has tried, and its choice.

    By cell: who stands there, and who has claimed it. `leader` joins the robots that had to agree into groups.
    """

    cell: Ints
    wishes: Ints
    n_tried: Ints
    target: Ints
    leader: Ints
    occupant: Ints
    claimant: Ints


@compiled
def choose_cells(landing: Ints, cell: Ints, wishes: Ints, order: Ints) -> tuple[Ints, Ints]:
    """Return a cell for each robot, with no two alike and no swap, and the size of each robot's group."""
    n_robots = len(cell)
    step = _Step(
        cell,
        wishes,
        np.zeros(n_robots, np.int64),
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
            _push_from(step, first, chain)

    sizes = np.zeros(n_robots, np.int64)
    for robot in range(n_robots):
        sizes[_leader_of(step.leader, robot)] += 1
    own_size = np.empty(n_robots, np.int64)
    for robot in range(n_robots):
        own_size[robot] = sizes[_leader_of(step.leader, robot)]
    return step.target, own_size


@subroutine
def _push_from(step: _Step, first: int, chain: Ints) -> None:
    """Let a robot choose. `chain` holds it and those that it pushes, each waiting for the next."""
    chain[0] = first
    depth = 0
    while depth >= 0:
        robot = chain[depth]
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
