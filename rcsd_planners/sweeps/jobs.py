"""A worker's unit of work: some cases of one instance."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rcsd_envs.limits import MemoryLimit
from rcsd_envs.tasks.catalog import Task, make_model
from rcsd_planners.runtime.progress import show_progress
from rcsd_planners.sweeps.kinds import Case, Instance, Row
from rcsd_planners.sweeps.staleness import source_label
from rcsd_planners.sweeps.versions import versions_of


@dataclass(frozen=True)
class Job:
    """`key` names the instance. `sources` has the hash of each user's plugin, by its name."""

    key: Row
    task: Task
    parameters: dict[str, Any]
    cases: list[Case]
    sources: Mapping[str, str]
    memory_limit: MemoryLimit | None
    records_model: bool

    def rows(self) -> list[Row]:
        """Run every case. One that raises yields a row with its error."""
        seed = self.key["instance_seed"]
        with show_progress(False):
            try:
                model = make_model(self.task, seed, memory_limit=self.memory_limit, **self.parameters)
            except (Exception, SystemExit) as error:
                return self.failed(error)
            instance = Instance(model, self.parameters, seed, self.memory_limit)
            return [row for case in self.cases for row in self._rows_of(case, instance)]

    def failed(self, error: BaseException) -> list[Row]:
        return [self._failure(case, error) for case in self.cases]

    def _rows_of(self, case: Case, instance: Instance) -> list[Row]:
        try:
            results = case.run(instance)
        except (Exception, SystemExit) as error:
            return [self._failure(case, error)]
        sources = {source_label(name): self.sources[name] for name in case.plugins if name in self.sources}
        common = {
            "status": "ok",
            "n_agents": instance.model.n_agents,
            "versions": json.dumps(versions_of([self.task, *case.plugins.values()]) | sources),
            "fingerprint": instance.model.fingerprint if self.records_model else None,
        }
        return [{**common, **result, **self.key, **case.key} for result in results]

    def _failure(self, case: Case, error: BaseException) -> Row:
        return {**self.key, **case.key, "status": "error", "error": f"{type(error).__name__}: {error}"}
