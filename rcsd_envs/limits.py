"""The sizes past which a job is refused, and the memory that a job may take."""

import contextlib
import functools
import math
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

from rcsd_envs.errors import RcsdError, TooLargeError

MAX_AGENTS = 2_000
MAX_INSTANCES_AT_ONCE = 10_000
MAX_FLEET_ROWS = 10_000
MAX_CELLS = 4_000_000
MAX_GENERATED_CELLS = 40_000
MAX_TABLE_POINTS = 2_000
MAX_FUNCTION_CALLS = 20_000_000
MAX_TEXT_BYTES = 64 * 10**6
MAX_WORKBOOK_BYTES = 64 * 10**6
MAX_SHEET_CELLS = 20_000_000
MAX_DWELL = 1_000
MAX_PIXELS = 80_000_000
MAX_YAML_ALIASES = 100
MAX_LISTED_PARTITIONS = 100_000
MAX_LISTED_COALITIONS = 250_000

MEMORY_VARIABLE = "RCSD_MEMORY_LIMIT"
_ALWAYS_FITS = 16 * 10**6  # Asking the system costs more than a job this small.
_UNITS = {"": 1, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}


def require_at_most(what: str, count: int, limit: int, way_out: str) -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise TooLargeError(f"{describe_count(count)} {what} are more than the limit of {limit:,}; {way_out}")


@dataclass(frozen=True)
class MemoryLimit:
    """The bytes that one job may take: a `setting`, or else 80% of what is free when that is first asked.

    Only a limit that the user `has_set` may cost a result anything. `reserved` bytes are for what follows the job.
    """

    setting: int | None = None
    has_set: bool = False
    reserved: int = 0

    @classmethod
    def of(cls, given: "MemorySetting") -> "MemoryLimit":
        """Read a number of bytes or a size such as "4GB"; by default, the environment's."""
        if isinstance(given, MemoryLimit):
            return given
        given = os.environ.get(MEMORY_VARIABLE) or None if given is None else given
        return cls() if given is None else cls(parse_bytes(str(given)), has_set=True)

    @functools.cached_property
    def size(self) -> int:
        return int(0.8 * _free_memory()) if self.setting is None else self.setting

    def allows(self, size: float) -> bool:
        total = size + self.reserved
        return (self.setting is None and total <= _ALWAYS_FITS) or total <= self.size

    def refusal(self, what: str, size: float, way_out: str) -> TooLargeError:
        needed = describe_bytes(_rounded_up(int(size) + self.reserved))
        return TooLargeError(
            f"{what} needs about {needed}, and the memory limit is {describe_bytes(self.size)}; "
            f"{way_out}, or set a higher memory limit (--memory-limit or {MEMORY_VARIABLE})"
        )


MemorySetting = int | str | MemoryLimit | None


def require_memory(what: str, size: float, way_out: str, given: MemorySetting = None) -> None:
    """Refuse `size` bytes that do not fit. The figure named is a limit that would do."""
    if not (limit := MemoryLimit.of(given)).allows(size):
        raise limit.refusal(what, size, way_out)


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
