"""Shuttles on a solid floor, by each plan and the same giving way."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import rcsd_envs
import rcsd_planners as rp
from benchmarks.measuring import Row, shuttles, timed

PENALTIES: dict[str, Any] = {"penalty": 0.01, "head_on_penalty": 0.03}
PLANNERS = {"shortest routes": "vi", "`lanes`": "lanes", "`best_response`": "best_response"}


def rows(maps: Path | None) -> Iterator[Row]:
    yield "Shuttles", "Plan", "Value / bound", "Stops / bound", "Largest group", "Jams", "1,000 steps"
    for parameters in shuttles(maps):
        for n_agents in (100, 400):
            model = rcsd_envs.make_model("errands", n_agents=n_agents, **parameters | PENALTIES)
            for label, planner in PLANNERS.items():
                solution = rp.solve(model, 1, planner=planner)
                run = rp.simulate(solution, solid=True)
                _, seconds = timed(rp.simulate, solution, episodes=1, solid=True)
                value = run.value.mean / (run.value_bound or math.nan)
                stops = run.stops_per_step.mean / run.stops_bound()
                counts = str(run.largest_group), str(len(run.jams))
                yield str(n_agents), label, f"{value:.1%}", f"{stops:.1%}", *counts, f"{seconds:.1f} s"
