"""The command. It turns a user's mistake into one line on stderr and the exit status 2."""

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from importlib import metadata
from typing import Annotated, Any

import typer

from rcsd_envs.display import printable
from rcsd_envs.errors import RcsdError, warn_of_no_effect
from rcsd_planners.cli import diagnosing, driving, map_views, planning, plugin_list, splitting, sweeping
from rcsd_planners.cli.interruption import stop_soon_after_ctrl_c
from rcsd_planners.cli.plugin_files import taking_plugin_files
from rcsd_planners.runtime.progress import show_progress

app = typer.Typer(
    help="Plan for cooperating agents in teams of limited size, and evaluate the plans exactly.",
    epilog="\b\nExample:\n  rcsd solve corridor --capacity 2",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: list[tuple[str, Callable[..., None], str]] = [
    ("solve", planning.solve, "calls --capacity 2 --planner best_response"),
    ("compare", planning.compare, "corridor --capacity 2 --selector rcsd,distance"),
    ("capacity", planning.capacity, "recycling --planner best_response"),
    ("diagnose", diagnosing.diagnose, "recycling --capacity 1 --planner random"),
    ("simulate", driving.simulate, "orders --solid --n-agents 8,16,24"),
    ("render", driving.render, "calls --capacity 2 --out calls.gif"),
    ("partition", splitting.partition, "fleet.csv --capacity 4 --range 1 --envelope 2 --gamma 0.9"),
    ("map", map_views.describe_map, "floor.yaml --cell-size 0.5 --out floor.png"),
    ("sweep", sweeping.sweep, "corridor --seeds 0:20 --capacity 1,2,3 --out runs/first"),
    ("card", sweeping.card, "random --rows memory --out runs/random"),
    ("report", sweeping.report, "runs/first"),
    ("list", plugin_list.list_plugins, "calls"),
]
for _name, _command, _example in _COMMANDS:
    app.command(_name, epilog=f"\b\nExample:\n  rcsd {_name} {_example}")(taking_plugin_files(_command))
_TAKE_THEIR_OWN_COMMAS = ("--param", "--planner-option", "--at")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"rcsd {metadata.version('rcsd')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if arguments is None:
        arguments = sys.argv[1:]
        stop_soon_after_ctrl_c()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Results are written here, in one go, so that a failure to write them cannot be taken for any other.
    with contextlib.redirect_stdout(io.StringIO()) as results:
        status = _run(arguments)
    try:
        print(results.getvalue(), end="", flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or Python would try again as it exits.
        _refuse(f"the output cannot be written: {error.strerror}")
        return 1
    return status


def _run(arguments: Sequence[str]) -> int:
    try:
        with show_progress(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _warn_of_repeated_options(arguments)
            return app(list(_with_lists_spread(arguments)) or ["--help"], prog_name="rcsd", standalone_mode=False) or 0
    except RcsdError as error:
        return _refuse(str(error))
    except MemoryError:
        return _refuse("out of memory; use a smaller capacity, fewer agents or steps, or set a lower --memory-limit")
    except KeyboardInterrupt:
        return 130
    except typer.Abort as error:
        if isinstance(error.__context__, EOFError):  # Typer takes any EOFError for the end of a prompt.
            raise error.__context__ from None
        return 130
    except Exception as error:
        if _was_interrupted(error):
            return 130
        # Typer's usage errors share no public base class across its versions.
        if hasattr(error, "format_message"):
            return _refuse(" ".join(error.format_message().split()))
        raise


def _was_interrupted(error: BaseException | None) -> bool:
    """Some libraries turn a Ctrl-C during their import into another error."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _was_interrupted(error.__context__))


def _flags(arguments: Sequence[str], *, repeatable: bool) -> set[str]:
    commands: Any = typer.main.get_command(app)
    options = getattr(commands.commands.get(arguments[0]), "params", ())
    return {flag for option in options if option.multiple == repeatable for flag in option.opts}


def _with_lists_spread(arguments: Sequence[str]) -> Iterator[str]:
    """Turn `--capacity 1,2` into `--capacity 1 --capacity 2`, for any option that may be repeated."""
    has_commas = any("," in argument for argument in arguments)
    listing = _flags(arguments, repeatable=True).difference(_TAKE_THEIR_OWN_COMMAS) if has_commas else set()
    rest = iter(arguments)
    for argument in rest:
        flag, equals, values = argument.partition("=")
        if flag in listing and (values := values if equals else next(rest, "")):
            yield from (f"{flag}={value.strip()}" for value in values.split(","))
        else:
            yield argument


def _warn_of_repeated_options(arguments: Sequence[str]) -> None:
    """An option that takes one value keeps the last, and the parser does not say so."""
    flags = [argument.partition("=")[0] for argument in arguments]
    if repeated := {flag for flag in flags if flag.startswith("--") and flags.count(flag) > 1}:
        for flag in sorted(repeated & _flags(arguments, repeatable=False)):
            warn_of_no_effect(f"the earlier {flag}", f"`rcsd {arguments[0]}` takes only one")


def _refuse(cause: str) -> int:
    with contextlib.suppress(OSError):
        print(f"rcsd: {printable(cause)}", file=sys.stderr)
    return 2


def _show_warning(message: Warning | str, *where: Any, **options: Any) -> None:
    print(f"rcsd: warning: {printable(str(message))}", file=sys.stderr)
