"""Compiled jobs on several threads. No thread outlives its pool, so the process can still fork."""

import collections
import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numba

Part = TypeVar("Part")
Result = TypeVar("Result")


def wanted_threads() -> int:
    """Return the threads that are set for Numba."""
    try:
        numba.threading_layer()
    except ValueError:  # Not started, and starting it would fix the user's multiprocessing start method.
        return int(vars(numba.config)["NUMBA_NUM_THREADS"])
    return int(numba.get_num_threads())


def in_parallel(job: Callable[[Part], Result], parts: Iterable[Part], threads: int) -> Iterator[Result]:
    """Yield `job(part)` for each part, in order, with few results waiting."""
    if threads <= 1:
        yield from map(job, parts)
        return
    pool = ThreadPoolExecutor(threads)
    waiting: collections.deque[Future[Result]] = collections.deque()
    try:
        for part in parts:
            waiting.append(pool.submit(job, part))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def torch_on_one_thread() -> Iterator[None]:
    """PyTorch's threads gain nothing on many small batches, and wait long for each other on a busy machine."""
    with contextlib.ExitStack() as undo:
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield
