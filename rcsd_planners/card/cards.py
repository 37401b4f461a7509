"""A learner's report card, as users ask for it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rcsd_envs.formats.text import FilePath
from rcsd_envs.limits import MemorySetting
from rcsd_envs.registry import Plugin
from rcsd_envs.tasks.card import ROWS
from rcsd_planners.card import sweeps
from rcsd_planners.sweeps import running, store
from rcsd_planners.sweeps.variants import axis

if TYPE_CHECKING:
    import pandas as pd

    from rcsd_planners.reports.report import Report


@dataclass(frozen=True, eq=False)
class Card:
    """What a learner can and cannot do. Print it for the command's tables.

    Attributes
    ----------
    scores : dict
        Each row's score, from 0 at its floor to 1 at the optimum. It is NaN if a level failed.
    intervals : dict
        Each row's 95% interval over the seeds, as (low, high). One seed has none, and gives NaN.
    levels : pandas.DataFrame
        For each row, level and seed: the value, floor, ceiling and unclipped score. A sampled value has a low and a
        high, and a level that failed has its error.
    has_memory, passes_messages : bool
        Whether its policy was found to, at any level.
    report : Report
        Its tables and its picture, beside the reference cards.
    """

    scores: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    levels: "pd.DataFrame" = field(repr=False)
    has_memory: bool
    passes_messages: bool
    report: "Report" = field(repr=False)

    def __str__(self) -> str:
        return str(self.report)


def report_card(
    learner: str | Plugin,
    out: FilePath,
    *,
    rows: str | Iterable[str] | None = None,
    seeds: Iterable[int] | str = range(3),
    planner_options: Mapping[str, Any] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    memory_limit: MemorySetting = None,
) -> Card:
    """Train a learner on each level of the card, and score it between proved floors and ceilings.

    Parameters
    ----------
    learner : str or callable
        A planner, such as "ppo". Your own is `learner(model, steps, training_seed)`, where `steps` is its budget in
        agent steps. It returns a function of observations, a `Recurrent` or a trained model.
    out : str or path
        The folder. The same call resumes a stopped run, and more rows or seeds extend it. The tables and the picture
        are written to `_report` in it.
    rows : str or list, optional
        By default, all eleven. "probes" stands for the first eight.
    seeds : iterable of int, or str
        Each draws an instance, and seeds its training.
    planner_options : dict, optional
        One setting of the learner's options, for all the rows.
    workers : int
        Local processes. One worker runs in this process.
    scheduler : str, optional
        A Dask cluster's address, `tcp://HOST:PORT`.
    memory_limit : str or int, optional
        The most memory that the job may take, such as "4GB". By default, 80% of what is free.

    Returns
    -------
    Card
        A level that failed leaves a gap in it, and the next call tries that again.

    Raises
    ------
    RcsdError
        If the learner's policy reads the state, and not the observations.

    Examples
    --------
    >>> import rcsd_planners as rp
    >>> rp.report_card("random", "runs/random", rows="memory", seeds=[0]).scores
    {'memory': 0.0}
    """
    from rcsd_planners.card.reporting import card_report
    from rcsd_planners.card.scores import habits_of, levels_of

    chosen = axis("rows", ROWS.keys() if rows is None else rows)
    experiment = sweeps.experiment(learner, dict(planner_options or {}), chosen, seeds)
    running.check_experiment(experiment)
    running.run_experiment(experiment, out, workers=workers, scheduler=scheduler, memory_limit=memory_limit)

    # The folder may hold more than was asked for.
    stored = store.read_rows(out, experiment.layout)
    asked = {name: [value] for name, value in experiment.cases[0].key.items()}
    asked |= {
        "parameters": [variant.key[1] for variant in experiment.variants],
        "instance_seed": list(experiment.seeds),
    }
    stored = stored[stored[list(asked)].isin(asked).all(axis="columns")]

    report = card_report(stored, experiment.layout)
    report.write(Path(out) / "_report")
    levels, by_row = levels_of(stored), report.tables["card"].set_index("row")
    [habits] = habits_of(levels).to_dict("records")
    return Card(
        scores=by_row["score"].to_dict(),
        intervals={row.Index: (row.low, row.high) for row in by_row.itertuples()},
        levels=levels.drop(columns="learner"),
        has_memory=habits["has_memory"],
        passes_messages=habits["passes_messages"],
        report=report,
    )
