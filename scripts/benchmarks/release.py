"""This version beside another checkout, case by case, in turns."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

import rcsd_envs
import rcsd_planners as rp
from benchmarks.environments import COPIES, batch_speed, parallel_speed
from benchmarks.measuring import WAREHOUSE, Row, in_fresh_process, map_task, package_folders, shuttles, timed

HERE = Path(__file__).parents[2]
SELECTORS = ["rcsd", "uniform", "distance", "envelope", "current", "value", "oracle", "visibility"]
_ROUNDS = 3


def rows(maps: Path | None, release: Path) -> Iterator[Row]:
    def in_turns(function: Callable[..., Any], *arguments: Any, threads: int | None = None) -> list[Any]:
        return [
            in_fresh_process(function, *arguments, threads=threads, checkout=checkout) for checkout in (release, HERE)
        ]

    yield "Case", "Release", "This version"
    rounds = [in_turns(_corridor_instance, threads=1) for _ in range(_ROUNDS)]
    medians = (median(seconds for seconds, _ in runs) for runs in zip(*rounds, strict=True))
    yield "A corridor instance of the reproduction", *(f"{1000 * seconds:.0f} ms" for seconds in medians)
    yield "`rcsd solve corridor`, first use", *(f"{_first_use(checkout):.1f} s" for checkout in (release, HERE))
    for task in ("corridor", "calls", "orders"):
        yield f"`{task}`, a new install's first step", *(f"{_first_step(each, task):.1f} s" for each in (release, HERE))
    # The machine's speed wanders, so each side's best turn counts.
    by_checkout = list(zip(*(in_turns(_stepping, threads=1) for _ in range(2 * _ROUNDS)), strict=True))
    for case in by_checkout[0][0][0]:
        yield case, *(f"{max(speeds[case] for speeds, _ in turns):,.0f} steps/s" for turns in by_checkout)

    fleets = [("100 shuttles", "errands", parameters) for parameters in shuttles(maps)]
    fleets += [("100 agents of `map` on the warehouse", "map", files) for files in map_task(maps, WAREHOUSE)]
    for label, task, parameters in fleets:
        in_turns(_fleet, task, parameters | {"n_agents": 4})  # Compile.
        results = in_turns(_fleet, task, parameters | {"n_agents": 100})
        texts = (f"{seconds:.0f} s, {memory:.2f} GB, gap {gap:.2%}" for (gap, seconds), memory in results)
        yield f"{label}, `best_response`", *texts
    for files in map_task(maps, "random-32-32-10"):
        in_turns(_pairs, files | {"n_agents": 4})
        results = in_turns(_pairs, files | {"n_agents": 100})
        yield (
            "100 agents on random-32-32-10, L = 2, `vi`",
            *(f"{seconds:.0f} s, {memory:.2f} GB" for seconds, memory in results),
        )


def _corridor_instance() -> float:
    def each_of(count: int) -> float:
        options: dict[str, Any] = {"every_partition": True, "full": True, "optimum": True, "upper_bound": False}
        with tempfile.TemporaryDirectory() as folder:
            sweep = rp.Sweep("corridor", range(count), [2, 3], selectors=SELECTORS, **options)
            outcome, seconds = timed(rp.run_sweep, sweep, folder)
        if outcome.failed:
            raise RuntimeError(outcome.first_error)
        return seconds / count

    each_of(3)  # Compile.
    return each_of(60)


def _stepping() -> dict[str, float]:
    speeds = {}
    for task in ("corridor", "errands", "calls", "orders"):
        batch, single = rcsd_envs.batched_env(task, COPIES), rcsd_envs.parallel_env(task)
        speeds[f"`{task}`, {COPIES:,} copies"] = max(batch_speed(batch, 50) for _ in range(5))
        speeds[f"`{task}`, one environment"] = max(parallel_speed(single, 1000) for _ in range(5))
    return speeds


def _first_use(checkout: Path) -> float:
    return _in_new_install(
        checkout, "from rcsd_planners.cli.main import main; main()", "solve", "corridor", "--capacity=2"
    )


def _first_step(checkout: Path, task: str) -> float:
    begun = f"import rcsd_envs; env = rcsd_envs.parallel_env({task!r}); env.reset()"
    return min(_in_new_install(checkout, f"{begun}; env.step(dict.fromkeys(env.agents, 0))") for _ in range(_ROUNDS))


def _in_new_install(checkout: Path, *program: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": os.pathsep.join(package_folders(checkout))}
        options = {"check": True, "capture_output": True, "env": environment, "cwd": cache}
        return timed(subprocess.run, [sys.executable, "-c", *program], **options)[1]


def _fleet(task: str, parameters: dict[str, Any]) -> tuple[float, float]:
    def job() -> float:
        solution = rp.solve(rcsd_envs.make_model(task, **parameters), 1, planner="best_response")
        return solution.gap / solution.upper_bound

    return timed(job)


def _pairs(parameters: dict[str, Any]) -> float:
    return timed(lambda: rp.solve(rcsd_envs.make_model("map", **parameters), 2, optimum=False))[1]
