"""Run what a sweep's folder still lacks."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from rcsd_envs.errors import RcsdError, warn_of_no_effect
from rcsd_envs.formats.text import FilePath
from rcsd_envs.limits import MemoryLimit, MemorySetting, require_at_most
from rcsd_envs.registry import plugin_name
from rcsd_envs.tasks.catalog import generator_of, make_model
from rcsd_envs.validation import whole_number
from rcsd_planners.experiments.plans import Case, Sweep, Variant
from rcsd_planners.harness.unused_options import warn_of_unused_options
from rcsd_planners.plugins.registries import PLANNERS, SELECTORS, SOLVERS
from rcsd_planners.runtime.progress import track
from rcsd_planners.sweeps import cluster, executors
from rcsd_planners.sweeps.jobs import Job, Row, Work
from rcsd_planners.sweeps.staleness import require_same_models, sources_of, warn_of_edited_plugins
from rcsd_planners.sweeps.store import Store, open_store

MAX_WORKERS = 1024


@dataclass(frozen=True)
class SweepOutcome:
    """What one call of `run_sweep` did.

    Attributes
    ----------
    folder : Path
        Where the rows are.
    rows_written, instances_skipped : int
        What was run, and what was there already.
    failed : int
        The cases that are now stored with an error. The next call tries them again.
    first_error : str or None
        The first of their messages.
    """

    folder: Path
    rows_written: int
    instances_skipped: int
    failed: int
    first_error: str | None


def run_sweep(
    sweep: Sweep, out: FilePath, *, workers: int = 1, scheduler: str | None = None, memory_limit: MemorySetting = None
) -> SweepOutcome:
    """Run a sweep into a folder, or finish or extend the run that is there.

    Parameters
    ----------
    sweep : Sweep
        What to run.
    out : str or path
        The folder.
    workers : int
        Local processes. One worker runs in this process.
    scheduler : str, optional
        A Dask cluster's address, `tcp://HOST:PORT`.
    memory_limit : str or int, optional
        The most memory that the job may take, such as "4GB". By default, 80% of what is free.

    Returns
    -------
    SweepOutcome
        What this call did.

    Examples
    --------
    >>> import rcsd_planners as rp
    >>> rp.run_sweep(rp.Sweep("corridor", seeds=range(3), capacities=2), "runs/first").rows_written
    3
    >>> rp.read_sweep("runs/first")["instance_seed"].tolist()
    [0, 1, 2]
    """
    require_at_most("workers", whole_number("workers", workers, 1), MAX_WORKERS, "use a cluster")
    limit = MemoryLimit.of(memory_limit)
    _check_inputs(sweep, limit)
    seeds, cases = sweep.seeds, sweep.cases()
    warn_of_unused_options([case.method for case in cases])
    if list(sweep.training_seeds) != [0] and not any(case.method.planner_call.trains for case in cases):
        warn_of_no_effect("training_seeds", "none of the planners trains")
    if scheduler is not None and workers > 1:
        warn_of_no_effect("workers", "the cluster has its own")
    described = f"{seeds.start}:{seeds.stop}" if isinstance(seeds, range) and seeds.step == 1 else str(list(seeds))
    with open_store(out, sweep.identity(), described) as store:
        shipped = [_with_callables(case) for case in cases]
        _check_stored_rows(store, sweep, shipped)
        failed, done = store.forget_errors(seeds), _finished_cases(store, cases)

        def unfinished() -> Iterator[tuple[Variant, int, int]]:
            for variant, seed in sweep.instances():
                if (mask := done.get((*variant.key, seed), 0)) != (1 << len(cases)) - 1:
                    yield variant, seed, mask

        # An instance's cases share their planning, so they are one job. A training shares nothing, and takes long.
        alone = [1 << k for k, case in enumerate(cases) if case.method.planner_call.trains]
        groups = [(1 << len(cases)) - 1 - sum(alone), *alone]

        def pieces() -> Iterator[tuple[Variant, int, int]]:
            for variant, seed, finished in unfinished():
                yield from ((variant, seed, group & ~finished) for group in groups if group & ~finished)

        left, total = sum(1 for _ in unfinished()), sum(1 for _ in pieces())
        jobs = (_job(sweep, limit if limit.has_set else None, shipped, *piece) for piece in pieces())
        if scheduler is not None:
            batches = cluster.on_cluster(jobs, scheduler)
        elif total and workers > 1:
            batches = executors.in_local_processes(jobs, min(workers, total), limit)
        else:
            batches = executors.in_this_process(jobs)

        written, first_error = 0, None
        with contextlib.closing(batches):
            for rows in track(_stored(batches, store), "jobs", total):
                errors = [row["error"] for row in rows if row["status"] == "error"]
                written, failed = written + len(rows), failed + len(errors)
                first_error = first_error or next(iter(errors), None)
    return SweepOutcome(Path(out), written, len(seeds) * len(sweep.variants()) - left, failed, first_error)


def _check_inputs(sweep: Sweep, limit: MemoryLimit) -> None:
    """Refuse a built-in task's bad parameter or file now, before it is stored as the folder's configuration."""
    for variant in sweep.variants():
        if not variant.is_users_code:
            make_model(variant.task, sweep.seeds[0], memory_limit=limit, **variant.parameters)


def _check_stored_rows(store: Store, sweep: Sweep, works: list[Work]) -> None:
    models = store.distinct("task", "parameters", "instance_seed", "fingerprint")
    for variant in sweep.variants():
        key = variant.key
        stored = {seed: fingerprint for task, parameters, seed, fingerprint in models if (task, parameters) == key}
        require_same_models(key[0], stored, functools.partial(make_model, variant.task, **variant.parameters))
    sources = {name: source for work in works for name, source in work.sources.items()}
    warn_of_edited_plugins([versions for (versions,) in store.distinct("versions")], sources)


def _finished_cases(store: Store, cases: list[Case]) -> dict[tuple[str, str, int], int]:
    """Return, for each instance, a bit mask of its finished cases."""
    bits = {case.key: 1 << index for index, case in enumerate(cases)}
    done: dict[tuple[str, str, int], int] = {}
    for key in store.finished_keys():
        task, parameters, instance_seed, *case = key
        instance = task, parameters, instance_seed
        if tuple(case) not in bits:
            raise RcsdError(f"the folder holds a row of another sweep: {key}")
        done[instance] = done.get(instance, 0) | bits[tuple(case)]
    return done


def _with_callables(case: Case) -> Work:
    method = case.method
    selector = SELECTORS.get(method.selector)
    planner = PLANNERS.get(method.planner)
    solver = SOLVERS.get(method.solver)
    names = map(plugin_name, (method.selector, method.planner, method.solver))
    sources = sources_of(dict(zip(names, (selector, planner, solver), strict=True)))
    return Work(
        case.key, replace(method, selector=selector, planner=planner, solver=solver), case.every_partition, sources
    )


def _job(sweep: Sweep, limit: MemoryLimit | None, cases: list[Work], variant: Variant, seed: int, wanted: int) -> Job:
    instance = (*variant.key, seed)
    works = [replace(work, key=instance + work.key) for k, work in enumerate(cases) if wanted >> k & 1]
    job = Job(
        generator_of(variant.task),
        variant.parameters,
        seed,
        works,
        sweep.optimum,
        sweep.upper_bound,
        sweep.teams_bound,
        limit,
        variant.is_users_code,
    )
    if variant.files:  # A worker may not share this file system, so it is sent the model instead.
        with contextlib.suppress(Exception):  # The worker then fails too, and records why.
            return replace(job, task=make_model(variant.task, seed, **variant.parameters), parameters={})
    return job


def _stored(batches: executors.Batches, store: Store) -> Iterator[list[Row]]:
    for rows in batches:
        store.add(rows)
        if rows:
            yield rows
