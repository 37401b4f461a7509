"""How much of each task needs no observation, and how much no communication."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

import rcsd_envs
import rcsd_planners as rp
from benchmarks.measuring import Row, timed

INSTANCES = {
    "corridor": 10,
    "corridor_control": 10,
    "grid_small": 10,
    "errands": 3,
    "calls": 10,
    "crews": 3,
    "recycling": 1,
    "meeting_grid": 1,
}
PLANNERS = ("idle", "blind", "best_response")


def rows(maps: Path | None) -> Iterator[Row]:
    yield "Task", "Instances", *(f"`{planner}`" for planner in PLANNERS), "Optimum"
    for task, count in INSTANCES.items():
        models = [rcsd_envs.make_model(task, seed) for seed in range(count)]
        optima = [rp.optimum(model).value for model in models]
        cells = []
        for planner in PLANNERS:
            values = [rp.solve(model, 1, planner=planner, optimum=False).value for model in models]
            shares = [value / optimum for value, optimum in zip(values, optima, strict=True)]
            cells.append(f"{median(shares):.1%} ({min(shares):.1%} to {max(shares):.1%})")
        yield f"`{task}`", str(count), *cells, f"{median(optima):.1f}"

    fleet = rcsd_envs.make_model("crews", n_agents=1000)
    solution, seconds = timed(rp.solve, fleet, 1, planner="blind")
    yield "`crews`, 1,000 agents", "1", "", f"{solution.value:,.1f} in {seconds:.0f} s", "", ""
    calls = rcsd_envs.make_model("calls", 1)
    seconds = timed(lambda: str(rp.diagnose(calls, rp.Policy.uniform(calls))))[1]
    yield "`calls`, a whole diagnosis", "1", "", f"{seconds:.0f} s", "", ""
