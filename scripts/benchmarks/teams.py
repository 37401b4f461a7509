"""How close `best_response` is proved to be to the best that its teams could do."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

import rcsd_envs
import rcsd_planners as rp
from benchmarks.measuring import Row, timed

CASES = (("recycling", 1, 1), ("meeting_grid", 1, 1), ("calls", 1, 10), ("calls", 2, 10), ("errands", 1, 3))


def rows(maps: Path | None) -> Iterator[Row]:
    shares = "Plan / optimum", "Teams' bound / optimum", "Teams' gap / bound"
    yield "Task", "L", "Instances", "Plan, bound and optimum of instance 0", *shares, "Time"
    _solve("recycling", 0, 1)  # Compile.
    for task, capacity, count in CASES:
        results, seconds = zip(*(timed(_solve, task, seed, capacity) for seed in range(count)), strict=True)
        by_instance = [(plan / best, bound / best, 1 - plan / bound) for plan, bound, best in results]
        medians = [f"{median(column):.1%}" for column in zip(*by_instance, strict=True)]
        first = ", ".join(f"{figure:.4f}" for figure in results[0])
        yield (
            f"`{task}`",
            str(capacity),
            str(count),
            first,
            *medians,
            f"{median(seconds):.0f} s, at most {max(seconds):.0f}",
        )


def _solve(task: str, seed: int, capacity: int) -> tuple[float, ...]:
    solution = rp.solve(rcsd_envs.make_model(task, seed), capacity, planner="best_response", optimum=True)
    assert solution.teams_bound is not None and solution.optimal_value is not None
    return solution.value, solution.teams_bound, solution.optimal_value
