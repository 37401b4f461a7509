"""From the values of levels to the scores of rows.

A level's score is (value - floor) / (ceiling - floor). A row's is the mean over its levels and seeds, each clipped to
[0, 1]. A row that lacks a level has no score, since a mean of the others would be of an easier row.
"""

import json
from typing import Any

import numpy as np
import pandas as pd

from rcsd_envs.tasks.card import ROWS
from rcsd_planners.evaluation.sampling import Interval
from rcsd_planners.reports.labels import with_options

MEASURED = ["value", "floor", "ceiling", "low", "high", "has_memory", "passes_messages"]
_DECIMALS = 9  # An exact value at the floor must score 0, whatever its rounding.


def levels_of(stored: pd.DataFrame) -> pd.DataFrame:
    """Return a sweep's rows by learner, row, level and seed, in the card's order."""
    where = [json.loads(text) for text in stored["parameters"]]
    levels = pd.DataFrame(
        {
            "learner": list(map(with_options, stored["learner"], map(json.loads, stored["planner_options"]))),
            "row": [place["row"] for place in where],
            "level": [float(place["level"]) for place in where],
            "seed": stored["instance_seed"].to_numpy(),
            **{name: stored[name].to_numpy() for name in (*MEASURED, "error")},
        }
    )
    order = np.lexsort((levels["seed"], levels["level"], levels["row"].map(list(ROWS).index), levels["learner"]))
    return with_scores(levels.iloc[order].reset_index(drop=True))


def with_scores(levels: pd.DataFrame) -> pd.DataFrame:
    levels = levels.copy()
    levels.insert(levels.columns.get_loc("ceiling") + 1, "score", _score(levels, levels["value"]))
    return levels


def row_scores(levels: pd.DataFrame) -> pd.DataFrame:
    """Return each learner's score on each row that it has begun, with its 95% interval."""
    return pd.DataFrame(
        [
            {"learner": learner, "row": row, **_of_row(of_row, len(ROWS[row].levels))}
            for (learner, row), of_row in levels.groupby(["learner", "row"], sort=False)
        ]
    )


def level_scores(levels: pd.DataFrame, row: str) -> list[float]:
    """Return one learner's mean clipped score at each level of a row. One that any seed lacks has none."""
    of_row = levels[levels["row"] == row]
    by_level = of_row["score"].clip(0, 1).groupby(of_row["level"])
    is_whole = by_level.count() == of_row["seed"].nunique()
    return by_level.mean().where(is_whole).reindex(list(map(float, ROWS[row].levels))).tolist()


def habits_of(levels: pd.DataFrame) -> pd.DataFrame:
    """Say of each learner whether it was found to have memory, and to pass messages, at any level."""
    return levels[["has_memory", "passes_messages"]].eq(True).groupby(levels["learner"].to_numpy()).any()


def _of_row(levels: pd.DataFrame, n_levels: int) -> dict[str, Any]:
    """The interval is Student's over the seeds, and no narrower than that of any values that were sampled."""
    n_seeds = levels["seed"].nunique()
    if levels["score"].count() < n_levels * n_seeds:
        return {"score": np.nan, "low": np.nan, "high": np.nan, "seeds": n_seeds}
    over_seeds = Interval.of(levels["score"].clip(0, 1).groupby(levels["seed"]).mean().to_numpy())
    if over_seeds.low is None or over_seeds.high is None:
        return {"score": over_seeds.mean, "low": np.nan, "high": np.nan, "seeds": n_seeds}
    low, high = (_score(levels, levels[end].fillna(levels["value"])).clip(0, 1).mean() for end in ("low", "high"))
    return {
        "score": over_seeds.mean,
        "low": max(0.0, min(low, over_seeds.low)),
        "high": min(1.0, max(high, over_seeds.high)),
        "seeds": n_seeds,
    }


def _score(levels: pd.DataFrame, values: pd.Series) -> pd.Series:
    return ((values - levels["floor"]) / (levels["ceiling"] - levels["floor"])).round(_DECIMALS) + 0.0
