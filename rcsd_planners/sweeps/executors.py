"""Where jobs run: here or in local processes. Each yields lists of rows, empty while it waits."""

import concurrent.futures
import itertools
import os
import signal
import threading
import time
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any

from rcsd_envs.limits import MemoryLimit
from rcsd_planners.sweeps.jobs import Job
from rcsd_planners.sweeps.kinds import Row

Batches = Generator[list[Row], None, None]
_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
POLL_SECONDS = 0.5
JOBS_PER_WORKER = 2  # in flight, so that no worker idles and memory stays flat


def in_this_process(jobs: Iterator[Job]) -> Batches:
    for job in jobs:
        yield job.rows()


def in_local_processes(jobs: Iterator[Job], workers: int, limit: MemoryLimit) -> Batches:
    """A dead worker breaks the whole pool, so the jobs it held are run again one at a time to find the one at fault."""
    share = MemoryLimit(max(1, limit.size // workers), limit.has_set)
    jobs = (replace(job, memory_limit=share) for job in jobs)
    # By default loky takes a growth of 300 MB for a leak, and importing PyTorch is more.
    environment = dict.fromkeys(_THREAD_VARIABLES, "1") | {"LOKY_MAX_MEMORY_LEAK_SIZE": str(share.size)}
    while suspects := (yield from _until_broken(jobs, workers, JOBS_PER_WORKER * workers, environment)):
        queue = iter(suspects)
        while culprits := (yield from _until_broken(queue, 1, 1, environment)):
            yield culprits[0].failed(RuntimeError("the worker process died, perhaps for lack of memory"))


def _until_broken(
    jobs: Iterator[Job], workers: int, window: int, environment: dict[str, str]
) -> Generator[list[Row], None, list[Job]]:
    """Run jobs until none is left or a worker dies. Return those left unfinished."""
    import loky

    pool = loky.ProcessPoolExecutor(workers, initializer=_watch_parent, initargs=(os.getpid(),), env=environment)
    running: dict[Any, Job] = {}
    try:
        while True:
            for job in itertools.islice(jobs, window - len(running)):
                try:
                    running[pool.submit(job.rows)] = job
                except loky.BrokenProcessPool:
                    return [*running.values(), job]
            if not running:
                return []
            done, _ = concurrent.futures.wait(running, POLL_SECONDS, "FIRST_COMPLETED")
            yield []
            for future in done:
                if isinstance(future.exception(), loky.BrokenProcessPool):
                    return list(running.values())
                yield rows_of(future, running.pop(future))
    finally:
        pool.shutdown(kill_workers=bool(running))


def rows_of(future: Any, job: Job) -> list[Row]:
    try:
        return future.result()
    except Exception as error:  # The job never ran to its end: it could not be sent, or it kept killing workers.
        return job.failed(error)


def _watch_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
