"""Lifelong path finding on public floors: `lanes` beside plain PIBT and the best published figures."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import rcsd_envs
import rcsd_planners as rp
from benchmarks.measuring import WAREHOUSE, Row, in_fresh_process

SEEDS = range(100, 108)
# A file, its robots, the steps of an episode, and the best that is published.
CASES = [
    ("pogema-warehouse.txt", 32, 256, "RHCR 1.22"),
    ("pogema-warehouse.txt", 64, 256, "RHCR 2.27"),
    ("pogema-warehouse.txt", 128, 256, "RHCR 3.49"),
    ("pogema-warehouse.txt", 192, 256, "Follower 3.94"),
    ("warehouse-33-36.toml", 400, 1000, "GGO 7.64"),
    ("random-32-32-20.map", 400, 1000, "GGO 7.78"),
    ("maze-32-32-4.map", 400, 1000, "GGO 1.47"),
]


def rows(maps: Path | None) -> Iterator[Row]:
    yield "Floor", "Robots", "Plain PIBT", "Published", "`lanes`", "Ceiling", "Jams", "File to ceiling", "A step"
    if not maps:
        return
    with tempfile.TemporaryDirectory() as folder:
        cases = [(maps / name, n_agents, steps, published) for name, n_agents, steps, published in CASES]
        for path, n_agents, steps, published in [*cases, (_with_shelves(maps, Path(folder)), 1000, 1000, "")]:
            seconds, gigabytes = in_fresh_process(_file_to_ceiling, path, n_agents, steps)
            (plain, *others, step), _ = in_fresh_process(_over_seeds, path, n_agents, steps)
            yield (
                f"`{path.stem}`",
                str(n_agents),
                plain,
                published,
                *others,
                f"{seconds:.0f} s, {gigabytes:.2f} GB",
                step,
            )


def _task(path: Path, n_agents: int) -> tuple[Any, dict[str, Any]]:
    if path.suffix == ".toml":
        return path, {"n_agents": n_agents}
    return "orders", {"map_file": path, "n_agents": n_agents}


def _file_to_ceiling(path: Path, n_agents: int, steps: int) -> float:
    began = time.perf_counter()
    task, parameters = _task(path, n_agents)
    rp.simulate(rcsd_envs.make_model(task, **parameters), steps, solid=True).stops_bound()
    return time.perf_counter() - began


def _over_seeds(path: Path, n_agents: int, steps: int) -> Row:
    """Each seed draws starts and goals. The ceiling and the jams are the first one's."""
    warnings.filterwarnings("ignore", "giving way")
    task, parameters = _task(path, n_agents)
    seeds = SEEDS[: 8 if steps < 1000 else 3]
    sweep = rp.Sweep(task, seeds, routers=["pibt", "lanes"], parameters=parameters, steps=steps)
    with tempfile.TemporaryDirectory() as folder:
        by_router = rp.read_sweep(rp.run_sweep(sweep, folder).folder).groupby("router")
    means, first = by_router.mean(numeric_only=True), by_router.first().loc["lanes"]
    figures = (*means.loc[["pibt", "lanes"], "stops_per_step"], first["stops_bound"])
    step = f"{1000 * means.loc['lanes', 'step_seconds']:.2f} ms"
    return *(f"{figure:.2f}" for figure in figures), str(first["jams"]), step


def _with_shelves(maps: Path, folder: Path) -> Path:
    """Write a task in which 300 cells beside the large warehouse's racks are the goals."""
    path = (maps / f"{WAREHOUSE}.map").resolve()
    free = rcsd_envs.read_map(path).free
    y, x = np.nonzero(free[2:-2] & ~(free[1:-3] & free[3:-1]))
    cells = np.random.default_rng(0).permutation(np.column_stack([x, y + 2]))[:300].tolist()
    task = folder / f"{WAREHOUSE}.toml"
    task.write_text(
        f"map_file = '{path}'\nzones.shelves.cells = {cells}\nfleet = {{ count = 1, errands = ['shelves'] }}"
    )
    return task
