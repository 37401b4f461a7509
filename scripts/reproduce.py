"""Reproduce the paper's experiments: print each published figure beside ours, and draw the three result figures.

Exits 1 if any bound is violated. The same command finishes an interrupted run.
"""

import argparse
import contextlib
import sys
import threading
import time
from pathlib import Path

import psutil

import rcsd_envs
import rcsd_planners as rp
from experiments import corridors, grids, solvers, verification
from experiments.findings import ExperimentSettings, as_markdown

EXPERIMENTS = {
    "verification": verification.run,
    "corridors": corridors.run,
    "quality": solvers.quality,
    "scaling": solvers.scaling,
    "small_grids": grids.small,
    "large_maps": grids.large,
}


class MemoryWatch(threading.Thread):
    """Samples the memory of this process and its workers together."""

    peak = 0

    def run(self) -> None:
        while True:
            with contextlib.suppress(psutil.Error):
                family = [psutil.Process(), *psutil.Process().children(recursive=True)]
                self.peak = max(self.peak, sum(process.memory_info().rss for process in family))
            time.sleep(0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="*", metavar="EXPERIMENT", help=f"any of {', '.join(EXPERIMENTS)}")
    parser.add_argument("--quick", action="store_true", help="use a few seeds of each")
    parser.add_argument("--out", type=Path, help="by default, runs/paper or runs/paper-quick")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    for name in set(arguments.experiments) - set(EXPERIMENTS):
        parser.error(f"unknown experiment {name!r}; choose from {', '.join(EXPERIMENTS)}")
    out = arguments.out or Path("runs/paper-quick" if arguments.quick else "runs/paper")
    settings = ExperimentSettings(out, arguments.quick, arguments.workers)
    watch = MemoryWatch(daemon=True)
    began = time.time()
    watch.start()
    violations = 0
    try:
        out.mkdir(parents=True, exist_ok=True)
        for name in arguments.experiments or EXPERIMENTS:
            with rp.show_progress():
                findings = list(EXPERIMENTS[name](settings))
            violations += sum(finding.violations for finding in findings)
            text = f"## {name.replace('_', ' ').capitalize()}\n\n{as_markdown(findings)}"
            (out / f"{name}.md").write_text(text, encoding="utf-8")
            print(text, flush=True)
            print(f"{name} done at {time.time() - began:.0f} s", file=sys.stderr)
    except (rcsd_envs.RcsdError, OSError) as error:
        parser.exit(2, f"{error}\n")
    print(f"{violations} violations; {time.time() - began:.0f} s; {watch.peak / 1e9:.2f} GB; files in {out}")
    sys.exit(1 if violations else 0)


if __name__ == "__main__":
    main()
