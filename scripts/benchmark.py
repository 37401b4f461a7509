"""Print every speed and memory figure beside its peer's, as Markdown. Needs the `bench` extra and a quiet machine."""

import argparse
import os
import platform
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import (
    blind,
    environments,
    fleets,
    groups,
    large_floors,
    memory,
    optimum,
    orders,
    partitions,
    planning,
    release,
    solid,
    startup,
    teams,
)
from benchmarks.measuring import Row

GROUPS = {
    "optimum": optimum.rows,
    "groups": groups.rows,
    "planning": planning.rows,
    "fleets": fleets.rows,
    "solid": solid.rows,
    "orders": orders.rows,
    "floors": large_floors.rows,
    "teams": teams.rows,
    "blind": blind.rows,
    "memory": memory.rows,
    "partitions": partitions.rows,
    "environments": environments.rows,
    "startup": startup.rows,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)}; by default, all")
    parser.add_argument("--maps", type=Path, help="a folder of MovingAI maps and scenarios; see docs/benchmarks.md")
    parser.add_argument("--release", type=Path, help="a checkout to compare with; it adds the group 'release'")
    arguments = parser.parse_args()
    known: dict[str, Callable[[Path | None], Iterator[Row]]] = dict(GROUPS)
    if arguments.release:
        if not (arguments.release / "rcsd_planners").is_dir():
            parser.error(f"{arguments.release} is not a checkout of rcsd")
        known["release"] = lambda maps: release.rows(maps, arguments.release)
    for name in set(arguments.groups) - set(known):
        parser.error(f"unknown group {name!r}")
    if arguments.maps and not arguments.maps.is_dir():
        parser.error(f"{arguments.maps} is not a folder")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in arguments.groups or known:
        print(f"\n## {name.capitalize()}\n")
        for number, row in enumerate(known[name](arguments.maps)):
            print(f"| {' | '.join(row)} |" + ("" if number else f"\n{'|---' * len(row)}|"), flush=True)


if __name__ == "__main__":
    main()
