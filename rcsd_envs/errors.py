"""The errors that a user's input can cause."""

import difflib
import warnings
from collections.abc import Iterable


class RcsdError(ValueError):
    """Bad input. It is a `ValueError`, and its message is one line that names the cause."""


class TooLargeError(RcsdError):
    """A job past a limit, refused before it starts. It is an `RcsdError` that names the way out."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Word the complaint about a name that is not among the known ones."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    shown = ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
    return f"unknown {kind} {name!r}{hint} (known: {shown or 'none'})"


def first_line(error: BaseException) -> str:
    """Word another library's error for one of our own messages."""
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:200]}"


def warn_of_no_effect(option: str, reason: str) -> None:
    """Name an option that has nothing to act on. One that asks for another result than it would get is refused."""
    warnings.warn(f"{option} has no effect, as {reason}", stacklevel=3)
