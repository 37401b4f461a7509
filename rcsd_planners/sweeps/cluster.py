"""Jobs on a Dask cluster. They and their rows travel over its connections, not through files."""

import concurrent.futures
import functools
import itertools
import sys
import time
from collections.abc import Callable, Iterator
from importlib import metadata
from typing import Any

import cloudpickle

from rcsd_envs.errors import RcsdError
from rcsd_planners.sweeps.executors import JOBS_PER_WORKER, POLL_SECONDS, Batches, rows_of
from rcsd_planners.sweeps.jobs import Job
from rcsd_planners.sweeps.kinds import Row


def on_cluster(jobs: Iterator[Job], address: str) -> Batches:
    """Dask moves a dead worker's jobs to the others. A worker that cannot run them as we would stops the sweep."""
    running: dict[Any, Job] = {}
    run, had_workers = _remote_runner(), True
    with _connect(address) as client:
        while True:
            try:
                threads = sum(client.nthreads().values())
                for job in itertools.islice(jobs, max(0, JOBS_PER_WORKER * max(2, threads) - len(running))):
                    # Sent as bytes, so that the scheduler needs none of the job's modules.
                    parcel = cloudpickle.dumps(functools.partial(_rows_on_one_thread, job))
                    running[client.submit(run, parcel, pure=False)] = job
            except (OSError, RuntimeError, concurrent.futures.CancelledError) as error:
                raise RcsdError(f"lost the scheduler at {address} ({error!r}); run again to finish") from None
            if not running:
                return
            if had_workers and not threads:
                print(f"rcsd: waiting for a worker to join the scheduler at {address}", file=sys.stderr, flush=True)
            had_workers = threads > 0
            # Dask's own wait needs a default client, and this one must not displace the user's.
            deadline = time.monotonic() + POLL_SECONDS
            while not (done := [future for future in running if future.done()]) and time.monotonic() < deadline:
                time.sleep(0.01)
            yield []
            for future in done:
                if isinstance(rows := rows_of(future, running.pop(future)), str):
                    raise RcsdError(f"{rows}; finished rows are saved, and the same command runs the rest")
                yield rows


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise RcsdError("--scheduler needs Dask: install rcsd with its 'dask' extra") from None
    if not address.startswith(("tcp://", "tls://")):
        raise RcsdError(f"a scheduler's address is tcp://HOST:PORT, not {address!r}")
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RcsdError(f"cannot reach the scheduler at {address}: {error}") from None


def _remote_runner() -> Callable[[bytes], list[Row] | str]:
    """Return a closure, which travels by value, and so runs even on a worker without rcsd. A string is its refusal."""
    ours = metadata.version("rcsd")

    def run(parcel: bytes) -> Any:
        import pickle

        try:
            theirs = metadata.version("rcsd")
        except metadata.PackageNotFoundError:
            return f"a worker has no rcsd; install version {ours} there"
        if theirs != ours:
            return f"a worker has rcsd version {theirs}, and this is {ours}; install the same version everywhere"
        try:
            job = pickle.loads(parcel)
        except ModuleNotFoundError as error:
            return f"a worker lacks the module {error.name!r}, which a plugin needs; install it there"
        return job()

    return run


def _rows_on_one_thread(job: Job) -> list[Row]:
    import numba
    import threadpoolctl

    numba.set_num_threads(1)
    threadpoolctl.threadpool_limits(1)
    return job.rows()
