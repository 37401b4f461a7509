"""Lifelong multi-agent path finding: robots that fetch from any shelf. The order of the draws is part of the task."""

import warnings

import numpy as np

from rcsd_envs.arrays import Bools
from rcsd_envs.display import listed
from rcsd_envs.errors import RcsdError, warn_of_no_effect
from rcsd_envs.formats.grid_maps import GridMap
from rcsd_envs.formats.maps import read_map
from rcsd_envs.formats.text import FilePath
from rcsd_envs.limits import MAX_DWELL, MAX_GENERATED_CELLS, MemorySetting, require_at_most
from rcsd_envs.model.factored_mdp import FactoredMDP, require_agent_limit
from rcsd_envs.model.modes import Orders
from rcsd_envs.model.scenes import NO_CELLS, Scene, Zone, free_cells
from rcsd_envs.tasks.defaults import usually
from rcsd_envs.tasks.grid_parts import GridAgent
from rcsd_envs.tasks.grid_world import grid_model
from rcsd_envs.validation import real_number, whole_number, without_none

_RACKS = {"n_rows": 2, "n_columns": 2, "rack_length": 3}


@usually(**_RACKS)
def orders(
    instance_seed: int = 0,
    n_agents: int = 8,
    n_rows: int | None = None,
    n_columns: int | None = None,
    rack_length: int | None = None,
    dwell: int = 0,
    slip: float = 0.0,
    gamma: float = 0.95,
    map_file: FilePath | None = None,
    map_name: str | None = None,
    cell_size: float | None = None,
    encoding: str | None = None,
    memory_limit: MemorySetting = None,
) -> FactoredMDP:
    """Robots fetch from one shelf after another, in a small warehouse or on your map."""
    racks = without_none({"n_rows": n_rows, "n_columns": n_columns, "rack_length": rack_length})
    reading = without_none({"map_name": map_name, "cell_size": cell_size, "encoding": encoding})
    if unused := reading if map_file is None else racks:
        raise RcsdError(f"{' and '.join(unused)} cannot be used {'without' if map_file is None else 'with'} a map_file")
    if map_file is None:
        floor = _warehouse(**{name: whole_number(name, size, 1) for name, size in (_RACKS | racks).items()})
    else:
        floor = read_map(map_file, memory_limit=memory_limit, **reading)
    require_agent_limit(whole_number("n_agents", n_agents, 1))
    require_at_most("steps of dwell", whole_number("dwell", dwell), MAX_DWELL, "use longer steps")
    may_start, is_goal = _starts_and_goals(floor)
    starts, goals = np.flatnonzero(may_start[floor.free]), np.flatnonzero(is_goal[floor.free])
    if len(starts) < n_agents:
        raise RcsdError(f"{floor.name} has {len(starts):,} cells to start on, which is too few for {n_agents:,} robots")

    rng = np.random.Generator(np.random.PCG64(instance_seed))
    places = free_cells(floor.free)
    sites = places[goals] if (is_goal != may_start).any() else NO_CELLS
    errands = Orders((Zone(goals, np.ones(len(goals)), dwell, "shelves" if len(sites) else "floor"),))
    members = [
        GridAgent(
            name=f"agent_{i}",
            start=tuple(places[cell]),
            speed=1,
            slip=real_number("slip", slip, 0, 1),
            move_cost=0.0,
            site_rewards=np.zeros(len(sites)),
            modes=errands,
            first_mode=errands.first_mode(rng, cell),
        )
        for i, cell in enumerate(rng.permutation(starts)[:n_agents].tolist())
    ]
    scene = Scene(floor.free, sites, NO_CELLS, "local", placement=floor.placement)
    return grid_model(scene, members, [], gamma, memory_limit)


def _warehouse(n_rows: int, n_columns: int, rack_length: int) -> GridMap:
    """Racks stand between aisles two cells wide. The cells along their long sides are the goals."""
    height, width = 2 + 3 * n_rows, 2 + (2 + rack_length) * n_columns
    require_at_most("cells in a generated grid", height * width, MAX_GENERATED_CELLS, "bring a map file instead")
    y, x = np.indices((height, width))
    in_line = x % (2 + rack_length) >= 2
    is_rack = in_line & (y % 3 == 2)
    is_goal = np.roll(is_rack, 1, axis=0) | np.roll(is_rack, -1, axis=0)
    return GridMap("the warehouse", ~is_rack, NO_CELLS, NO_CELLS, no_goals=~is_goal)


def _starts_and_goals(floor: GridMap) -> tuple[Bools, Bools]:
    """Keep to the piece of the floor with the most goals."""
    if len(floor.starts):
        warn_of_no_effect(f"each letter of {floor.name}", "orders are drawn from all the goals")
    may_start, is_goal = (
        floor.free if barred is None else floor.free & ~barred for barred in (floor.no_starts, floor.no_goals)
    )
    if not is_goal.any():
        raise RcsdError(f"{floor.name} has no goal; mark the goals with '$' or '.'")
    pieces = floor.pieces()
    main = pieces == np.bincount(pieces[is_goal]).argmax()
    if len(lost := np.argwhere((may_start | is_goal) & ~main)[:, ::-1].tolist()):
        cells = listed(map(str, lost))
        warnings.warn(f"{floor.name}: no way leads to {cells}, so those cells are no starts or goals", stacklevel=2)
    return may_start & main, is_goal & main
