"""Tasks whose agents keep moving for ever, so that communication between them is worth something.

The order of the draws is part of each task's definition.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.errors import RcsdError, unknown_name, warn_of_no_effect
from rcsd_envs.formats.grid_maps import GridMap
from rcsd_envs.formats.maps import read_map
from rcsd_envs.formats.scenarios import read_scenario
from rcsd_envs.formats.text import FilePath
from rcsd_envs.limits import MemorySetting
from rcsd_envs.model.factored_mdp import FactoredMDP, require_agent_limit
from rcsd_envs.model.modes import Calls, Errands, Modes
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
from rcsd_envs.tasks.grid_world import grid_model
from rcsd_envs.validation import real_number, whole_number, without_none

_ORDERS = ("cycle", "random")
_ERRANDS = {"n_agents": 3, "width": 3, "height": 3, "n_stops": 3}
_CALLS = {"n_agents": 4, "width": 3, "height": 1, "obstacles": 0}
_MOST_CALL_SITES = 4  # by default; an agent's states grow with its sites


@usually(**_ERRANDS)
def errands(
    instance_seed: int = 0,
    n_agents: int | None = None,
    width: int | None = None,
    height: int | None = None,
    obstacles: Interval | None = None,
    n_stops: int | None = None,
    errand_order: str = "random",
    errand_reward: float = 1.0,
    penalty: Interval = (0.5, 1.5),
    ranges: Choices = 0,
    speeds: Choices = 1,
    slip: Interval = SLIP,
    move_cost: Interval = MOVE_COST,
    gamma: float = 0.95,
    map_file: FilePath | None = None,
    scenario_file: FilePath | None = None,
    map_name: str | None = None,
    cell_size: float | None = None,
    encoding: str | None = None,
    head_on_penalty: Interval = 0,
    memory_limit: MemorySetting = None,
) -> FactoredMDP:
    """Three agents run errands on a ring of eight cells, and lose reward when they meet."""
    if errand_order not in _ORDERS:
        raise RcsdError(unknown_name("errand_order", errand_order, _ORDERS))
    rng = np.random.Generator(np.random.PCG64(instance_seed))
    drawing = {"width": width, "height": height, "obstacles": obstacles}
    floor = _given_floor(map_file, scenario_file, map_name, cell_size, encoding, drawing, memory_limit)
    floor = floor or _drawn_floor(rng, _ERRANDS | without_none(drawing))
    count = _count(n_agents, _ERRANDS["n_agents"], floor, scenario_file)
    cells = free_cells(floor.free)
    starts, goals = (
        read_scenario(scenario_file, floor, count, 0, encoding) if scenario_file else (floor.starts, floor.goals)
    )
    if len(starts):
        if n_stops not in (None, 2):
            source = "the scenario" if scenario_file else "the map's letters"
            raise RcsdError(f"each agent shuttles between the start and the goal from {source}, so omit n_stops")
        stops = np.stack([goals, starts], axis=1)[:count]
    else:
        n_stops = whole_number("n_stops", _ERRANDS["n_stops"] if n_stops is None else n_stops, 2)
        if n_stops > len(cells):
            raise RcsdError(f"{n_stops} stops do not fit on {len(cells)} free cells; lower n_stops")
        starts = distinct_cells(rng, cells, count)
        stops = np.array([distinct_cells(rng, cells, n_stops) for _ in range(count)])
    sites = np.unique(stops.reshape(-1, 2), axis=0)
    reward = real_number("errand_reward", errand_reward)
    scene = _scene(floor, sites, map_file)
    stop_cells = scene.cell_numbers(stops.reshape(-1, 2)).reshape(count, -1)
    modes = [Errands(tuple(route), reward, errand_order) for route in stop_cells.tolist()]
    members = _members(rng, starts, modes, np.zeros((count, len(sites))), speeds, slip, move_cost)
    values = -rng.uniform(*as_interval("penalty", penalty), (count, count))
    rules = _rules(rng, values, ranges, len(cells), on_call=False)
    head_on = -rng.uniform(*as_interval("head_on_penalty", head_on_penalty), count * (count - 1))
    if head_on.any():
        earners, partners = np.nonzero(~np.eye(count, dtype=bool))
        rules.append(GridRule(earners, partners, head_on, 1, np.arange(len(cells)), head_on=True))
    return grid_model(scene, members, rules, gamma, memory_limit)


@usually(**_CALLS, n_sites=3)
def calls(
    instance_seed: int = 0,
    n_agents: int | None = None,
    width: int | None = None,
    height: int | None = None,
    obstacles: Interval | None = None,
    n_sites: int | None = None,
    call_rate: Interval = (0.03, 0.08),
    call_end: Interval = (0.08, 0.16),
    home_reward: Interval = (0, 0.15),
    envelope: Interval = (0.2, 1),
    ranges: Choices = 0,
    speeds: Choices = 1,
    slip: Interval = SLIP,
    move_cost: Interval = MOVE_COST,
    gamma: float = 0.95,
    map_file: FilePath | None = None,
    scenario_file: FilePath | None = None,
    map_name: str | None = None,
    cell_size: float | None = None,
    encoding: str | None = None,
    memory_limit: MemorySetting = None,
) -> FactoredMDP:
    """Four agents in a row of three sites get calls, which pay only while another agent is there to help."""
    rng = np.random.Generator(np.random.PCG64(instance_seed))
    drawing = {"width": width, "height": height, "obstacles": obstacles}
    floor = _given_floor(map_file, scenario_file, map_name, cell_size, encoding, drawing, memory_limit)
    floor = floor or _drawn_floor(rng, _CALLS | without_none(drawing))
    count = _count(n_agents, _CALLS["n_agents"], floor, scenario_file)
    cells = free_cells(floor.free)
    n_sites = _n_sites(n_sites, len(cells))
    starts, goals = (
        read_scenario(scenario_file, floor, count, n_sites, encoding) if scenario_file else (floor.starts, floor.goals)
    )
    sites = _call_sites(rng, cells, goals, n_sites)
    scene = _scene(floor, sites, map_file)
    homes, at_home, modes = _callers(rng, count, scene, home_reward, call_rate, call_end)
    members = _members(rng, starts if len(starts) else sites[homes], modes, at_home, speeds, slip, move_cost)
    values = log_uniform(rng, "envelope", envelope, (count, count))
    rules = _rules(rng, values, ranges, len(cells), on_call=True)
    return grid_model(scene, members, rules, gamma, memory_limit)


@usually(n_sites=3)
def crews(
    instance_seed: int = 0,
    n_agents: int = 16,
    crew_size: int = 2,
    outside: float = 0.0,
    width: int = 3,
    height: int = 1,
    obstacles: Interval = 0,
    n_sites: int | None = None,
    call_rate: Interval = (0.03, 0.08),
    call_end: Interval = (0.08, 0.16),
    home_reward: Interval = (0, 0.1),
    envelope: Interval = (0.6, 2),
    ranges: Choices = 0,
    speeds: Choices = 1,
    slip: Interval = SLIP,
    move_cost: Interval = MOVE_COST,
    gamma: float = 0.95,
    memory_limit: MemorySetting = None,
) -> FactoredMDP:
    """Sixteen agents get calls, which pay only for help from their own crew. No observation reveals the crews."""
    rng = np.random.Generator(np.random.PCG64(instance_seed))
    floor = _drawn_floor(rng, {"width": width, "height": height, "obstacles": obstacles})
    count, cells = _count(n_agents, 16, floor, None), free_cells(floor.free)
    crew_size, outside = whole_number("crew_size", crew_size, 1), real_number("outside", outside, 0)
    sites = _call_sites(rng, cells, NO_CELLS, _n_sites(n_sites, len(cells)))
    scene = _scene(floor, sites, None)
    homes, at_home, modes = _callers(rng, count, scene, home_reward, call_rate, call_end)
    members = _members(rng, sites[homes], modes, at_home, speeds, slip, move_cost)

    hidden = np.split(rng.permutation(count), range(crew_size, count, crew_size))
    values = np.zeros((count, count))
    for crew, following in zip(hidden, [*hidden[1:], hidden[0]], strict=True):
        values[crew, np.resize(following, len(crew))] = outside
        values[np.ix_(crew, crew)] = log_uniform(rng, "envelope", envelope, (len(crew), len(crew)))
    rules = _rules(rng, values, ranges, len(cells), on_call=True)
    return grid_model(scene, members, rules, gamma, memory_limit)


def _n_sites(given: int | None, n_cells: int) -> int:
    n_sites = whole_number("n_sites", min(n_cells, _MOST_CALL_SITES) if given is None else given, 1)
    if n_sites > n_cells:
        raise RcsdError(f"{n_sites} sites do not fit on {n_cells} free cells; lower n_sites")
    return n_sites


def _call_sites(rng: np.random.Generator, cells: Ints, goals: Ints, n_sites: int) -> Ints:
    """A map's or a scenario's goals come first, and the other sites are drawn."""
    candidates = map(tuple, np.concatenate([goals, distinct_cells(rng, cells, n_sites)]).tolist())
    return np.array(sorted(list(dict.fromkeys(candidates))[:n_sites]))


def _callers(
    rng: np.random.Generator, count: int, scene: Scene, home_reward: Interval, call_rate: Interval, call_end: Interval
) -> tuple[Ints, Floats, list[Calls]]:
    """Return each agent's home site, its reward on each site, and its calls."""
    sites = tuple(scene.cell_numbers(scene.sites).tolist())
    homes = rng.integers(0, len(sites), count)
    at_home = np.eye(len(sites))[homes] * rng.uniform(*as_interval("home_reward", home_reward), (count, 1))
    rates, ends = (
        rng.uniform(*as_interval(*named, 0, 1), count) for named in (("call_rate", call_rate), ("call_end", call_end))
    )
    return homes, at_home, [Calls(sites, rate, end) for rate, end in zip(rates, ends, strict=True)]


def _given_floor(
    map_file: FilePath | None,
    scenario_file: FilePath | None,
    map_name: str | None,
    cell_size: float | None,
    encoding: str | None,
    drawing: dict[str, Any],
    memory_limit: MemorySetting,
) -> GridMap | None:
    """Read the map, if there is one. The parameters for reading a floor exclude those for drawing one."""
    if map_file is not None:
        if unused := without_none(drawing):
            raise RcsdError(f"the map_file gives the floor, so omit {' and '.join(unused)}")
        return read_map(map_file, encoding, map_name=map_name, cell_size=cell_size, memory_limit=memory_limit)
    if unused := without_none({"scenario_file": scenario_file, "map_name": map_name, "cell_size": cell_size}):
        raise RcsdError(f"{' and '.join(unused)} cannot be used without a map_file (--map-file)")
    if encoding is not None:
        warn_of_no_effect("encoding", "no file is read")
    return None


def _drawn_floor(rng: np.random.Generator, drawing: dict[str, Any]) -> GridMap:
    """With no share of obstacles, each cell whose x and y are both odd is a pillar: on 3x3, the centre."""
    height, width = (whole_number(side, drawing[side], 1) for side in ("height", "width"))
    free = connected_floor(rng, height, width, drawing.get("obstacles", 0))
    if "obstacles" not in drawing:
        free[1:-1:2, 1:-1:2] = False
    return GridMap("", free, NO_CELLS, NO_CELLS)


def _count(n_agents: int | None, default: int, floor: GridMap, scenario_file: FilePath | None) -> int:
    lettered = 0 if scenario_file else len(floor.starts)
    count = whole_number("n_agents", (lettered or default) if n_agents is None else n_agents, 1)
    if 0 < lettered < count:
        raise RcsdError(f"{floor.name}: there are starts for {lettered} agents, not for {count}")
    require_agent_limit(count)
    return count


def _scene(floor: GridMap, sites: Ints, map_file: FilePath | None) -> Scene:
    observation = "one_hot" if map_file is None else "coordinates"
    return Scene(floor.free, sites, NO_CELLS, observation, placement=floor.placement)


def _members(
    rng: np.random.Generator,
    starts: Ints,
    modes: Sequence[Modes],
    site_rewards: Floats,
    speeds: Choices,
    slip: Interval,
    move_cost: Interval,
) -> list[GridAgent]:
    n = len(modes)
    paces = rng.choice(as_choices("speeds", speeds), n)
    slips = rng.uniform(*as_interval("slip", slip, 0, 1), n)
    costs = rng.uniform(*as_interval("move_cost", move_cost), n)
    return [
        GridAgent(f"agent_{i}", tuple(starts[i]), int(paces[i]), slips[i], costs[i], site_rewards[i], modes[i])
        for i in range(n)
    ]


def _rules(rng: np.random.Generator, values: Floats, ranges: Choices, n_cells: int, *, on_call: bool) -> list[GridRule]:
    """Give each ordered pair its entry of `values`, anywhere on the floor."""
    upper = np.triu(rng.choice(as_choices("ranges", ranges), values.shape), 1)
    reaches, rules = upper + upper.T - np.eye(len(values), dtype=int), []
    for reach in np.unique(reaches[reaches >= 0]).tolist():
        earners, partners = np.nonzero(reaches == reach)
        rules.append(GridRule(earners, partners, values[earners, partners], reach, np.arange(n_cells), on_call))
    return rules
