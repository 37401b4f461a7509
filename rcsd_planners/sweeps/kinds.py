"""What a kind of sweep gives: the layout of its rows, and the cases that are run on every instance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rcsd_envs.limits import MemoryLimit
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.registry import Plugin
from rcsd_planners.sweeps.variants import Variant

Row = dict[str, Any]
Columns = Mapping[str, type]  # Each holds int, float, bool or str.
INSTANCE_KEYS: Columns = {"task": str, "parameters": str, "instance_seed": int}
_OF_EVERY_ROW: Columns = {"status": str, "n_agents": int}
_REMARKS: Columns = {"note": str, "error": str, "versions": str, "fingerprint": str}


@dataclass(frozen=True)
class Layout:
    """A kind's `keys` tell its cases apart, and its other `columns` hold their results; the first orders a case's rows.

    `method` is the key that names a method, and `result` the column in which two runs of one case must agree.
    Folders are reported together only if their settings in `must_agree` do. A column that an older folder lacks
    holds its entry in `defaults`, or nothing.
    """

    name: str
    keys: Columns
    columns: Columns
    method: str
    result: str
    must_agree: tuple[str, ...] = ()
    defaults: Mapping[str, Any] = field(default_factory=dict)

    @property
    def all_keys(self) -> list[str]:
        return [*INSTANCE_KEYS, *self.keys]

    @property
    def all_columns(self) -> Columns:
        return {**INSTANCE_KEYS, **self.keys, **_OF_EVERY_ROW, **self.columns, **_REMARKS}


@dataclass(frozen=True)
class Instance:
    """What a case is run on. The cases of one job may keep work for each other in `shared`."""

    model: FactoredMDP
    parameters: Mapping[str, Any]
    seed: int
    memory_limit: MemoryLimit | None
    shared: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Case:
    """`run` gives an instance's rows. It travels to workers, so it holds its `plugins` as callables, not by name.

    An instance's cases are one job, except for those that run `alone`: they share nothing, and take long.
    """

    key: Mapping[str, Any]
    run: Callable[[Instance], list[Row]]
    plugins: Mapping[str, Plugin]
    alone: bool = False


@dataclass(frozen=True)
class Experiment:
    """Every case, on every variant of a task with every seed.

    A folder is continued only with the same `settings`. Its `methods` may grow, and are recorded. `check_run` is called
    before a run with the folder's configuration, which is empty if it is new, and may warn or refuse. `check_row` is
    called with each new row, and may end the run. A kind that `has_fixed_variants` draws them from a list of its own,
    which need no checking, and of which a folder may gain more.
    """

    layout: Layout
    variants: Sequence[Variant]
    seeds: Sequence[int]
    cases: Sequence[Case]
    settings: Mapping[str, Any] = field(default_factory=dict)
    methods: Mapping[str, Any] = field(default_factory=dict)
    check_run: Callable[[Mapping[str, Any]], None] = lambda stored: None
    check_row: Callable[[Row], None] = lambda row: None
    has_fixed_variants: bool = False
