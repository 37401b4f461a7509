"""Large teams, large maps and large fleets: from the model to the exact value."""

import math
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import rcsd_envs
import rcsd_planners as rp
from benchmarks.measuring import WAREHOUSE, Row, in_fresh_process, map_task, timed

SIX_METHODS = ("rcsd", "distance", "envelope", "current", "uniform", "value")


def rows(maps: Path | None) -> Iterator[Row]:
    yield "Case", "Measured"
    runs = [[in_fresh_process(_team_of_four, threads=threads) for threads in (1, 2)] for _ in range(3)]
    if len({value for run in runs for (value, _, _), _ in run}) > 1:
        raise ArithmeticError("the optimum depends on the number of threads")
    one, two = (median(run[k][0][1] for run in runs) for k in (0, 1))
    (_, _, states), memory = runs[0][1]
    yield (
        f"One team of 4 on `grid_large`, {states:,} states",
        f"{two:.1f} s, {memory:.2f} GB; {one:.1f} s on one thread",
    )

    for name, capacity, planner in (("random-32-32-10", 2, "vi"), (WAREHOUSE, 4, "waypoint")):
        for files in map_task(maps, name):
            seconds, memory = in_fresh_process(_whole_job, "map", files | {"n_agents": 100}, capacity, planner)
            yield f"100 agents on {name}, L = {capacity}, `{planner}`", f"{seconds:.0f} s, {memory:.2f} GB"

    (few, few_bytes), (many, many_bytes) = (in_fresh_process(_growth, n)[0] for n in (20, 200))
    measured = f"{few:.2f} to {many:.2f} s; {few_bytes / 1e6:.0f} to {many_bytes / 1e6:.0f} MB allocated"
    yield "20 to 200 agents on `grid_large`, L = 2", measured

    times, _ = in_fresh_process(_six_methods)
    measured = f"median {median(times):.1f} s a map, at most {max(times):.1f} s"
    yield "Six methods at L = 2 and 4, 20 agents, `waypoint`", measured


def _team_of_four() -> tuple[float, float, int]:
    rp.optimum(rcsd_envs.make_model("grid_small"))
    model = rcsd_envs.make_model("grid_large", n_agents=4, obstacles=8 / 49)
    optimum, seconds = timed(rp.optimum, model)
    return optimum.value, seconds, math.prod(model.n_states)


def _whole_job(task: str, parameters: dict[str, Any], capacity: int, planner: str) -> float:
    def job() -> None:
        rp.solve(rcsd_envs.make_model(task, **parameters), capacity, planner=planner, optimum=False)

    with rp.show_progress():
        return timed(job)[1]


def _growth(n_agents: int) -> tuple[float, int]:
    """Count allocations, since the interpreter's own memory would hide the growth."""
    times = [_whole_job("grid_large", {"n_agents": n_agents}, 2, "vi") for _ in range(4)]
    tracemalloc.start()
    _whole_job("grid_large", {"n_agents": n_agents}, 2, "vi")
    return median(times[1:]), tracemalloc.get_traced_memory()[1]


def _six_methods() -> list[float]:
    def one_map(seed: int) -> None:
        model = rcsd_envs.make_model("grid_large", seed, n_agents=20)
        for capacity in (2, 4):
            for result in rp.compare(
                model, capacity, SIX_METHODS, planner="waypoint", full=True, optimum=True
            ).values():
                if isinstance(result, Exception):
                    raise result

    return [timed(one_map, seed)[1] for seed in range(11)][1:]
