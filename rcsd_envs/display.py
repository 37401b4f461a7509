"""Keep users' names as plain text wherever they are shown."""

import os
import re
from collections.abc import Iterable
from typing import Any


def printable(text: str) -> str:
    """Spell out the control characters, which a terminal would act on."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]", lambda match: ascii(match[0])[1:-1], text)


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def figure_text(text: str) -> str:
    """Stop Matplotlib from reading dollar signs as mathematics."""
    return printable(text).replace("$", r"\$")


def plain(value: Any) -> Any:
    """Return what JSON can hold in place of a user's path, array or other object."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def listed(names: Iterable[str], most: int = 20) -> str:
    """Join names, and count those beyond the first few."""
    every = list(names)
    return ", ".join(every[:most]) + (f" and {len(every) - most:,} more" if len(every) > most else "")


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, in the plural unless it is 1."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
