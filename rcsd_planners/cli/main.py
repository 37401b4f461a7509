"""The entry point. It turns a user's mistake into one line on stderr and the exit status 2."""

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import typer

from rcsd_envs.display import printable
from rcsd_envs.errors import RcsdError, warn_of_no_effect
from rcsd_planners.cli import diagnosing, map_views, planning, plugin_list, showing, splitting, sweeping
from rcsd_planners.cli.interruption import stop_soon_after_ctrl_c
from rcsd_planners.progress import show_progress

app = typer.Typer(
    help="Plan for cooperating agents in teams of limited size, and evaluate the plans exactly.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(planning.solve)
app.command()(planning.compare)
app.command()(planning.capacity)
app.command()(diagnosing.diagnose)
app.command()(showing.simulate)
app.command()(showing.render)
app.command()(splitting.partition)
app.command("map")(map_views.describe_map)
app.command()(sweeping.sweep)
app.command()(sweeping.report)
app.command("list")(plugin_list.list_plugins)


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
            return app(list(arguments) or ["--help"], prog_name="rcsd", standalone_mode=False) or 0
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
        # Typer's usage errors share no public base class across its versions.
        if hasattr(error, "format_message"):
            return _refuse(" ".join(error.format_message().split()))
        raise


def _warn_of_repeated_options(arguments: Sequence[str]) -> None:
    """An option that takes one value keeps the last, and the parser does not say so."""
    flags = [argument.partition("=")[0] for argument in arguments]
    if repeated := {flag for flag in flags if flag.startswith("--") and flags.count(flag) > 1}:
        commands: Any = typer.main.get_command(app)
        for option in getattr(commands.commands.get(arguments[0]), "params", ()):
            for flag in () if option.multiple else repeated.intersection(option.opts):
                warn_of_no_effect(f"the earlier {flag}", f"`rcsd {arguments[0]}` takes only one")


def _refuse(cause: str) -> int:
    with contextlib.suppress(OSError):
        print(f"rcsd: {printable(cause)}", file=sys.stderr)
    return 2


def _show_warning(message: Warning | str, *where: Any, **options: Any) -> None:
    print(f"rcsd: warning: {printable(str(message))}", file=sys.stderr)
