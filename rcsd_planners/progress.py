"""Progress on stderr, for those who ask for it."""

import contextlib
import sys
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
_WANTED: ContextVar[bool] = ContextVar("progress", default=False)


@contextlib.contextmanager
def show_progress(wanted: bool = True) -> Iterator[None]:
    """Within this block, work that takes more than a second shows its progress and the time left."""
    token = _WANTED.set(wanted)
    try:
        yield
    finally:
        _WANTED.reset(token)


def track(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """Return the items, counted off on stderr if progress is wanted."""
    if not _WANTED.get():
        return items
    from tqdm import tqdm

    terminal = sys.stderr.isatty()
    return tqdm(items, label, total, leave=False, delay=1 if terminal else 3, mininterval=0.2 if terminal else 3)
