"""Clocks, peak memory and fresh processes."""

import contextlib
import re
import resource
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import loky


@dataclass(frozen=True)
class Row:
    case: str
    measured: str
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        return f"| {self.case} | {self.measured} | {self.target} | { {True: 'yes', False: 'NO', None: ''}[self.met] } |"


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def in_fresh_process(function: Callable[..., Any], *arguments: Any, threads: int | None = None) -> tuple[Any, float]:
    """Return a function's result, and the peak memory of the whole process in GB."""
    environment = {} if threads is None else {"NUMBA_NUM_THREADS": str(threads)}
    with loky.ProcessPoolExecutor(1, env=environment) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def peak_gigabytes() -> float:
    # On Linux, getrusage would also count what the parent held.
    with contextlib.suppress(OSError):
        return int(re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def map_task(maps: Path | None, name: str) -> Iterator[dict[str, Path]]:
    """Yield a MovingAI map's parameters, if the folder was given."""
    if maps:
        yield {"map_file": maps / f"{name}.map", "scenario_file": maps / f"{name}-random-1.scen"}


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    return function(*arguments), peak_gigabytes()
