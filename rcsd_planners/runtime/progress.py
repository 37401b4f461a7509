"""Progress on stderr, for those who ask for it: a bar on a terminal, and otherwise an occasional plain line."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

Item = TypeVar("Item")
_FIRST_LINE_SECONDS = 3
_SECONDS_BETWEEN_LINES = 10


@dataclass
class _Log:
    """Nested loops share one schedule, so a log gets few lines."""

    due: float = field(default_factory=lambda: time.monotonic() + _FIRST_LINE_SECONDS)

    def count(self, items: Iterable[Item], label: str, total: int | None) -> Iterator[Item]:
        for done, item in enumerate(items, 1):
            yield item
            if time.monotonic() >= self.due:
                self.due = time.monotonic() + _SECONDS_BETWEEN_LINES
                print(f"{label}: {done:,}" + (f" of {total:,}" if total else ""), file=sys.stderr, flush=True)


_LOG: ContextVar[_Log | None] = ContextVar("progress", default=None)


@contextlib.contextmanager
def show_progress(wanted: bool = True) -> Iterator[None]:
    """Return a context in which long work shows its progress on stderr.

    Parameters
    ----------
    wanted : bool
        False hides the progress again, within such a block.

    Returns
    -------
    context manager
        For a `with` block.
    """
    token = _LOG.set(_Log() if wanted else None)
    try:
        yield
    finally:
        _LOG.reset(token)


def track(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """Return the items, counted off on stderr if progress is wanted."""
    if (log := _LOG.get()) is None:
        return items
    if not sys.stderr.isatty():
        return log.count(items, label, len(items) if isinstance(items, Sized) else total)
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0
        _lock = threading.RLock()  # tqdm's own lock would fix the user's multiprocessing start method.

    return Bar(items, label, total, leave=False, delay=1, mininterval=0.2)
