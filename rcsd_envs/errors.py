"""The errors that a user's input can cause."""

import difflib
from collections.abc import Iterable


class RcsdError(ValueError):
    """Bad input. The message is one line that names the cause."""


class TooLargeError(RcsdError):
    """A job past a limit, refused before it starts. The message names the way out."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Word the complaint about a name that is not among the known ones."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    shown = ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
    return f"unknown {kind} {name!r}; {hint}(known: {shown or 'none'})"
