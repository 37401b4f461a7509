"""The memory that a refusal names, beside the peak of the same command under that limit."""

import contextlib
import ctypes
import gc
import io
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from benchmarks.measuring import WAREHOUSE, Row, in_fresh_process, map_task, peak_gigabytes, shuttles, timed
from rcsd_envs.limits import parse_bytes
from rcsd_planners.cli.main import main

_WARM_UP = (
    "solve errands --capacity 2 --n-agents 5 --planner best_response --effort 0.02 --teams-bound",
    "simulate errands --capacity 1 --solid --steps 5",
)


def rows(maps: Path | None) -> Iterator[Row]:
    yield "Job", "Named by its refusal", "Peak under that limit", "Time"
    responding = "--planner best_response --capacity"
    jobs = [
        ("`grid_large`, a team of 4", "solve grid_large --n-agents 4 --capacity 4"),
        ("`grid_large`, 20 agents, L = 3", f"solve grid_large --n-agents 20 {responding} 3"),
        ("`calls`, L = 2, with the teams' bound", f"solve calls --teams-bound {responding} 2"),
        ("`errands`, 13 x 9, L = 2", f"solve errands --n-agents 4 --param width=13 --param height=9 {responding} 2"),
    ]
    for files in map_task(maps, "random-32-32-10"):
        jobs.append(("`map`, 20 agents, L = 2, `vi`", f"solve map {_flags(files)} --n-agents 20 --capacity 2"))
    for files in map_task(maps, WAREHOUSE):
        fleet = f"map {_flags(files)} --n-agents 100"
        jobs.append(("`map`, 100 agents, L = 4, `waypoint`", f"solve {fleet} --capacity 4 --planner waypoint"))
    for parameters in shuttles(maps):
        fleet = f"errands {_flags(parameters)} --n-agents"
        jobs += [
            ("100 shuttles", f"solve {fleet} 100 {responding} 1"),
            ("300 shuttles, L = 150", f"solve {fleet} 300 --solver greedy {responding} 150"),
            ("300 shuttles, solid", f"simulate {fleet} 300 --capacity 1 --solid"),
            ("25,000 steps to a file", f"simulate {fleet} 100 --capacity 1 --steps 25000 --episodes 1 --out r.csv"),
        ]
    for label, command in jobs:
        (limit, peak, seconds), _ = in_fresh_process(_under_its_figure, command)
        yield label, f"{limit / 1e6:,.0f} MB", f"{peak / 1e6:,.0f} MB", f"{seconds:.0f} s"


def _flags(parameters: dict[str, Any]) -> str:
    return " ".join(
        f"--param {name}={value.resolve() if isinstance(value, Path) else value}" for name, value in parameters.items()
    )


def _under_its_figure(command: str) -> tuple[int, float, float]:
    """Return the limit that is named, the peak above the idle process, and the seconds. Needs Linux."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for small in _WARM_UP:
            _run(small)
        # A refusal for which the model was built names a tighter figure, so prefer that if the model is small.
        for doublings in range(17):
            _, refusal = _run(f"{command} --memory-limit {1000 * 2**doublings}")
            if "this job on" not in refusal:
                break
        figure = re.findall(r"needs about ([\d.]+) (\w+)", refusal)[0]
        # The job would otherwise reuse heap that the warm-up freed, and seem smaller than it is.
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # This resets the peak.
        idle = psutil.Process().memory_info().rss
        (status, errors), seconds = timed(_run, f"{command} --memory-limit {''.join(figure)}")
    if status:
        raise RuntimeError(errors)
    return parse_bytes("".join(figure)), 1e9 * peak_gigabytes() - idle, seconds


def _run(command: str) -> tuple[int, str]:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
        return main(command.split()), errors.getvalue()
