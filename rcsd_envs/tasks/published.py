"""Two standard benchmarks of decentralized control. Each has a single instance, whatever the seed."""

from dataclasses import replace

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.scenes import Scene, free_cells

_CHANCE_OF_LOW = np.array([[0, 0.3, 0.5], [0, 0.8, 0.7]])  # by battery, high or low, and action
_RECYCLING_REWARD = np.array(  # by each robot's battery and action
    [
        [0, 2, 0, 0, -0.4, -3],
        [2, 4, 2, 2, 1.2, -1.6],
        [0, 2, 5, 0, -0.4, 0.5],
        [0, 2, 0, 0, -0.4, -3],
        [-0.4, 1.2, -0.4, -0.4, -1.44, -3.88],
        [-3, -1.6, 0.5, -3, -3.88, -3.55],
    ]
)


def recycling(instance_seed: int = 0, gamma: float = 0.9) -> FactoredMDP:
    """The recycling robots of Amato, Bernstein and Zilberstein (UAI 2007)."""
    kernel = np.stack([1 - _CHANCE_OF_LOW, _CHANCE_OF_LOW], axis=2)
    model = _two_alike(kernel, _RECYCLING_REWARD, np.zeros((2, 1)), (0, 0), gamma)
    return replace(model, state_names=("battery high", "battery low"))


def meeting_grid(instance_seed: int = 0, gamma: float = 0.9) -> FactoredMDP:
    """Meeting in a 3x3 grid, of Amato, Dibangoye and Zilberstein (ICAPS 2009)."""
    scene = Scene(np.ones((3, 3), dtype=bool), sites=np.array([(0, 0), (2, 2)]), ports=np.empty((0, 2), dtype=int))
    n_cells, n_actions = scene.neighbours.shape
    outcomes = 0.1 + 0.5 * np.eye(n_actions)  # the chance of each step, given the chosen one
    outcomes[0] = np.eye(n_actions)[0]
    kernel = np.einsum("ab,sbt->sat", outcomes, np.eye(n_cells)[scene.neighbours])

    reward = np.zeros((n_cells, n_actions, n_cells, n_actions))
    for corner in scene.cell_numbers(scene.sites):
        reward[corner, :, corner, :] = 1
    top_right, bottom_left = scene.cell_numbers(np.array([(2, 0), (0, 2)]))
    positions = free_cells(scene.free).astype(float)
    return replace(_two_alike(kernel, reward, positions, (top_right, bottom_left), gamma), scene=scene)


def _two_alike(kernel: Floats, reward: Floats, positions: Floats, start: tuple[int, int], gamma: float) -> FactoredMDP:
    """The pair's reward is symmetric, and each agent gets half."""
    halves = {(0, 1): reward / 2, (1, 0): reward / 2}
    nothing = np.zeros(kernel.shape[:2])
    return FactoredMDP.from_arrays(
        [kernel] * 2, [nothing] * 2, halves, positions=[positions] * 2, start=start, gamma=gamma
    )
