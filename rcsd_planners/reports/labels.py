"""Names for the groups of a sweep's rows."""

import json
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

PROBLEM = ["task", "parameters"]


def with_readable_names(rows: pd.DataFrame) -> pd.DataFrame:
    """Spell the parameters out, and count a planner with other options or another effort as another planner."""
    parameters = {text: _spelled(json.loads(text)) for text in rows["parameters"].unique()}
    efforts = rows["effort"].nunique() > 1
    names = pd.Series("", index=rows.index, dtype=object)
    for planner, of_planner in rows.groupby("planner"):
        options = {text: json.loads(text) for text in of_planner["planner_options"].unique()}
        varied = {
            key for one in options.values() for key in one if any(one[key] != two.get(key) for two in options.values())
        }
        for (text, effort), alike in of_planner.groupby(["planner_options", "effort"]):
            shown = {key: value for key, value in options[text].items() if key in varied}
            if efforts:
                shown["effort"] = f"{effort:g}"
            names[alike.index] = with_options(planner, shown)
    return rows.assign(parameters=rows["parameters"].map(parameters), planner=names)


def method_names(rows: pd.DataFrame, among: pd.DataFrame | None = None) -> pd.Series:
    """Name each row by its planner, and by its selector and solver where those differ `among` a sweep's rows."""
    among = rows if among is None else among
    varying = ["planner", *(name for name in ("selector", "solver") if among[name].nunique() > 1)]
    return pd.Series(list(map(" ".join, rows[varying].to_numpy())), rows.index, dtype=object)


def floor_names(rows: pd.DataFrame) -> list[str]:
    """Name each row's task and parameters, but for the number of agents."""
    others = ({k: v for k, v in json.loads(text).items() if k != "n_agents"} for text in rows["parameters"])
    names = [f"{task} {_spelled(each)}".strip() for task, each in zip(rows["task"], others, strict=True)]
    short = {name: label([name]) for name in names}
    return [short[name] for name in names] if len(set(short.values())) == len(short) else names


def with_options(name: str, options: dict[str, object]) -> str:
    return f"{name} {_spelled(options)}".strip()


def _spelled(settings: dict[str, object]) -> str:
    return " ".join(f"{key}={value}" for key, value in settings.items())


def label(parts: Iterable[str]) -> str:
    """Join names, with files by their names alone."""
    words = [word.partition("=") for part in parts for word in part.split(" ") if word]
    return " ".join(f"{key}={Path(value).name}" if value else Path(key).name for key, _, value in words)
