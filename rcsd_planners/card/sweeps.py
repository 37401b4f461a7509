"""The card as a kind of sweep: a learner is a case, and each level is a variant of the task."""

import functools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from rcsd_envs.errors import RcsdError
from rcsd_envs.registry import Plugin, plugin_name
from rcsd_envs.tasks.card import ROWS, ProbeRow, card, row_named
from rcsd_envs.validation import seed_list
from rcsd_planners.card.levels import ReadsStateError, trained_and_scored
from rcsd_planners.harness.planner_calls import PlannerCall
from rcsd_planners.plugins.registries import PLANNERS
from rcsd_planners.sweeps.kinds import Case, Experiment, Layout, Row
from rcsd_planners.sweeps.variants import Variant, as_json

if TYPE_CHECKING:
    import pandas as pd

    from rcsd_planners.reports.report import Report

LAYOUT = Layout(
    name="cards",
    keys={"learner": str, "planner_options": str},
    columns={
        **dict.fromkeys(("value", "low", "high", "floor", "ceiling", "train_seconds"), float),
        **dict.fromkeys(("has_memory", "passes_messages"), bool),
    },
    method="learner",
    result="value",
)
_LAID_DOWN = {"steps", "observation", "view_radius", "reward", "episode_steps", "random_starts"}


def experiment(learner: str | Plugin, options: Mapping[str, Any], rows: Iterable[str], seeds: Any) -> Experiment:
    function, name = PLANNERS.get(learner), plugin_name(learner)
    if fixed := options.keys() & _LAID_DOWN:
        raise RcsdError(f"the card lays down {min(fixed)!r} for every learner, so it is no option here")
    _ = PlannerCall(function, options).options_in_effect  # Raises for a bad option, or a missing library.
    key = {"learner": name, "planner_options": as_json(options)}
    return Experiment(
        layout=LAYOUT,
        variants=[
            Variant(card, {"row": row, "level": level}) for row in _named(rows) for level in row_named(row).levels
        ],
        seeds=seed_list(seeds),
        cases=[Case(key, functools.partial(trained_and_scored, function, options), {name: function})],
        methods={"learners": [name]},
        has_fixed_variants=True,
        check_row=_stop_if_refused,
    )


def _named(rows: Iterable[str]) -> list[str]:
    probes = [name for name, row in ROWS.items() if isinstance(row, ProbeRow)]
    return list(dict.fromkeys(name for given in rows for name in (probes if given == "probes" else [given])))


def _stop_if_refused(row: Row) -> None:
    kind, _, cause = (row.get("error") or "").partition(": ")
    if kind == ReadsStateError.__name__:
        raise RcsdError(cause)


def report(rows: "pd.DataFrame", *, baseline: str | None, metric: str | None, seed: int) -> "Report":
    from rcsd_planners.card.reporting import card_report

    if baseline is not None or metric is not None:
        raise RcsdError("a report on cards takes no baseline and no metric; each row has its own floor and ceiling")
    return card_report(rows, LAYOUT)
