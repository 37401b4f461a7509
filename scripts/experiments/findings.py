"""What the experiments share: their settings, and one published figure beside ours."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import rcsd_planners as rp
from rcsd_envs import RcsdError


@dataclass(frozen=True)
class Panel:
    """One panel of a figure: a distribution per group."""

    title: str
    groups: Mapping[str, Any]
    label: str
    reference: float | None = None
    logarithmic: bool = False


@dataclass(frozen=True)
class ExperimentSettings:
    out: Path
    quick: bool
    workers: int

    def count(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def sweep(self, name: str, task: str, seeds: range, capacities: list[int], **options: Any) -> pd.DataFrame:
        """Run or finish a sweep in the paper's equal shape, and return its rows for these seeds."""
        sweep = rp.Sweep(task, seeds, capacities, full=True, optimum=True, upper_bound=False, **options)
        outcome = rp.run_sweep(sweep, self.out / name, workers=self.workers)
        if outcome.failed:
            raise RcsdError(f"{outcome.failed} cases of {name} failed: {outcome.first_error}")
        rows = rp.read_sweep(outcome.folder)
        rows.attrs = {}  # pandas would copy them at every step
        return rows[rows["instance_seed"].isin(seeds)]

    def draw(self, name: str, *panels: Panel) -> None:
        figure = Figure(figsize=(4.6 * len(panels), 4.6), layout="constrained")
        for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
            axes.set_title(panel.title, fontsize=11)
            rp.plot_distributions(axes, panel.groups, panel.label, panel.reference)
            if panel.logarithmic:
                axes.set_xscale("log")
        figure.supxlabel("5-95% range, quartiles, median (circle) and mean (diamond)", fontsize=9)
        figure.savefig(self.out / f"{name}.png", dpi=90)


@dataclass(frozen=True)
class Finding:
    quantity: str
    paper: str
    ours: Any
    interval: tuple[float, float] | None = None
    violations: int = 0


def estimate(quantity: str, paper: str, units: Any, statistic: Callable[..., Any], strata: Any = None) -> Finding:
    """Apply `statistic(values, axis)` to all the units' values, with an interval that resamples whole units."""
    interval = rp.bootstrap_interval(units, lambda draws: statistic(draws.reshape(len(draws), -1), axis=1), strata)
    return Finding(quantity, paper, statistic(np.ravel(units), axis=0), interval)


def check(quantity: str, paper: str, excesses: Any) -> Finding:
    """Count the cases that exceed what they must not, beyond rounding."""
    count = int((~(np.asarray(excesses) <= 1e-9)).sum())
    return Finding(quantity, paper, f"{count} of {np.size(excesses):,}", violations=count)


def bound_check(paper: str, rows: pd.DataFrame) -> Finding:
    """Hold each row against both theorems, and against the optimum."""
    excesses = [
        (rows["value"] - rows["cut_value"]).abs() - rows["certificate"],
        rows["regret"] - rows["regret_bound"],
        -rows["regret"],
    ]
    return check("Violated bounds", paper, np.max(excesses, axis=0) - rows["numerical_error"])


def as_markdown(findings: Iterable[Finding]) -> str:
    lines = ["| Quantity | Paper | Ours | Our 95% interval |", "|---|--:|--:|--:|"]
    for finding in findings:
        interval = " to ".join(map(_text, finding.interval or ()))
        lines.append(f"| {finding.quantity} | {finding.paper} | {_text(finding.ours)} | {interval} |")
    return "\n".join(lines) + "\n"


def _text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:,}" if isinstance(value, int) else f"{value:.4g}"
