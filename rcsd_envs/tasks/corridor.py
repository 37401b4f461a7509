"""The paper's Meeting-Port Corridor: five agents, seven cells, and a port where each pair is paid for waiting."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.arrays import Ints
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.factored_mdp import FactoredMDP, assemble
from rcsd_envs.model.rules import PairRule, PairRules
from rcsd_envs.model.scenes import Scene
from rcsd_envs.model.tables import Tables

_CELLS = np.arange(7)
_MOVES = np.array([-1, 0, 1])
_WAIT = 1
_FIRST, _SECOND = np.triu_indices(5, 1)


def corridor(instance_seed: int = 0, gamma: float = 0.85) -> FactoredMDP:
    """Five agents in a corridor, where each pair has a meeting place midway between their homes."""
    homes = np.array([0, 1, 3, 5, 6])

    def midpoints(rng: np.random.Generator) -> Ints:
        return (homes[_FIRST] + homes[_SECOND] + rng.integers(0, 2, 10)) // 2

    return _build(instance_seed, gamma, homes, (0.45, 1.35), midpoints)


def corridor_control(instance_seed: int = 0, gamma: float = 0.85) -> FactoredMDP:
    """The corridor with one shared home and shuffled meeting places, which the certificate cannot see."""
    ports = np.array([0, 0, 1, 1, 1, 5, 5, 5, 6, 6])
    return _build(instance_seed, gamma, np.full(5, 3), (0.78, 0.82), lambda rng: rng.permutation(ports))


def _build(
    seed: int,
    gamma: float,
    homes: Ints,
    envelope: tuple[float, float],
    draw_ports: Callable[[np.random.Generator], Ints],
) -> FactoredMDP:
    # The order of the draws is part of the task's definition.
    rng = np.random.Generator(np.random.PCG64(seed))
    away_costs = rng.uniform(0.025, 0.050, 5)
    left_costs = rng.uniform(0.006, 0.014, 5)
    right_costs = rng.uniform(0.006, 0.014, 5)
    each_way = rng.uniform(*envelope, 10) / 2
    ports = draw_ports(rng)

    successors = np.clip(_CELLS[:, None] + _MOVES, 0, _CELLS[-1]).ravel()
    kernel = csr_array((np.ones(successors.size), successors, np.arange(successors.size + 1)))
    agents = []
    positions = _CELLS[:, None].astype(float)
    events = np.arange(successors.size)
    for i, home in enumerate(homes):
        reward = -away_costs[i] * np.abs(_CELLS - home)[:, None] - np.array([left_costs[i], 0, right_costs[i]])
        agents.append(Agent(f"agent_{i}", int(home), Tables(kernel, reward, positions, events, by_action=True)))
    ends, meetings = np.array([_FIRST, _SECOND]), []
    for port in np.unique(ports):
        waiting, theirs = np.array([port * len(_MOVES) + _WAIT]), ports == port
        meetings.append(PairRule(waiting, waiting, np.ones(1), ends[:, theirs], ends[::-1, theirs], each_way[theirs]))
    port_cells = np.array([(x, 0) for x in np.unique(ports)])
    scene = Scene(np.ones((1, len(_CELLS)), dtype=bool), sites=np.empty((0, 2), dtype=int), ports=port_cells)
    return assemble(agents, PairRules.of(len(events), meetings), gamma, "manhattan", speeds=1, ranges=0, scene=scene)
