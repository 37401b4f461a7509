"""A worker's unit of work: the cases of one instance, which share their planning."""

import json
from dataclasses import dataclass, replace
from typing import Any

from rcsd_envs.limits import MemoryLimit
from rcsd_envs.tasks.catalog import Task, make_model
from rcsd_planners.harness.cases import run, with_expectation
from rcsd_planners.harness.methods import Method
from rcsd_planners.harness.workspace import Workspace
from rcsd_planners.partitioning.listing import partitions
from rcsd_planners.runtime.progress import show_progress
from rcsd_planners.selectors.baselines import InfeasibleError
from rcsd_planners.sweeps.versions import versions_of

Row = dict[str, Any]
KEY_COLUMNS = (
    "task",
    "parameters",
    "instance_seed",
    "capacity",
    "selector",
    "planner",
    "solver",
    "planner_options",
    "training_seed",
    "effort",
)


@dataclass(frozen=True)
class Work:
    """One case, with its plugins as callables, so that a worker needs no registry of the sender's."""

    key: tuple[Any, ...]
    method: Method
    every_partition: bool
    sources: dict[str, str]


@dataclass(frozen=True)
class Job:
    task: Task
    parameters: dict[str, Any]
    seed: int
    works: list[Work]
    optimum: bool | None
    upper_bound: bool
    teams_bound: bool | None
    memory_limit: MemoryLimit | None
    records_model: bool

    def rows(self) -> list[Row]:
        """Run every case. One that raises yields a row with its error."""
        with show_progress(False):
            try:
                model = make_model(self.task, self.seed, memory_limit=self.memory_limit, **self.parameters)
                workspace = Workspace(model, self.memory_limit, self.optimum)
            except (Exception, SystemExit) as error:
                return self.failed(error)
            return [row for work in self.works for row in self._rows_of(workspace, work)]

    def failed(self, error: BaseException) -> list[Row]:
        return [_failure(work, error) for work in self.works]

    def _rows_of(self, workspace: Workspace, work: Work) -> list[Row]:
        method, n = replace(work.method, seed=self.seed), workspace.model.n_agents
        try:
            if work.every_partition:
                listed = partitions(n, method.capacity, full=method.full)
                solutions = [run(workspace, method, teams) for teams in listed]
            else:
                solutions = [with_expectation(workspace, method, run(workspace, method))]
            summaries = [
                solution.to_dict(upper_bound=self.upper_bound, teams_bound=self.teams_bound) for solution in solutions
            ]
        except (Exception, SystemExit) as error:
            return [_failure(work, error)]
        versions = versions_of([self.task, method.selector, method.solver, method.planner]) | work.sources
        common = _key(work) | {"n_agents": n, "status": "ok", "versions": json.dumps(versions)}
        common["fingerprint"] = workspace.model.fingerprint if self.records_model else None
        return [_as_stored(summary) | common for summary in summaries]


def _as_stored(summary: Row) -> Row:
    curve = summary["learning_curve"]
    return summary | {
        "teams": json.dumps(summary["teams"]),
        "learning_curve": json.dumps(curve) if curve else None,
        "numerical_error": summary["error"],
        "note": "; ".join(filter(None, (summary["planner_note"], summary["bounds_note"]))) or None,
        "error": None,
    }


def _key(work: Work) -> Row:
    return dict(zip(KEY_COLUMNS, work.key, strict=True))


def _failure(work: Work, error: BaseException) -> Row:
    if isinstance(error, InfeasibleError):
        return _key(work) | {"status": "infeasible", "note": str(error)}
    return _key(work) | {"status": "error", "error": f"{type(error).__name__}: {error}"}
