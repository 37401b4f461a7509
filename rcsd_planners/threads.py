"""Compiled jobs on several threads. No thread outlives its pool, so the process can still fork."""

import collections
import contextvars
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numba

from rcsd_envs.limits import fits_in_memory, holding, spare_memory

Part = TypeVar("Part")
Result = TypeVar("Result")

_IS_HELPER = contextvars.ContextVar("is_helper", default=False)


def n_threads(bytes_each: int = 0) -> int:
    """Return the threads to use: those set for Numba, as far as the spare memory gives each its bytes."""
    if _IS_HELPER.get():
        return 1
    try:
        numba.threading_layer()
    except ValueError:  # Not started, and starting it would fix the user's multiprocessing start method.
        wanted = int(vars(numba.config)["NUMBA_NUM_THREADS"])
    else:
        wanted = int(numba.get_num_threads())
    if wanted == 1 or not bytes_each or fits_in_memory(wanted * bytes_each):
        return wanted
    return max(1, min(wanted, spare_memory() // bytes_each))


def in_parallel(job: Callable[[Part], Result], parts: Iterable[Part], threads: int) -> Iterator[Result]:
    """Yield `job(part)` for each part, in order, with few results waiting. Jobs start no threads of their own."""
    if threads <= 1:
        yield from map(job, parts)
        return
    # A job that uses spare memory gets its thread's part of it.
    others = spare_memory() * (threads - 1) // threads

    def help_with(part: Part) -> Result:
        _IS_HELPER.set(True)
        with holding(others):
            return job(part)

    pool = ThreadPoolExecutor(threads)
    waiting: collections.deque[Future[Result]] = collections.deque()
    try:
        for part in parts:
            waiting.append(pool.submit(contextvars.copy_context().run, help_with, part))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class Crew:
    """Helpers for many short bursts of work. They start on first use, and end when this object does."""

    def __init__(self, threads: int) -> None:
        self._helpers = threads - 1
        self._pool: ThreadPoolExecutor | None = None

    def map(self, job: Callable[[Part], Any], parts: Iterable[Part]) -> list[Any]:
        """Return `job(part)` for each part, in order. The caller works too."""
        if self._helpers <= 0:
            return [job(part) for part in parts]
        self._pool = self._pool or ThreadPoolExecutor(self._helpers)
        queue = iter(list(enumerate(parts)))
        results = {}

        def drain() -> None:
            try:
                for index, part in queue:
                    results[index] = job(part)
            finally:
                list(queue)  # After an error or Ctrl-C, the other threads find nothing left to do.

        running = [self._pool.submit(contextvars.copy_context().run, drain) for _ in range(self._helpers)]
        drain()
        for helper in running:
            helper.result()
        return [results[index] for index in range(len(results))]
