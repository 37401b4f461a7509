"""Print every speed and memory figure beside its peer's, as Markdown. Needs the `bench` extra and a quiet machine."""

import argparse
import os
import platform
from pathlib import Path

from benchmarks import environments, fleets, optimum, partitions, planning, startup

GROUPS = {
    "optimum": optimum.rows,
    "planning": planning.rows,
    "fleets": fleets.rows,
    "partitions": partitions.rows,
    "environments": environments.rows,
    "startup": startup.rows,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)}; by default, all")
    parser.add_argument("--maps", type=Path, help="a folder of MovingAI maps and scenarios; see docs/benchmarks.md")
    arguments = parser.parse_args()
    for name in set(arguments.groups) - set(GROUPS):
        parser.error(f"unknown group {name!r}")
    if arguments.maps and not arguments.maps.is_dir():
        parser.error(f"{arguments.maps} is not a folder")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in arguments.groups or GROUPS:
        print(f"\n## {name.capitalize()}\n")
        for number, row in enumerate(GROUPS[name](arguments.maps)):
            print(f"| {' | '.join(row)} |" + ("" if number else f"\n{'|---' * len(row)}|"), flush=True)


if __name__ == "__main__":
    main()
