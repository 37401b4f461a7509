"""Learning curves in exact regret, and their export."""

import json
from typing import Any

import pandas as pd
from scipy import stats

from rcsd_planners.reports.curves import Curve, Panel
from rcsd_planners.reports.labels import PROBLEM, label

_RUN = ["instance_seed", "training_seed"]


def checkpoints_of(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each checkpoint of each training. Without the optimum, `regret` is against the upper bound."""
    rows = rows[rows["learning_curve"].notna()]
    varying = ["planner", *(name for name in ("selector", "solver") if rows[name].nunique() > 1)]
    points = []
    for row in rows.to_dict("records"):
        exact = pd.notna(row["optimal_value"])
        top = row["optimal_value"] if exact else row["upper_bound"]
        run = {name: row[name] for name in (*PROBLEM, "capacity", *_RUN)}
        run |= {"method": " ".join(row[name] for name in varying), "against": "optimum" if exact else "upper bound"}
        points += [
            run | {"steps": steps, "value": value, "regret": top - value}
            for steps, value in json.loads(row["learning_curve"])
        ]
    return pd.DataFrame(points)


def learning_panels(points: pd.DataFrame) -> dict[str, Panel]:
    """Draw means, with Student's 95% intervals: over instances if there are several, and else over training seeds."""
    panels = {}
    for (*problem, capacity, against), alike in points.dropna(subset="regret").groupby(
        [*PROBLEM, "capacity", "against"]
    ):
        curves = {}
        for method, own in alike.groupby("method"):
            unit = "instance_seed" if own["instance_seed"].nunique() > 1 else "training_seed"
            regret = own.groupby(["steps", unit], dropna=False)["regret"].mean().groupby("steps")
            mean, margin = regret.mean(), regret.sem() * stats.t.ppf(0.975, (regret.size() - 1).clip(lower=1))
            curves[method] = Curve(mean.index, mean, (mean - margin).clip(lower=0), mean + margin)
        panels[f"{label(problem)}, L = {capacity}"] = Panel(curves, (against, 0.0))
    return panels


def as_marl_eval(points: pd.DataFrame) -> str:
    """Return marl-eval's layout: environment, task, algorithm, run, step. An exact value stands for all episodes."""
    tasks: dict[str, Any] = {}
    for (task, parameters, capacity, method), alike in points.groupby([*PROBLEM, "capacity", "method"]):
        runs = tasks.setdefault(" ".join(filter(None, (task, parameters, f"L={capacity}"))), {}).setdefault(method, {})
        for number, (_, own) in enumerate(alike.groupby(_RUN, dropna=False), 1):
            columns = {"return": "value"} | ({"regret": "regret"} if own["regret"].notna().all() else {})
            steps = own.to_dict("records")
            metrics = [{name: [step[column]] for name, column in columns.items()} for step in steps]
            run = {f"step_{k + 1}": {"step_count": step["steps"], **metrics[k]} for k, step in enumerate(steps)}
            runs[f"run_{number}"] = run | {"absolute_metrics": max(metrics, key=lambda own: own["return"])}
    return json.dumps({"rcsd": tasks}, indent=1)
