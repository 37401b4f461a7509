"""The entry point. It turns a user's mistake into one line on stderr and the exit status 2."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import typer

from rcsd_envs.display import printable
from rcsd_envs.errors import RcsdError
from rcsd_planners.cli import fleets, listing, planning, sweeping
from rcsd_planners.progress import show_progress

app = typer.Typer(
    help="Split agents into certified teams, plan for them, and evaluate the plans exactly.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(planning.solve)
app.command()(planning.compare)
app.command()(planning.capacity)
app.command()(planning.render)
app.command()(fleets.partition)
app.command()(sweeping.sweep)
app.command()(sweeping.report)
app.command("list")(listing.list_plugins)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with show_progress(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return app(list(arguments) or ["--help"], prog_name="rcsd", standalone_mode=False) or 0
    except RcsdError as error:
        return _refuse(str(error))
    except MemoryError:
        return _refuse("out of memory; use a smaller capacity, fewer agents or the waypoint planner")
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        # Typer's usage errors share no public base class across its versions.
        if hasattr(error, "format_message"):
            return _refuse(" ".join(error.format_message().split()))
        raise


def _refuse(cause: str) -> int:
    print(f"rcsd: {printable(cause)}", file=sys.stderr)
    return 2


def _show_warning(message: Warning | str, *where: Any, **options: Any) -> None:
    print(f"rcsd: warning: {printable(str(message))}", file=sys.stderr)
