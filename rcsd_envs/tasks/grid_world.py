"""The dynamics and rewards that every grid shares. Positions are (x, y), and states count free cells row by row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.limits import require_memory
from rcsd_envs.model.factored_mdp import FactoredMDP, assemble, require_agent_limit
from rcsd_envs.model.parts import Agent, PairTerms, Scene

_STEPS = np.array([(0, 0), (0, -1), (0, 1), (-1, 0), (1, 0)])  # stay, up, down, left, right
_BYTES_PER_AGENT_CELL = 250
_BYTES_PER_TERM = 160  # at the peak, while the terms are sorted and audited


@dataclass(frozen=True)
class GridAgent:
    name: str
    start: tuple[int, int]
    speed: int
    slip: float
    move_cost: float
    site_rewards: Floats


@dataclass(frozen=True)
class PairRule:
    """Each earner gets its value when it and its partner are within `range` and both in `region`, a set of states."""

    earners: Ints
    partners: Ints
    values: Floats
    range: int
    region: Ints


def free_cells(free: Bools) -> Ints:
    """Return the (x, y) of each state."""
    return np.argwhere(free)[:, ::-1]


def states_near(cells: Ints, centre: Any, radius: int) -> Ints:
    """Return the states within a Manhattan distance of a cell."""
    return np.flatnonzero(np.abs(cells - centre).sum(axis=1) <= radius)


def require_room(n_agents: int, n_cells: int, n_terms: int = 0) -> None:
    """Refuse a grid whose tables would not fit."""
    require_agent_limit(n_agents)
    size = n_agents * n_cells * _BYTES_PER_AGENT_CELL + n_terms * _BYTES_PER_TERM
    way_out = "use fewer agents, a smaller map, or shorter ranges and smaller regions"
    require_memory(f"a model of {n_agents:,} agents on {n_cells:,} cells", size, way_out)


def grid_model(scene: Scene, members: Sequence[GridAgent], rules: Sequence[PairRule], gamma: float) -> FactoredMDP:
    """Build the model of some agents on a floor."""
    cells = free_cells(scene.free)
    trees = [KDTree(cells[rule.region]) for rule in rules]
    meetings = (
        len(r.values) * int(tree.count_neighbors(tree, r.range, p=1)) for r, tree in zip(rules, trees, strict=True)
    )
    require_room(len(members), len(cells), sum(meetings))

    state_at = np.full(scene.free.shape, -1)
    state_at[scene.free] = np.arange(len(cells))
    landings = {speed: _landings(state_at, cells, speed) for speed in {member.speed for member in members}}
    positions = np.ascontiguousarray(cells, dtype=float)
    agents = []
    for member in members:
        reward = np.zeros((len(cells), len(_STEPS)))
        reward[state_at[scene.sites[:, 1], scene.sites[:, 0]]] += member.site_rewards[:, None]
        reward[:, 1:] -= member.move_cost
        start = int(state_at[member.start[1], member.start[0]])
        kernel = _kernel(landings[member.speed], member.slip)
        agents.append(Agent(member.name, kernel, reward, positions, start, by_action=False))

    ranges = np.zeros((len(members),) * 2)
    batches = []
    for rule, tree in zip(rules, trees, strict=True):
        close = tree.sparse_distance_matrix(tree, rule.range, p=1, output_type="ndarray")
        here, there = rule.region[close["i"]], rule.region[close["j"]]
        batches.append((rule.earners[:, None], rule.partners[:, None], here, there, rule.values[:, None]))
        ranges[rule.earners, rule.partners] = ranges[rule.partners, rule.earners] = rule.range
    speeds = [member.speed for member in members]
    return assemble(agents, PairTerms.collect(batches), gamma, "manhattan", speeds, ranges, scene=scene)


def _landings(state_at: Ints, cells: Ints, speed: int) -> Ints:
    """Return where each action ends from each state: up to `speed` cells straight on, stopping before a wall."""
    walled = np.pad(state_at, 1, constant_values=-1)
    neighbours = walled[cells[:, 1:] + 1 + _STEPS[:, 1], cells[:, :1] + 1 + _STEPS[:, 0]]
    landing = np.repeat(np.arange(len(cells))[:, None], len(_STEPS), axis=1)
    one_step = np.where(neighbours < 0, landing, neighbours)
    for _ in range(min(speed, max(state_at.shape))):
        landing = np.take_along_axis(one_step, landing, axis=0)
    return landing


def _kernel(landing: Ints, slip: float) -> csr_array:
    rows = np.arange(landing.size, dtype=np.int32)
    origin, target = rows // len(_STEPS), landing.ravel().astype(np.int32)
    moves = target != origin
    chances = np.concatenate([np.where(moves, slip, 1.0), np.where(moves, 1 - slip, 0.0)])
    kernel = csr_array((chances, (np.tile(rows, 2), np.concatenate([origin, target]))), (landing.size, len(landing)))
    kernel.eliminate_zeros()
    return kernel
