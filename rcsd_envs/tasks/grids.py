"""Random fleets on generated grids and on users' maps. The order of the draws is part of each task's definition."""

import inspect
import os
from typing import Any

import numpy as np

from rcsd_envs.arrays import Bools, Ints
from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.maps import read_map
from rcsd_envs.formats.scenarios import read_scenario
from rcsd_envs.limits import MemorySetting
from rcsd_envs.model.factored_mdp import FactoredMDP, require_agent_limit
from rcsd_envs.model.scenes import NO_CELLS, Scene, free_cells
from rcsd_envs.tasks.defaults import usually
from rcsd_envs.tasks.draws import (
    MOVE_COST,
    SLIP,
    Choices,
    Interval,
    as_choices,
    as_interval,
    connected_floor,
    distinct_cells,
    log_uniform,
)
from rcsd_envs.tasks.grid_parts import GridAgent, GridRule
from rcsd_envs.tasks.grid_world import grid_model, states_near
from rcsd_envs.validation import whole_number

_SPEEDS = (1, 2)
_SITE_REWARD = (0.1, 0.6)
_ENVELOPE = (0.1, 1.0)


def _generated_task(summary: str, agents: int, side: int, walls: Interval, reach: Choices) -> Any:
    def task(
        instance_seed: int = 0,
        n_agents: int = agents,
        width: int = side,
        height: int = side,
        obstacles: Interval = walls,
        n_sites: int = 4,
        ranges: Choices = reach,
        speeds: Choices = _SPEEDS,
        slip: Interval = SLIP,
        site_reward: Interval = _SITE_REWARD,
        move_cost: Interval = MOVE_COST,
        envelope: Interval = _ENVELOPE,
        gamma: float = 0.85,
        memory_limit: MemorySetting = None,
    ) -> FactoredMDP:
        rng = np.random.Generator(np.random.PCG64(instance_seed))
        free = connected_floor(rng, whole_number("height", height, 1), whole_number("width", width, 1), obstacles)
        starts, sites = _place(rng, free, whole_number("n_agents", n_agents, 1), n_sites, NO_CELLS, NO_CELLS)
        scene = Scene(free, sites, NO_CELLS)
        members, rules = _populate(rng, scene, starts, ranges, speeds, slip, site_reward, move_cost, envelope)
        return grid_model(scene, members, rules, gamma, memory_limit)

    task.__doc__ = summary
    return task


grid_small = _generated_task("Four agents on a 3x3 grid with one obstacle.", 4, 3, 1 / 9, (0, 1))
grid_large = _generated_task("Any number of agents on a 7x7 grid with obstacles.", 8, 7, (0.10, 0.22), (0, 1, 2))


@usually(map_file=inspect.Parameter.empty, n_agents=8, n_sites=4)
def user_map(
    instance_seed: int = 0,
    map_file: str | os.PathLike[str] | None = None,
    scenario_file: str | os.PathLike[str] | None = None,
    n_agents: int | None = None,
    n_sites: int | None = None,
    ranges: Choices = (0, 1, 2),
    speeds: Choices = _SPEEDS,
    slip: Interval = SLIP,
    site_reward: Interval = _SITE_REWARD,
    move_cost: Interval = MOVE_COST,
    envelope: Interval = _ENVELOPE,
    gamma: float = 0.95,
    encoding: str | None = None,
    map_name: str | None = None,
    cell_size: float | None = None,
    memory_limit: MemorySetting = None,
) -> FactoredMDP:
    """A random fleet on your MovingAI, POGEMA or ROS map, with starts and sites from a scenario if given."""
    if map_file is None:
        raise RcsdError("the task 'map' needs a map_file (--map-file)")
    floor = read_map(map_file, encoding, map_name=map_name, cell_size=cell_size, memory_limit=memory_limit)
    lettered = 0 if scenario_file else len(floor.starts)
    count = whole_number("n_agents", (lettered or 8) if n_agents is None else n_agents, 1)
    n_sites = whole_number("n_sites", max(4, count // 5) if n_sites is None else n_sites, 1)
    starts, goals = floor.starts, floor.goals
    if scenario_file:
        starts, goals = read_scenario(scenario_file, floor, count, n_sites, encoding)
    if 0 < len(starts) < count:
        raise RcsdError(f"{map_file}: there are starts for {len(starts)} agents, not for {count}")
    rng = np.random.Generator(np.random.PCG64(instance_seed))
    starts, sites = _place(rng, floor.free, count, n_sites, starts, goals)
    scene = Scene(floor.free, sites, NO_CELLS, default_observation="coordinates", placement=floor.placement)
    members, rules = _populate(rng, scene, starts, ranges, speeds, slip, site_reward, move_cost, envelope)
    return grid_model(scene, members, rules, gamma, memory_limit)


def _place(
    rng: np.random.Generator, free: Bools, n_agents: int, n_sites: int, starts: Ints, goals: Ints
) -> tuple[Ints, Ints]:
    """Return starts and distinct sites: the given ones first, then drawn ones."""
    cells = free_cells(free)
    require_agent_limit(n_agents)
    if whole_number("n_sites", n_sites, 1) > len(cells):
        raise RcsdError(f"{n_sites} sites do not fit on {len(cells)} free cells; lower n_sites")
    if not len(starts):
        starts = distinct_cells(rng, cells, n_agents)
    candidates = np.concatenate([goals, rng.permutation(cells)[:n_sites]])
    sites = list(dict.fromkeys(map(tuple, candidates.tolist())))
    return starts[:n_agents], np.array(sites[:n_sites])


def _populate(
    rng: np.random.Generator,
    scene: Scene,
    starts: Ints,
    ranges: Choices,
    speeds: Choices,
    slip: Interval,
    site_reward: Interval,
    move_cost: Interval,
    envelope: Interval,
) -> tuple[list[GridAgent], list[GridRule]]:
    n, n_sites = len(starts), len(scene.sites)
    first, second = np.triu_indices(n, 1)
    paces = rng.choice(as_choices("speeds", speeds), n)
    slips = rng.uniform(*as_interval("slip", slip, 0, 1), n)
    site_rewards = rng.uniform(*as_interval("site_reward", site_reward), (n, n_sites))
    move_costs = rng.uniform(*as_interval("move_cost", move_cost), n)
    reaches = rng.choice(as_choices("ranges", ranges), len(first))
    venues = rng.integers(0, n_sites, len(first))
    values = log_uniform(rng, "envelope", envelope, (2, len(first)))

    members = [
        GridAgent(f"agent_{i}", tuple(starts[i]), int(paces[i]), slips[i], move_costs[i], site_rewards[i])
        for i in range(n)
    ]
    cells, rules = free_cells(scene.free), []
    for reach, venue in sorted(set(zip(reaches.tolist(), venues.tolist(), strict=True))):
        alike = (reaches == reach) & (venues == venue)
        ends = np.array([first[alike], second[alike]])
        region = states_near(cells, scene.sites[venue], min(reach, 1))
        rules.append(GridRule(ends.ravel(), ends[::-1].ravel(), values[:, alike].ravel(), reach, region))
    return members, rules
