"""Compiled jobs on several threads. No thread outlives its pool, so the process can still fork."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba

Part = TypeVar("Part")


def n_threads() -> int:
    """Return the threads to use, as set by NUMBA_NUM_THREADS or `numba.set_num_threads`."""
    try:
        numba.threading_layer()
    except ValueError:  # Not started, and starting it would fix the user's multiprocessing start method.
        return int(vars(numba.config)["NUMBA_NUM_THREADS"])
    return int(numba.get_num_threads())


class Threads:
    """Helpers that start on first use, and end when this object does."""

    def __init__(self) -> None:
        self._pool: ThreadPoolExecutor | None = None

    def map(self, job: Callable[[Part], Any], parts: Iterable[Part], *, worth_it: bool = True) -> list[Any]:
        """Return `job(part)` for each part, in order."""
        helpers = n_threads() - 1 if worth_it else 0
        if not helpers:
            return [job(part) for part in parts]
        self._pool = self._pool or ThreadPoolExecutor(helpers)
        queue, results = iter(list(enumerate(parts))), {}

        def drain() -> None:
            try:
                for index, part in queue:
                    results[index] = job(part)
            finally:
                list(queue)  # After an error or Ctrl-C, the other threads find nothing left to do.

        running = [self._pool.submit(drain) for _ in range(helpers)]
        drain()
        for helper in running:
            helper.result()
        return [results[index] for index in range(len(results))]
