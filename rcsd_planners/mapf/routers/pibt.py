"""One step of PIBT, priority inheritance with backtracking (Okumura, Machida, Défago and Tamura, IJCAI 2019).

Robots choose cells in order of priority. One that stands on a chosen cell inherits that priority, and chooses next.
If it cannot leave, the first backtracks to its next candidate.
"""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Ints
from rcsd_envs.compilation import compiled, subroutine

_NOBODY = -1


class _Step(NamedTuple):
    """By robot: its cell, its candidate cells in order of preference, how many it has tried, and its choice.

    By cell: who stands there, and who has claimed it. `leader` joins the robots that had to agree into groups.
    """

    cell: Ints
    candidates: Ints
    n_tried: Ints
    target: Ints
    leader: Ints
    occupant: Ints
    claimant: Ints


@compiled
def pibt_step(n_cells: int, cell: Ints, candidates: Ints, order: Ints) -> tuple[Ints, Ints]:
    """Return each robot's next cell, with no vertex or edge collision, and the size of each robot's group.

    `candidates` is (robots, choices), and `order` lists the robots from the highest priority down.
    """
    n_robots = len(cell)
    step = _Step(
        cell,
        candidates,
        np.zeros(n_robots, np.int64),
        np.full(n_robots, _NOBODY),
        np.arange(n_robots),
        np.full(n_cells, _NOBODY),
        np.full(n_cells, _NOBODY),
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
    group_size = np.empty(n_robots, np.int64)
    for robot in range(n_robots):
        group_size[robot] = sizes[_leader_of(step.leader, robot)]
    return step.target, group_size


@subroutine
def _push_from(step: _Step, first: int, chain: Ints) -> None:
    """Let a robot choose. `chain` holds it and those that it pushes, each waiting for the next."""
    chain[0] = first
    depth = 0
    while depth >= 0:
        robot = chain[depth]
        if step.n_tried[robot] == step.candidates.shape[1]:  # It must stay, so whoever pushed it backtracks.
            _claim(step, robot, step.cell[robot])
            depth -= 1
            continue
        candidate = step.candidates[robot, step.n_tried[robot]]
        step.n_tried[robot] += 1
        if step.claimant[candidate] != _NOBODY:  # a vertex collision
            _join(step.leader, robot, step.claimant[candidate])
            continue
        other = step.occupant[candidate] if candidate != step.cell[robot] else _NOBODY
        if other != _NOBODY:
            _join(step.leader, robot, other)
            if step.target[other] == step.cell[robot]:  # an edge collision
                continue
        _claim(step, robot, candidate)
        if other == _NOBODY or step.target[other] != _NOBODY:  # The cell is or will be empty, so the whole chain moves.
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
