"""Plans by best response and their proved gaps: from building the model to the upper bound."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import rcsd_envs
import rcsd_planners as rp
from benchmarks.measuring import WAREHOUSE, Row, in_fresh_process, map_task, shuttles, timed

EXAMPLES = Path(__file__).parents[2] / "examples"


def rows(maps: Path | None) -> Iterator[Row]:
    yield "Case", "Agents", "Instances", "Gap / upper bound", "Time", "Memory"
    cases: list[tuple[str, Any, dict[str, Any], int, int]] = [
        ("examples/depot.toml, L = 2", EXAMPLES / "depot.toml", {}, 2, 1),
        ("`grid_large`", "grid_large", {"n_agents": 20}, 1, 30),
    ]
    for name, n_agents, count in (("room-32-32-4", 20, 5), ("random-32-32-10", 100, 3), (WAREHOUSE, 100, 2)):
        cases += [(f"`map`, {name}", "map", floor | {"n_agents": n_agents}, 1, count) for floor in map_task(maps, name)]
    cases += [
        ("Shuttles", "errands", floor | {"n_agents": n}, 1, 1) for floor in shuttles(maps) for n in (20, 100, 200, 1000)
    ]
    in_fresh_process(_solve, *cases[0][1:])  # Compile.
    for label, *case in cases:
        runs, memory = in_fresh_process(_solve, *case)
        sizes, shares, seconds = zip(*runs, strict=True)
        spread = f" ({min(shares):.1%} to {max(shares):.1%})" if len(runs) > 1 else ""
        costs = f"{median(seconds):.1f} s", f"{memory:.2f} GB"
        yield label, str(sizes[0]), str(len(runs)), f"{median(shares):.1%}{spread}", *costs


def _solve(task: Any, parameters: dict[str, Any], capacity: int, count: int) -> list[tuple[float, ...]]:
    def job(seed: int) -> tuple[int, float]:
        solution = rp.solve(rcsd_envs.make_model(task, seed, **parameters), capacity, planner="best_response")
        return solution.model.n_agents, solution.gap / solution.upper_bound

    return [(*result, seconds) for result, seconds in (timed(job, seed) for seed in range(count))]
