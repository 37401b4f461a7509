"""A sweep as users describe, run, read and report it."""

import os
import pkgutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.text import FilePath, file_error
from rcsd_envs.limits import MemorySetting, require_at_most
from rcsd_envs.validation import seed_list
from rcsd_planners.sweeps import manifests, running, store
from rcsd_planners.sweeps.kinds import Case, Experiment
from rcsd_planners.sweeps.running import SweepOutcome
from rcsd_planners.sweeps.variants import Variant, axis, variants_of

if TYPE_CHECKING:
    import pandas as pd

    from rcsd_planners.reports.report import Report

MAX_TRAINING_SEEDS = 1000
# A kind is a module with a LAYOUT and a `report`. One that `Sweep` describes also has OPTIONS and an `experiment`.
_KINDS = {
    "plans": "rcsd_planners.experiments.plans",
    "routers": "rcsd_planners.experiments.routers",
    "cards": "rcsd_planners.card.sweeps",
}
_OF_EVERY_KIND = ("tasks", "seeds", "parameters")
_AXES = ("tasks", "capacities", "selectors", "planners", "solvers", "effort", "routers")


@dataclass(frozen=True)
class Sweep:
    """Every combination of tasks, parameters, seeds, capacities and methods. An axis takes one value or several.

    With `routers`, it drives solid robots, and takes none of the options for teams and plans.

    Parameters
    ----------
    tasks : str, path or list
        Names or task files.
    seeds : iterable of int, or str
        Instance seeds. "0:200" excludes its end.
    capacities : int or list
        Limits on team size.
    selectors : str, callable or list
        As in `solve`.
    planners : str, callable or list
        As in `solve`.
    solvers : str, callable or list
        As in `solve`.
    parameters : dict
        The values to try for each parameter, on the tasks that take it.
    full : bool
        Use the paper's equal shape: full teams, and one smaller team for any agents left over.
    certificate : str
        "paper", or "pair_optimal" to compute that tighter bound as well.
    optimum : bool, optional
        Whether to solve the centralized problem, for an exact regret. By default, only if that takes seconds.
    upper_bound : bool
        Whether to bound the optimum, which often takes longer than the plan.
    every_partition : bool
        Add a row for each possible split into teams.
    time_limit : float, optional
        Seconds for the solver, after which its best teams so far are used. None is no limit.
    budget : int, optional
        How many partitions the selector "search" tries.
    planner_options : dict
        The values to try for each option, on the planners that take it.
    training_seeds : iterable of int, or str
        A trainer runs once with each.
    effort : float or list
        Scales the optional work on plans and bounds.
    teams_bound : bool, optional
        Whether to bound what the teams can earn. By default, only where that is quick.
    routers : str, class or list, optional
        As in `simulate`. The instance's seed also seeds the run.
    steps, episodes : int
        The length of a router's run.
    """

    tasks: Any
    seeds: Any
    capacities: Any = None
    selectors: Any = "rcsd"
    planners: Any = "vi"
    solvers: Any = "exact"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    full: bool = False
    certificate: str = "paper"
    optimum: bool | None = None
    upper_bound: bool = True
    every_partition: bool = False
    time_limit: float | None = None
    budget: int | None = None
    planner_options: Mapping[str, Any] = field(default_factory=dict)
    training_seeds: Any = 0
    effort: Any = 1.0
    teams_bound: bool | None = None
    routers: Any = None
    steps: int = 1000
    episodes: int = 4

    def __post_init__(self) -> None:
        for name in _AXES:
            if getattr(self, name) is not None:
                vars(self)[name] = axis(name, getattr(self, name))
        vars(self).update(seeds=seed_list(self.seeds), training_seeds=seed_list(self.training_seeds))
        require_at_most("training seeds", len(self.training_seeds), MAX_TRAINING_SEEDS, "split the sweep up")
        for table in ("parameters", "planner_options"):
            vars(self)[table] = {name: axis(name, values) for name, values in getattr(self, table).items()}
        self._refuse_other_kinds_options()
        running.check_experiment(self.experiment())

    @classmethod
    def from_file(cls, path: FilePath, encoding: str | None = None) -> "Sweep":
        """Read a sweep file.

        Parameters
        ----------
        path : str or path
            A TOML file whose keys are this class's parameters. Paths in it are relative to the file.
        encoding : str, optional
            The code page of a text file that is not Unicode, such as "cp1250".

        Returns
        -------
        Sweep
            For `run_sweep`.
        """
        from rcsd_planners.experiments.sweep_files import read_settings

        settings = read_settings(path, encoding)
        try:
            return cls(**settings)
        except RcsdError as error:
            raise type(error)(f"{path}: {error}") from None

    def experiment(self) -> Experiment:
        return self._kind.experiment(self)

    def cases(self) -> list[Case]:
        return list(self.experiment().cases)

    def variants(self) -> list[Variant]:
        return variants_of(self.tasks, self.parameters)

    @property
    def _kind(self) -> Any:
        return _kind_named("plans" if self.routers is None else "routers")

    def _refuse_other_kinds_options(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            is_default = value in (option.default, (option.default,), {})
            if not is_default and option.name not in (*_OF_EVERY_KIND, *self._kind.OPTIONS):
                raise RcsdError(f"a sweep of {self._kind.LAYOUT.name} takes no {option.name}")


def run_sweep(
    sweep: Sweep, out: FilePath, *, workers: int = 1, scheduler: str | None = None, memory_limit: MemorySetting = None
) -> SweepOutcome:
    """Run a sweep into a folder, or finish the run that is there, or add seeds or methods to it.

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
    experiment = sweep.experiment()
    return running.run_experiment(experiment, out, workers=workers, scheduler=scheduler, memory_limit=memory_limit)


def read_sweep(path: FilePath) -> "pd.DataFrame":
    """Read a sweep's rows, in a fixed order.

    Parameters
    ----------
    path : str or path
        The sweep's folder.

    Returns
    -------
    pandas.DataFrame
        One row for each case. Its `attrs` hold the sweep's configuration.
    """
    return store.read_rows(path, _kind_in(path).LAYOUT)


def report(
    folder: FilePath | Iterable[FilePath], *, baseline: str | None = None, metric: str | None = None, seed: int = 0
) -> "Report":
    """Summarize a sweep, and compare its selectors, or its planners and learners, with a baseline.

    For routers, it gives each one's sustained rate and time for a step, by the fleet's size. For report cards, it puts
    the learners side by side.

    Parameters
    ----------
    folder : str, path or list
        The sweep's folder, or several of one kind, whose rows are then put together.
    baseline : str, optional
        The selector or planner that the others of its kind are compared with. By default, "rcsd" or, where only the
        planners differ, "vi".
    metric : str, optional
        "normalized_regret", "regret" or "gap". By default, the first that the rows hold.
    seed : int
        Seeds the random draws.

    Returns
    -------
    Report
        Print it, or `write` it as files.

    Examples
    --------
    >>> import rcsd_planners as rp
    >>> sweep = rp.Sweep("corridor", seeds=range(5), capacities=2, selectors=["rcsd", "distance"])
    >>> outcome = rp.run_sweep(sweep, "runs/two")
    >>> rp.report(outcome.folder).tables["comparisons"]["comparator"].tolist()
    ['distance']
    """
    from rcsd_planners.sweeps.merging import merged_rows

    folders = [folder] if isinstance(folder, str | os.PathLike) else list(folder)
    if not folders:
        raise RcsdError("a report needs at least one folder")
    kind = _kind_in(folders[0])
    rows = merged_rows(folders, kind.LAYOUT)
    if not (rows["status"] == "ok").any():
        raise file_error(folders[0], None, "the sweep has no finished case to report")
    return kind.report(rows, baseline=baseline, metric=metric, seed=seed)


def _kind_named(name: str) -> Any:
    return pkgutil.resolve_name(_KINDS[name])


def _kind_in(folder: FilePath) -> Any:
    if (name := manifests.kind_in(folder)) not in _KINDS:
        raise file_error(folder, None, f"this rcsd knows no sweep of {name}; upgrade rcsd")
    return _kind_named(name)
