"""Names for the groups of a sweep's rows."""

import json
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

PROBLEM = ["task", "parameters"]


def with_readable_names(rows: pd.DataFrame) -> pd.DataFrame:
    """Spell the parameters out, and count a planner with other options as another planner."""

    def spelled(column: str) -> pd.Series:
        texts = {text: " ".join(f"{k}={v}" for k, v in json.loads(text).items()) for text in rows[column].unique()}
        return rows[column].map(texts)

    varied = rows.groupby("planner")["planner_options"].transform("nunique") > 1
    planner = rows["planner"] + " " + spelled("planner_options").where(varied, "")
    return rows.assign(parameters=spelled("parameters"), planner=planner.str.strip())


def label(parts: Iterable[str]) -> str:
    """Join names, with files by their names alone."""
    words = [word.partition("=") for part in parts for word in part.split(" ") if word]
    return " ".join(f"{key}={Path(value).name}" if value else Path(key).name for key, _, value in words)
