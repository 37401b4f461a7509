"""Floors of real size, from the file to the ceiling with default settings, by both routers."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import rcsd_envs
import rcsd_planners as rp
from benchmarks.measuring import WAREHOUSE, Row, in_fresh_process
from rcsd_envs.arrays import Bools


class Case(NamedTuple):
    label: str
    task: str | Path
    parameters: dict[str, Any]
    episodes: int = 4


def rows(maps: Path | None) -> Iterator[Row]:
    yield "Floor", "Cells", "Goals", "Robots", "`pibt`", "`lanes`", "Ceiling", "File to ceiling"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "open.map").write_text(_drawing(np.ones((48, 48), dtype=bool)))
        cases = [
            Case("Open, 48 x 48", "orders", {"map_file": folder / "open.map", "n_agents": 200}),
            Case("A store, 100 x 60", _store(folder), {"n_agents": 300}),
            Case("A large warehouse, one episode", _large_warehouse(folder), {"n_agents": 2000}, episodes=1),
        ]
        if maps:
            cases.insert(2, Case(f"`{WAREHOUSE}`", "orders", {"map_file": maps / f"{WAREHOUSE}.map", "n_agents": 1000}))
        in_fresh_process(_drive, Case("", "orders", {}), "lanes")  # Compile.
        for case in cases:
            (sizes, lanes, ceiling, seconds), gigabytes = in_fresh_process(_drive, case, "lanes")
            (_, plain, _, _), _ = in_fresh_process(_drive, case, "pibt")
            figures = (f"{figure:.2f}" for figure in (plain, lanes, ceiling))
            yield case.label, *(f"{size:,}" for size in sizes), *figures, f"{seconds:.0f} s, {gigabytes:.2f} GB"


def _drive(case: Case, router: str) -> tuple[tuple[int, ...], float, float, float]:
    warnings.filterwarnings("ignore", "giving way")
    began = time.perf_counter()
    model = rcsd_envs.make_model(case.task, **case.parameters)
    run = rp.simulate(model, episodes=case.episodes, solid=True, router=router)
    ceiling = run.stops_bound()
    sizes = model.agents[0].n_cells, len(model.agents[0].goals), model.n_agents
    return sizes, run.stops_per_step.mean, ceiling, time.perf_counter() - began


def _store(folder: Path) -> Path:
    """Robots go to any cell among the racks, and then to one of three packing stations."""
    y, x = np.indices((60, 100))
    free = ~((y % 3 == 1) & (x >= 5) & (x < 95) & (x % 15 > 0))
    zones = "zones.racks = { from = [5, 0], to = [94, 59] }\nzones.pack.cells = [[0, 10], [0, 30], [0, 50]]"
    return _task(folder / "store.toml", free, zones, ["racks", "pack"])


def _large_warehouse(folder: Path) -> Path:
    """Racks of 10 x 2 cells stand between aisles two cells wide. 5,000 cells beside them are the shelves."""
    y, x = np.indices((170, 338))
    free = ~((y % 4 >= 2) & (x >= 8) & (x < 332) & ((x - 8) % 12 < 10))
    rows, columns = np.nonzero(free[1:-1] & ~(free[:-2] & free[2:]))
    cells = np.random.default_rng(0).permutation(np.column_stack([columns, rows + 1]))[:5000].tolist()
    return _task(folder / "warehouse.toml", free, f"zones.shelves.cells = {cells}", ["shelves"])


def _task(path: Path, free: Bools, zones: str, errands: list[str]) -> Path:
    path.write_text(f'map = """\n{_drawing(free)}"""\n{zones}\nfleet = {{ count = 1, errands = {errands} }}\n')
    return path


def _drawing(free: Bools) -> str:
    return "".join("".join(row) + "\n" for row in np.where(free, ".", "#"))
