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

    if sys.stderr.isatty():
        return tqdm(items, label, total, leave=False, delay=1, mininterval=0.2)
    return tqdm(items, label, total, leave=False, delay=3, mininterval=3, file=_Log(), position=0)


class _Log:
    """Turns a bar's redraws into whole lines, for a pipe or a file."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)
