"""Learning curves in exact regret, and their export."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rcsd_planners.reports.curves import Curve, Panel
from rcsd_planners.reports.labels import PROBLEM, label, method_names

_RUN = ["instance_seed", "training_seed"]
_LEVELS = {"teams' bound": "teams_bound", "idle": "idle_value", "random": "random_value"}
_MOST_COMMON_STEPS = 51
_FEWEST_FOR_INTERVAL = 5  # With fewer, Student's interval is wider than the figure.


def checkpoints_of(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each checkpoint of each training. Without the optimum, `regret` is against the upper bound."""
    rows = rows.assign(method=method_names(rows))[rows["learning_curve"].notna()]
    points = []
    for row in rows.to_dict("records"):
        exact = pd.notna(row["optimal_value"])
        top = row["optimal_value"] if exact else row["upper_bound"]
        run = {name: row[name] for name in (*PROBLEM, "capacity", *_RUN)}
        run |= {"method": row["method"], "against": "optimum" if exact else "upper bound"}
        run |= {"ceiling": top, **{column: row[column] for column in _LEVELS.values()}}
        curve = json.loads(row["learning_curve"])
        intervals = (
            json.loads(row["learning_intervals"]) if pd.notna(row["learning_intervals"]) else [None] * len(curve)
        )
        for (steps, value), ends in zip(curve, intervals, strict=True):
            low, high = ends or (math.nan, math.nan)
            points.append(run | {"steps": steps, "value": value, "regret": top - value, "low": low, "high": high})
    return pd.DataFrame(points)


def learning_panels(points: pd.DataFrame) -> dict[str, Panel]:
    """Draw mean regrets over instances if there are several, or else over training seeds, with floors and bounds."""
    panels = {}
    for (*problem, capacity, against), alike in points.dropna(subset="regret").groupby(
        [*PROBLEM, "capacity", "against"]
    ):
        curves = {method: _curve(of_method) for method, of_method in alike.groupby("method")}
        levels = {against: 0.0}
        for name, column in _LEVELS.items():
            # Methods may have other teams, so the highest bound is the one that holds for all.
            by_instance = (alike["ceiling"] - alike[column]).groupby(alike["instance_seed"]).min()
            if by_instance.notna().all():
                levels[name] = by_instance.mean()
        title = f"{label(problem)}, L = {capacity}" + ("" if against == "optimum" else ", against the upper bound")
        panels[title] = Panel(curves, levels)
    return panels


def _curve(points: pd.DataFrame) -> Curve:
    """Many runs get Student's 95% interval, and few are drawn as they are."""
    unit = "instance_seed" if points["instance_seed"].nunique() > 1 else "training_seed"
    runs = points.groupby(["steps", unit], dropna=False)["regret"].mean().unstack(unit)
    mean = runs.mean(axis="columns")
    if len(runs.columns) == 1 and points["low"].notna().any():
        ends = points.groupby("steps")[["ceiling", "low", "high"]].mean()
        return Curve(mean.index, mean, ends["ceiling"] - ends["high"], ends["ceiling"] - ends["low"])
    if len(runs.columns) < _FEWEST_FOR_INTERVAL:
        runs = points.groupby(["steps", *_RUN], dropna=False)["regret"].mean().unstack(_RUN)
        return Curve(mean.index, mean, runs=[runs[run] for run in runs] if len(runs.columns) > 1 else ())
    margin = runs.sem(axis="columns") * stats.t.ppf(0.975, (runs.count(axis="columns") - 1).clip(lower=1))
    return Curve(mean.index, mean, (mean - margin).clip(lower=0), mean + margin)


def as_marl_eval(points: pd.DataFrame) -> str:
    """Return marl-eval's layout: environment, task, algorithm, run, step. An exact value stands for all episodes.

    The absolute metrics are the best checkpoint's, as in BenchMARL's files, so that the two can be compared.
    """
    tasks: dict[str, Any] = {}
    grid = _common_steps(points)
    for (task, parameters, capacity, method), alike in points.groupby([*PROBLEM, "capacity", "method"]):
        names = " ".join(filter(None, (task, parameters, f"L={capacity}"))), method
        task_name, method_name = (name.replace(",", ";") for name in names)  # marl-eval joins names by commas.
        runs = tasks.setdefault(task_name, {}).setdefault(method_name, {})
        for number, (_, of_run) in enumerate(alike.groupby(_RUN, dropna=False), 1):
            runs[f"run_{number}"] = _marl_eval_run(of_run.sort_values("steps"), grid)
    return json.dumps({"rcsd": tasks}, indent=1)


def _common_steps(points: pd.DataFrame) -> list[int]:
    """marl-eval needs the same checkpoints of every run, and draws them at equal distances."""
    by_run = points.groupby([*PROBLEM, "capacity", "method", *_RUN], dropna=False)["steps"].agg(tuple)
    if by_run.nunique() == 1:
        return sorted(by_run.iloc[0])
    first, last = int(by_run.map(min).max()), int(points["steps"].max())
    spacing = math.gcd(*(int(steps) - first for steps in points["steps"].unique()))
    count = min(_MOST_COMMON_STEPS, (last - first) // spacing + 1)
    return [first + (last - first) * k // max(1, count - 1) for k in range(count)]


def _marl_eval_run(checkpoints: pd.DataFrame, grid: list[int]) -> dict[str, Any]:
    """At each step of the grid, a run has the value of its latest checkpoint."""
    columns = {"return": "value"}
    if checkpoints["regret"].notna().all():
        columns["regret" if (checkpoints["against"] == "optimum").all() else "gap"] = "regret"
    metrics = [{name: [point[column]] for name, column in columns.items()} for point in checkpoints.to_dict("records")]
    latest = np.searchsorted(checkpoints["steps"], grid, side="right") - 1
    run = {f"step_{k + 1}": {"step_count": steps, **metrics[latest[k]]} for k, steps in enumerate(grid)}
    return run | {"absolute_metrics": max(metrics, key=lambda checkpoint: checkpoint["return"])}
