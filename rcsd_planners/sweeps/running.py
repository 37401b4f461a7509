"""Run what a sweep's folder still lacks."""

import contextlib
import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from rcsd_envs.errors import RcsdError, warn_of_no_effect
from rcsd_envs.formats.text import FilePath
from rcsd_envs.limits import MemoryLimit, MemorySetting, require_at_most
from rcsd_envs.tasks.catalog import generator_of, make_model
from rcsd_envs.validation import whole_number
from rcsd_planners.runtime.progress import track
from rcsd_planners.sweeps import cluster, executors
from rcsd_planners.sweeps.jobs import Job
from rcsd_planners.sweeps.kinds import INSTANCE_KEYS, Case, Experiment, Row
from rcsd_planners.sweeps.staleness import require_same_models, sources_of, warn_of_edited_plugins
from rcsd_planners.sweeps.store import Store, open_store
from rcsd_planners.sweeps.variants import Variant

MAX_INSTANCES = 10**7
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


def check_experiment(experiment: Experiment) -> None:
    for key, count in Counter([*_case_keys(experiment), *(variant.key for variant in experiment.variants)]).items():
        if count > 1:
            raise RcsdError(f"the sweep lists {key} twice; plugins need different names")
    n_instances = len(experiment.seeds) * len(experiment.variants)
    require_at_most("instances in a sweep", n_instances, MAX_INSTANCES, "split it up")


def run_experiment(
    experiment: Experiment, out: FilePath, *, workers: int, scheduler: str | None, memory_limit: MemorySetting
) -> SweepOutcome:
    require_at_most("workers", whole_number("workers", workers, 1), MAX_WORKERS, "use a cluster")
    limit = MemoryLimit.of(memory_limit)
    if scheduler is not None and workers > 1:
        warn_of_no_effect("workers", "the cluster has its own")
    for variant in () if experiment.has_fixed_variants else experiment.variants:
        if not variant.is_users_code:  # A bad parameter or file is refused before it is the folder's configuration.
            make_model(variant.task, experiment.seeds[0], memory_limit=limit, **variant.parameters)
    sources = sources_of({name: plugin for case in experiment.cases for name, plugin in case.plugins.items()})

    with open_store(out, experiment) as store:
        _check_stored_rows(store, experiment, sources)
        failed = store.forget_errors(experiment.seeds, set(_case_keys(experiment)))
        work = _Work(experiment, store)
        total = sum(1 for _ in work.pieces())
        jobs = (_job(*piece, sources, limit if limit.has_set else None) for piece in work.pieces())
        if scheduler is not None:
            batches = cluster.on_cluster(jobs, scheduler)
        elif total and workers > 1:
            batches = executors.in_local_processes(jobs, min(workers, total), limit)
        else:
            batches = executors.in_this_process(jobs)

        written, first_error = 0, None
        with contextlib.closing(batches):
            for rows in track(_stored(batches, store), "jobs", total):
                for row in rows:
                    experiment.check_row(row)
                errors = [row["error"] for row in rows if row["status"] == "error"]
                written, failed = written + len(rows), failed + len(errors)
                first_error = first_error or next(iter(errors), None)
    return SweepOutcome(Path(out), written, work.n_finished_instances(), failed, first_error)


class _Work:
    """What a folder lacked when this was made. A set of cases is a bit mask, since there may be millions."""

    def __init__(self, experiment: Experiment, store: Store) -> None:
        self._experiment = experiment
        bits = {key: 1 << index for index, key in enumerate(_case_keys(experiment))}
        self._all = sum(bits.values())
        alone = [bit for bit, case in zip(bits.values(), experiment.cases, strict=True) if case.alone]
        self._groups = [self._all - sum(alone), *alone]
        self._finished: dict[tuple[str, str, int], int] = {}
        for task, parameters, seed, *case in store.finished_keys():
            instance = task, parameters, seed
            self._finished[instance] = self._finished.get(instance, 0) | bits.get(tuple(case), 0)

    def pieces(self) -> Iterator[tuple[Variant, int, list[Case]]]:
        """Yield each job's instance and cases."""
        for variant, seed, left in self._instances():
            for wanted in (group & left for group in self._groups if group & left):
                yield variant, seed, [case for k, case in enumerate(self._experiment.cases) if wanted >> k & 1]

    def n_finished_instances(self) -> int:
        return sum(not left for _, _, left in self._instances())

    def _instances(self) -> Iterator[tuple[Variant, int, int]]:
        variants = [(variant, variant.key) for variant in self._experiment.variants]
        for seed in self._experiment.seeds:
            for variant, key in variants:
                yield variant, seed, self._all & ~self._finished.get((*key, seed), 0)


def _case_keys(experiment: Experiment) -> list[tuple[object, ...]]:
    return [tuple(case.key[name] for name in experiment.layout.keys) for case in experiment.cases]


def _check_stored_rows(store: Store, experiment: Experiment, sources: dict[str, str]) -> None:
    models = store.distinct(*INSTANCE_KEYS, "fingerprint")
    for variant in experiment.variants:
        key = variant.key
        stored = {seed: fingerprint for task, parameters, seed, fingerprint in models if (task, parameters) == key}
        require_same_models(key[0], stored, functools.partial(make_model, variant.task, **variant.parameters))
    warn_of_edited_plugins([versions for (versions,) in store.distinct("versions")], sources)


def _job(variant: Variant, seed: int, cases: list[Case], sources: dict[str, str], limit: MemoryLimit | None) -> Job:
    job = Job(
        key=dict(zip(INSTANCE_KEYS, (*variant.key, seed), strict=True)),
        task=generator_of(variant.task),
        parameters=variant.parameters,
        cases=cases,
        sources=sources,
        memory_limit=limit,
        records_model=variant.is_users_code,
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
