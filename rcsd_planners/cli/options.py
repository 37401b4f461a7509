"""Options that several commands share, and what every computing command does first."""

import contextlib
import functools
import re
import sys
import tomllib
from collections.abc import Iterable, Iterator
from typing import Annotated, Any

from typer import Option

from rcsd_envs.errors import RcsdError

Capacity = Annotated[int, Option(help="The most agents in a team (L).")]
MapFile = Annotated[str | None, Option(metavar="FILE", help="A MovingAI, POGEMA or ROS map, for tasks that take one.")]
MapName = Annotated[str | None, Option(help="Which map of a POGEMA collection.")]
CellSize = Annotated[float | None, Option(help="The side of a ROS map's cells in metres; by default, a pixel.")]
ScenarioFile = Annotated[str | None, Option(metavar="FILE", help="A MovingAI scenario with the starts and sites.")]
Parameters = Annotated[list[str] | None, Option("--param", metavar="KEY=VALUE", help="Any other task parameter.")]
Encoding = Annotated[str | None, Option(help="The code page of files that are not Unicode, such as cp1250.")]
Selector = Annotated[str, Option(help="How the teams are chosen; `rcsd list` shows the names.")]
Planner = Annotated[str, Option(help="How the teams plan; `rcsd list` shows the names.")]
PlannerOptions = Annotated[
    list[str] | None, Option(metavar="KEY=VALUE", help="A planner's own option, such as steps=50000.")
]
Solver = Annotated[str, Option(help="How the agents are split, given a weight for each pair.")]
Full = Annotated[bool, Option("--full", help="Fill every team, except one with the agents left over.")]
Certificate = Annotated[str, Option(help="The regret bound: 'paper', or the tighter and slower 'pair_optimal'.")]
Optimum = Annotated[bool | None, Option(help="Find the optimum, and so the regret. By default, only if quick.")]
UpperBound = Annotated[bool, Option(help="Bound what any controller can earn, which gives the gap.")]
TeamsBound = Annotated[bool | None, Option(help="Bound what any plan of these teams earns. By default, if quick.")]
Effort = Annotated[float, Option(help="How hard to work on plans and bounds. More takes longer.")]
Seed = Annotated[int, Option(help="Seeds whatever is random in the method.")]
TimeLimit = Annotated[float | None, Option(help="Seconds to look for the best teams; then the best so far are used.")]
Budget = Annotated[int | None, Option(help="How many ways to split the agents the selector 'search' tries.")]
MemoryLimit = Annotated[
    str | None, Option(metavar="SIZE", help="The most to use, such as 4GB. By default, 80% of what is free.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]


def task_parameters(written: Iterable[str] | None, **named: Any) -> dict[str, list[Any]]:
    """Return the values given for each task parameter. A value is read as TOML if it can be, or else as text."""
    values = {
        key: value if isinstance(value, list) else [value] for key, value in named.items() if value not in (None, [])
    }
    for key, listed in _assignments("--param", "a parameter of the task", written):
        values.setdefault(key, []).extend(listed)
    return values


def planner_options(written: Iterable[str] | None) -> dict[str, list[Any]]:
    """Return the values given for each of the planner's options."""
    values: dict[str, list[Any]] = {}
    for key, listed in _assignments("--planner-option", "an option of the planner", written):
        values.setdefault(key, []).extend(listed)
    return values


def single(values: dict[str, list[Any]]) -> dict[str, Any]:
    for key, listed in values.items():
        if len(listed) > 1:
            raise RcsdError(
                f"the parameter {key} is given twice; only `rcsd sweep` takes several values, and a list is [1,2]"
            )
    return {key: listed[0] for key, listed in values.items()}


def _assignments(flag: str, meaning: str, written: Iterable[str] | None) -> Iterator[tuple[str, list[Any]]]:
    for entry in written or ():
        key, equals, text = entry.partition("=")
        if not equals or key.strip() in ("", "task", "instance_seed", "instance-seed"):
            raise RcsdError(f"{flag} takes KEY=VALUE for {meaning}, not {entry!r}")
        yield key.strip().replace("-", "_"), _values(text)


def _values(text: str) -> list[Any]:
    """Read one TOML value, or several with commas between, or else plain words or text."""
    with contextlib.suppress(ValueError):
        return tomllib.loads(f"values = [{text}]")["values"] or [text]
    return text.split(",") if re.fullmatch(r"\w+(,\w+)+", text) else [text]


@functools.cache
def announce_compilation() -> None:
    """Arrange to say so if inner loops have to be compiled."""
    with contextlib.suppress(Exception):  # The notice is not worth failing for, should Numba's events change.
        _listen_for_compilation()


def _listen_for_compilation() -> None:
    from numba.core import event

    class Notice(event.Listener):
        said = False

        def on_start(self, event: Any) -> None:
            if not self.said:
                self.said = True
                print("rcsd: compiling inner loops; this happens once", file=sys.stderr)

        def on_end(self, event: Any) -> None:
            pass

    event.register("numba:compile", Notice())
