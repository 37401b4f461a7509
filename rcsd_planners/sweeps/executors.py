"""Where jobs run: here, in local processes, or on a Dask cluster. Each yields lists of rows, empty while it waits."""

import concurrent.futures
import functools
import itertools
import os
import signal
import threading
import time
from collections.abc import Generator, Iterator
from typing import Any

from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import MEMORY_VARIABLE, memory_limit
from rcsd_planners.sweeps.jobs import Job, Row

Batches = Generator[list[Row], None, None]
_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_POLL_SECONDS = 0.5
_JOBS_PER_WORKER = 2  # in flight, so that no worker idles and memory stays flat


def in_this_process(jobs: Iterator[Job]) -> Batches:
    for job in jobs:
        yield job.rows()


def in_local_processes(jobs: Iterator[Job], workers: int) -> Batches:
    """A dead worker breaks the whole pool, so the jobs it held are run again one at a time to find the one at fault."""
    environment = dict.fromkeys(_THREAD_VARIABLES, "1") | {MEMORY_VARIABLE: str(max(1, memory_limit() // workers))}
    while suspects := (yield from _until_broken(jobs, workers, _JOBS_PER_WORKER * workers, environment)):
        queue = iter(suspects)
        while culprits := (yield from _until_broken(queue, 1, 1, environment)):
            yield culprits[0].failed(RuntimeError("the worker process died, perhaps for lack of memory"))


def on_cluster(jobs: Iterator[Job], address: str) -> Batches:
    """Dask moves a dead worker's jobs to the others. Jobs and rows travel over its connections, not through files."""
    try:
        import distributed
    except ImportError:
        raise RcsdError("--scheduler needs Dask: install rcsd with its 'dask' extra") from None
    if not address.startswith(("tcp://", "tls://")):
        raise RcsdError(f"a scheduler's address is tcp://HOST:PORT, not {address!r}")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RcsdError(f"cannot reach the scheduler at {address}: {error}") from None
    running: dict[Any, Job] = {}
    with client:
        while True:
            try:
                room = _JOBS_PER_WORKER * max(2, sum(client.nthreads().values())) - len(running)
                for job in itertools.islice(jobs, max(0, room)):
                    running[client.submit(_on_one_thread, job, pure=False)] = job
            except (OSError, RuntimeError, concurrent.futures.CancelledError) as error:
                raise RcsdError(f"lost the scheduler at {address} ({error!r}); run again to finish") from None
            if not running:
                return
            # Dask's own wait needs a default client, and this one must not displace the user's.
            deadline = time.monotonic() + _POLL_SECONDS
            while not (done := [future for future in running if future.done()]) and time.monotonic() < deadline:
                time.sleep(0.01)
            yield []
            for future in done:
                yield _rows(future, running.pop(future))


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
            done, _ = concurrent.futures.wait(running, _POLL_SECONDS, "FIRST_COMPLETED")
            yield []
            for future in done:
                if isinstance(future.exception(), loky.BrokenProcessPool):
                    return list(running.values())
                yield _rows(future, running.pop(future))
    finally:
        pool.shutdown(kill_workers=bool(running))


def _rows(future: Any, job: Job) -> list[Row]:
    try:
        return future.result()
    except Exception as error:  # The job never ran to its end: it could not be sent, or it kept killing workers.
        return job.failed(error)


def _watch_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_one_thread(job: Job) -> list[Row]:
    import numba

    _limit_blas()
    numba.set_num_threads(1)
    return job.rows()


@functools.cache
def _limit_blas() -> None:
    import threadpoolctl

    threadpoolctl.threadpool_limits(1)
