"""Whole processes, from start to exit."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.measuring import Row, timed

RCSD = str(Path(sys.executable).with_name("rcsd"))


def rows(maps: Path | None) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        solves = [_run([RCSD, "solve", "corridor", "--capacity", "2"], NUMBA_CACHE_DIR=cache) for _ in range(6)]
    (said, cold), warm = solves[0], median(seconds for _, seconds in solves[1:])
    if "compiling" not in said:
        raise RuntimeError("the first use did not say that it was compiling")
    yield "Case", "Measured"
    yield "`rcsd solve corridor`, first use", f"{cold:.1f} s"
    yield "The same, warm", f"{warm:.1f} s"

    commands = {
        "base": [sys.executable, "-c", "import gymnasium, pettingzoo"],
        "`import rcsd_envs`": [sys.executable, "-c", "import rcsd_envs"],
        "`rcsd --help`": [RCSD, "--help"],
    }
    rounds = [{name: _run(command)[1] for name, command in commands.items()} for _ in range(9)]
    base = median(times["base"] for times in rounds)
    for name in list(commands)[1:]:
        extra = median(times[name] for times in rounds) - base
        yield name, f"{extra:.2f} s over Gymnasium and PettingZoo's {base:.2f} s"


def _run(command: list[str], **environment: str) -> tuple[str, float]:
    done, seconds = timed(subprocess.run, command, check=True, capture_output=True, env=os.environ | environment)
    return done.stderr.decode(), seconds
