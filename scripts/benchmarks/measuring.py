"""Clocks, peak memory and fresh processes."""

import contextlib
import importlib
import re
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import loky
import psutil

WAREHOUSE = "warehouse-10-20-10-2-1"
Row = tuple[str, ...]  # A group yields its header first.


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def in_fresh_process(
    function: Callable[..., Any], *arguments: Any, threads: int | None = None, checkout: Path | None = None
) -> tuple[Any, float]:
    """Return a function's result, and the peak memory of the whole process in GB. It may use another checkout."""
    environment = {} if threads is None else {"NUMBA_NUM_THREADS": str(threads)}
    folders = package_folders(checkout) if checkout else []
    with loky.ProcessPoolExecutor(1, env=environment, initializer=_import_from, initargs=(folders,)) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def package_folders(checkout: Path) -> list[str]:
    return [str(checkout.resolve()), str(checkout.resolve() / "wrappers")]


def _import_from(folders: list[str]) -> None:
    sys.path[:0] = folders
    if folders and not str(importlib.import_module("rcsd_planners").__file__).startswith(folders[0]):
        raise RuntimeError(f"rcsd was not imported from {folders[0]}")


def peak_gigabytes() -> float:
    with contextlib.suppress(OSError):
        return int(re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e9
    memory = psutil.Process().memory_info()  # Windows knows the peak; elsewhere this is the present size.
    return getattr(memory, "peak_wset", memory.rss) / 1e9


def map_task(maps: Path | None, name: str) -> Iterator[dict[str, Any]]:
    """Yield a MovingAI map's parameters, if the folder was given."""
    if maps:
        yield {"map_file": maps / f"{name}.map", "scenario_file": maps / f"{name}-random-1.scen"}


def shuttles(maps: Path | None) -> Iterator[dict[str, Any]]:
    """Yield the parameters of `errands` for robots that shuttle across the warehouse and lose 0.1 when they meet."""
    for files in map_task(maps, WAREHOUSE):
        yield files | {"gamma": 0.99, "slip": 0.1, "move_cost": 0, "penalty": 0.1}


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    return function(*arguments), peak_gigabytes()
