"""The dynamics and rewards that every grid shares. Positions are (x, y), and states count free cells row by row.

An agent's event is its cell, whatever its mode, except on the site of its own call: that is one more event per site.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.limits import require_memory
from rcsd_envs.model.factored_mdp import FactoredMDP, assemble, require_agent_limit
from rcsd_envs.model.parts import Agent, Scene
from rcsd_envs.model.rules import PairRule, PairRules
from rcsd_envs.tasks.modes import Calls, Modes, with_modes

_STEPS = np.array([(0, 0), (0, -1), (0, 1), (-1, 0), (1, 0)])  # stay, up, down, left, right
_BYTES_PER_AGENT_CELL = 250
_BYTES_PER_ENTRY = 160  # of a table or its weights, at the peak, while they are sorted and audited


@dataclass(frozen=True)
class GridAgent:
    name: str
    start: tuple[int, int]
    speed: int
    slip: float
    move_cost: float
    site_rewards: Floats
    modes: Modes | None = None


@dataclass(frozen=True)
class GridRule:
    """Each earner gets its value when it and its partner are within `range` and both in `region`, a set of cells.

    With `on_call`, the earner must also stand on the site of its own call.
    """

    earners: Ints
    partners: Ints
    values: Floats
    range: int
    region: Ints
    on_call: bool = False


def free_cells(free: Bools) -> Ints:
    """Return the (x, y) of each state."""
    return np.argwhere(free)[:, ::-1]


def states_near(cells: Ints, centre: Any, radius: int) -> Ints:
    """Return the states within a Manhattan distance of a cell."""
    return np.flatnonzero(np.abs(cells - centre).sum(axis=1) <= radius)


def require_room(n_agents: int, n_cells: int, n_entries: int = 0) -> None:
    """Refuse a grid whose tables would not fit."""
    require_agent_limit(n_agents)
    size = n_agents * n_cells * _BYTES_PER_AGENT_CELL + n_entries * _BYTES_PER_ENTRY
    way_out = "use fewer agents, a smaller map, or shorter ranges and smaller regions"
    require_memory(f"a model of {n_agents:,} agents on {n_cells:,} cells", size, way_out)


def grid_model(scene: Scene, members: Sequence[GridAgent], rules: Sequence[GridRule], gamma: float) -> FactoredMDP:
    """Build the model of some agents on a floor."""
    cells = free_cells(scene.free)
    state_at = np.full(scene.free.shape, -1, dtype=np.int32)
    state_at[scene.free] = np.arange(len(cells))
    site_cells = state_at[scene.sites[:, 1], scene.sites[:, 0]]
    any_calls = any(isinstance(member.modes, Calls) for member in members)
    event_cells = np.concatenate([np.arange(len(cells)), site_cells[: None if any_calls else 0]])

    alike: dict[tuple[int, bytes, bool], list[GridRule]] = {}
    for rule in rules:
        alike.setdefault((rule.range, rule.region.tobytes(), rule.on_call), []).append(rule)
    regions = [np.flatnonzero(np.isin(event_cells, group[0].region)) for group in alike.values()]
    trees = [KDTree(cells[event_cells[region]]) for region in regions]
    entries = sum(int(tree.count_neighbors(tree, reach, p=1)) for (reach, *_), tree in zip(alike, trees, strict=True))
    extra_states = len(cells) * sum(_mode_size(member.modes) - 1 for member in members)
    require_room(len(members), len(cells), entries + len(members) ** 2 + 2 * extra_states)

    ranges, tables = np.zeros((len(members),) * 2), []
    for ((reach, _, on_call), group), region, tree in zip(alike.items(), regions, trees, strict=True):
        close = tree.sparse_distance_matrix(tree, reach, p=1, output_type="ndarray")
        here, there = region[close["i"]], region[close["j"]]
        earners, partners, values = map(
            np.concatenate, zip(*((r.earners, r.partners, r.values) for r in group), strict=True)
        )
        tables.append(PairRule(here, there, 1.0 * (here >= len(cells) * on_call), earners, partners, values))
        ranges[earners, partners] = ranges[partners, earners] = reach
    agents = _agents(members, cells, state_at, site_cells)
    speeds = [member.speed for member in members]
    return assemble(agents, PairRules.of(len(event_cells), tables), gamma, "manhattan", speeds, ranges, scene=scene)


def _mode_size(modes: Modes | None) -> int:
    """Return how many times larger modes make an agent's tables."""
    return 1 if modes is None else 4 * len(modes.sites) + 1 if isinstance(modes, Calls) else len(modes.sites)


def _agents(members: Sequence[GridAgent], cells: Ints, state_at: Ints, site_cells: Ints) -> list[Agent]:
    landings = {speed: _landings(state_at, cells, speed) for speed in {member.speed for member in members}}
    kernels = {key: _kernel(landings[key[0]], key[1]) for key in {(member.speed, member.slip) for member in members}}
    places, own_cell = np.ascontiguousarray(cells, dtype=float), np.arange(len(cells))
    agents = []
    for member in members:
        reward: Floats = np.zeros((len(cells), len(_STEPS)))
        reward[site_cells] += member.site_rewards[:, None]
        reward[:, 1:] -= member.move_cost
        kernel, positions, events, goals = kernels[member.speed, member.slip], places, own_cell, None
        if member.modes is not None:
            sites = member.modes.goal_sites()
            goals = np.where(sites < 0, -1, site_cells[sites])
            kernel, reward = with_modes(member.modes, goals, kernel, reward)
            positions, events = np.tile(places, (len(goals), 1)), np.tile(own_cell, len(goals))
            if isinstance(member.modes, Calls):
                events[np.arange(1, len(goals)) * len(cells) + goals[1:]] = len(cells) + sites[1:]
        start = int(state_at[member.start[1], member.start[0]])
        agents.append(Agent(member.name, kernel, reward, positions, start, events, by_action=False, goals=goals))
    return agents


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
