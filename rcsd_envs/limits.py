"""The sizes past which a job is refused, and the memory that a job may take."""

import contextlib
import math
import os
import re
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from rcsd_envs.errors import RcsdError, TooLargeError

MAX_AGENTS = 2_000
MAX_FLEET_ROWS = 10_000
MAX_CELLS = 4_000_000
MAX_GENERATED_CELLS = 40_000
MAX_TABLE_POINTS = 2_000
MAX_TEXT_BYTES = 64 * 10**6
MAX_WORKBOOK_BYTES = 64 * 10**6
MAX_SHEET_CELLS = 20_000_000
MAX_PIXELS = 80_000_000
MAX_YAML_ALIASES = 100
MAX_LISTED_PARTITIONS = 100_000
MAX_LISTED_COALITIONS = 250_000

MEMORY_VARIABLE = "RCSD_MEMORY_LIMIT"
_ALWAYS_FITS = 16 * 10**6  # Asking the system costs more than a job this small.
_UNITS = {"": 1, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}


class _Job(NamedTuple):
    """What the running job holds. Its limit is fixed as it begins, unless it is too small for that to matter."""

    held: int = 0
    limit: int | None = None


_NO_JOB = _Job()
_JOB: ContextVar[_Job] = ContextVar("job", default=_NO_JOB)


def require_at_most(what: str, count: int, limit: int, way_out: str) -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise TooLargeError(f"{describe_count(count)} {what} are more than the limit of {limit:,}; {way_out}")


def require_memory(what: str, size: int, way_out: str) -> None:
    """Refuse `size` bytes that do not fit beside what the job holds. The figure named is a limit that would do."""
    if not fits_in_memory(size):
        needed = describe_bytes(_rounded_up(_JOB.get().held + size))
        raise TooLargeError(
            f"{what} needs about {needed}, and the memory limit is {describe_bytes(memory_limit())}; "
            f"{way_out}, or set a higher memory limit (--memory-limit or {MEMORY_VARIABLE})"
        )


def fits_in_memory(size: int) -> bool:
    """Say whether `size` bytes fit beside what the job holds."""
    total = _JOB.get().held + size
    return (total <= _ALWAYS_FITS and MEMORY_VARIABLE not in os.environ) or total <= memory_limit()


def spare_memory() -> int:
    """Return the bytes that are left for optional work."""
    return max(0, memory_limit() - _JOB.get().held)


@contextlib.contextmanager
def holding(size: int) -> Iterator[None]:
    """Within this block, count `size` more bytes as the job's."""
    job = _JOB.get()
    held = job.held + size
    token = _JOB.set(_Job(held, job.limit if held <= _ALWAYS_FITS else memory_limit()))
    try:
        yield
    finally:
        _JOB.reset(token)


@contextlib.contextmanager
def job_holding(size: int) -> Iterator[None]:
    """Begin a job that holds `size` bytes throughout. Inside another job, they are taken to be counted already."""
    with holding(0 if _JOB.get().held else size):
        yield


def memory_limit() -> int:
    """Return the bytes that one job may take: the user's setting, or else 80% of what is free."""
    if (fixed := _JOB.get().limit) is not None:
        return fixed
    if setting := os.environ.get(MEMORY_VARIABLE):
        return parse_bytes(setting)
    return int(0.8 * _free_memory())


def parse_bytes(text: str) -> int:
    """Read a size such as 500MB or 4GB."""
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([KMGT]?)(I?)B?\s*", text.upper())
    if not match or float(match[1]) == 0:
        raise RcsdError(f"the memory limit must be a size such as 500MB or 4GB, not {text!r}")
    unit = 1024 ** list(_UNITS).index(match[2]) if match[3] else _UNITS[match[2]]
    return int(float(match[1]) * unit)


def describe_bytes(size: int) -> str:
    """Write a size for people."""
    for prefix, unit in _UNITS.items():
        if size < 1000 * unit:
            return f"{size / unit:.3g} {prefix}B"
    return f"{describe_count(size // _UNITS['T'])} TB"


def describe_count(count: int) -> str:
    """Write a count for people, even one too large for a float."""
    if count < 10**12:
        return f"{count:,}"
    exponent = math.log10(count)
    return f"{10 ** (exponent % 1):.1f}e{int(exponent)}"


def _rounded_up(size: int) -> int:
    """Round up to three digits."""
    unit = 10 ** max(0, math.floor(math.log10(max(1, size))) - 2)
    return -(-size // unit) * unit


def _free_memory() -> int:
    import psutil

    free = [psutil.virtual_memory().available]
    used = psutil.Process().memory_info()
    for cap_file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            free.append(int(Path(cap_file).read_text()) - used.rss)
    if sys.platform != "win32":
        import resource

        cap, _ = resource.getrlimit(resource.RLIMIT_AS)
        if cap != resource.RLIM_INFINITY:
            free.append(cap - used.vms)
    return max(0, min(free))
