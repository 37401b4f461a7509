"""PIBT's step, and the searches that guide it."""

import numpy as np
import pytest
from scipy.sparse import csgraph

from rcsd_envs import make_model
from rcsd_envs.model.routes import move_graph
from rcsd_planners.mapf.distances import UNREACHABLE, Graph, distances_between
from rcsd_planners.mapf.routers.pibt import pibt_step


def step(cells, candidates, order):
    targets, sizes = pibt_step(20, np.array(cells), np.array(candidates), np.array(order))
    return targets.tolist(), sizes.tolist()


def as_published(cells, candidates, order):
    """The recursion of the paper's algorithm."""
    target = {}

    def pibt(robot, pusher):
        for cell in candidates[robot]:
            if cell in target.values() or (pusher is not None and cell == cells[pusher]):
                continue
            target[robot] = cell
            other = cells.index(cell) if cell in cells else None
            if other is None or other in target or pibt(other, robot):
                return True
        target[robot] = cells[robot]
        return False

    for robot in order:
        if robot not in target:
            pibt(robot, None)
    return [target[robot] for robot in range(len(cells))]


def test_the_higher_priority_gets_a_cell_that_two_want():
    assert step([0, 2], [[1, 0], [1, 2]], [0, 1]) == ([1, 2], [2, 2])
    assert step([0, 2], [[1, 0], [1, 2]], [1, 0]) == ([0, 1], [2, 2])
    assert step([0, 5], [[1, 0], [6, 5]], [1, 0]) == ([1, 6], [1, 1])


def test_a_robot_in_the_way_inherits_the_priority_and_does_not_swap():
    # Robot 2 outranks robot 1 and wants the cell 2, but robot 1 is pushed there first.
    assert step([0, 1, 3], [[1, 0, 0], [0, 1, 2], [2, 3, 3]], [0, 2, 1]) == ([1, 2, 3], [3, 3, 3])


def test_a_robot_backtracks_when_the_other_cannot_leave():
    assert step([1, 2], [[2, 0, 1], [2, 1, 2]], [0, 1]) == ([0, 2], [2, 2])


def test_a_full_ring_turns_at_once():
    assert step([0, 1, 2, 3], [[1, 0], [2, 1], [3, 2], [0, 3]], [0, 1, 2, 3])[0] == [1, 2, 3, 0]


def test_crowds_move_as_in_the_published_recursion():
    beside, rng = make_model("errands", width=5, height=4, obstacles=0.15).scene.neighbours, np.random.default_rng(0)
    for _ in range(300):
        cells = rng.permutation(len(beside))[: rng.integers(2, len(beside) + 1)].tolist()
        candidates, order = rng.permuted(beside[cells], axis=1).tolist(), rng.permutation(len(cells)).tolist()
        targets, _ = step(cells, candidates, order)
        assert targets == as_published(cells, candidates, order)
        moves = {move for move in zip(cells, targets, strict=True) if move[0] != move[1]}
        assert len(set(targets)) == len(cells) and not any(move[::-1] in moves for move in moves)


@pytest.mark.parametrize("dearest", [1, 3, 1e5])
@pytest.mark.parametrize("speed", [1, 2])
def test_distances_are_scipys(dearest, speed):
    successors = make_model("errands", width=12, height=9, obstacles=0.25).scene.successors(speed)
    costs = dearest ** np.random.default_rng(0).random(successors.shape)
    cells, goals = np.indices((len(successors),) * 2).reshape(2, -1)
    expected = csgraph.dijkstra(move_graph(successors, costs).T.tocsr())[goals, cells]
    assert np.array_equal(distances_between(Graph.of(successors, costs), cells, goals), expected.clip(max=UNREACHABLE))
