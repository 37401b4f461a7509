"""Partition solvers on the scaling generator: their quality, their time and the links that they use."""

import functools
import itertools
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import rcsd_planners as rp
from experiments.findings import ExperimentSettings, Finding, Panel, check, estimate
from instances import scaling_weights

# The median, 90th percentile and maximum of the normalized gap, by agents and capacity.
GAPS = {
    (8, 2): {"greedy": "0.00025, 0.04024, 0.06324", "mnm_sum": "0, 0, 0"},
    (8, 4): {"greedy": "0.00890, 0.09264, 0.13845", "mnm_sum": "0.30076, 0.34496, 0.39753"},
    (12, 2): {"greedy": "0.00725, 0.02165, 0.03823", "mnm_sum": "0, 0, 0"},
    (12, 3): {"greedy": "0.01747, 0.04325, 0.08698", "mnm_sum": "0.12541, 0.14642, 0.17929"},
    (12, 4): {"greedy": "0.02600, 0.05885, 0.10370", "mnm_sum": "0.22599, 0.25123, 0.26840"},
}
# The median milliseconds of greedy and of MnM-sum, and the median share of links that "current" uses.
SCALING = {
    (24, 2): ("0.65, 3.74", "0.583"),
    (24, 4): ("0.94, 3.77", "0.444"),
    (48, 2): ("4.55, 26.95", "0.750"),
    (48, 4): ("6.47, 26.99", "0.667"),
    (100, 2): ("38.22, 234.08", "0.860"),
    (100, 4): ("54.53, 233.26", "0.833"),
}
METHODS = [*itertools.product(("rcsd", "distance", "envelope", "current"), ["greedy"]), ("rcsd", "mnm_sum")]


def quality(settings: ExperimentSettings) -> Iterator[Finding]:
    gaps = _gaps(settings)
    yield check("Heuristics that beat the exact solver", "0", -np.array(list(gaps.values())))
    for (n, capacity, solver), sample in gaps.items():
        ours = ", ".join(f"{gap:.5f}" if gap > 1e-12 else "0" for gap in np.percentile(sample, [50, 90, 100]))
        label = f"{solver}, n = {n}, L = {capacity}: median, p90 and largest gap"
        yield Finding(label, GAPS[n, capacity][solver], ours, estimate("", "", sample, np.median).interval)
    pooled = np.concatenate([sample for key, sample in gaps.items() if key[2] == "greedy"])
    yield estimate("greedy, all cells: median gap", "0.01110", pooled, np.median)
    yield estimate("greedy, all cells: p90 gap", "0.05287", pooled, functools.partial(np.percentile, q=90))


def scaling(settings: ExperimentSettings) -> Iterator[Finding]:
    rows = pd.DataFrame(
        [row for n, size in SCALING for seed in range(settings.count(300, 5)) for row in _constructions(n, size, seed)]
    )
    yield check("Teams above the capacity", "0", rows["largest"] - rows["capacity"])
    for (n, capacity), (times, share) in SCALING.items():
        cell = rows[(rows["n"] == n) & (rows["capacity"] == capacity)].set_index("method")
        ours = ", ".join(f"{cell.loc[f'rcsd {solver}', 'ms'].median():.2f}" for solver in ("greedy", "mnm_sum"))
        yield Finding(f"n = {n}, L = {capacity}: median ms of greedy, mnm_sum", times, ours)
        links = cell.loc["current greedy", "links"]
        yield estimate(f"n = {n}, L = {capacity}: median share of links, current", share, links, np.median)
    fours = rows[rows["capacity"] == 4]
    for name, paper in (("rcsd", "898 of 900"), ("distance", "894 of 900"), ("envelope", "900 of 900")):
        links = fours.loc[fours["method"] == f"{name} greedy", "links"]
        yield Finding(f"L = 4: {name} uses every link", paper, f"{(links == 1).sum()} of {len(links)}")
    matched = fours.loc[fours["method"] == "rcsd mnm_sum", "links"]
    yield Finding("L = 4: median share of links, mnm_sum", "0.3333", matched.median())

    def by_method(column: str, prefixes: tuple[str, ...]) -> dict[str, Any]:
        groups = fours[fours["method"].str.startswith(prefixes)].groupby(["method", "n"])[column]
        return {f"{method}, n = {n}": sample for (method, n), sample in groups}

    gaps = {
        f"n = {n}, L = {size}": sample for (n, size, solver), sample in _gaps(settings).items() if solver == "greedy"
    }
    settings.draw(
        "scaling",
        Panel("(a) Greedy against exact", gaps, "normalized certificate gap"),
        Panel("(b) Time at L = 4", by_method("ms", ("rcsd",)), "milliseconds", logarithmic=True),
        Panel("(c) Links at L = 4", by_method("links", ("",)), "share of n(L - 1)", reference=1),
    )


@functools.cache
def _gaps(settings: ExperimentSettings) -> dict[tuple[int, int, str], list[float]]:
    gaps: dict[tuple[int, int, str], list[float]] = {}
    for (n, capacity), seed in itertools.product(GAPS, range(settings.count(240, 10))):
        weights = scaling_weights(n, seed).rcsd
        least = rp.partition(weights, capacity, "dp").cut
        for solver in GAPS[n, capacity]:
            gap = (rp.partition(weights, capacity, solver).cut - least) / (weights.sum() / 2)
            gaps.setdefault((n, capacity, solver), []).append(gap)
    return gaps


def _constructions(n: int, capacity: int, seed: int) -> Iterator[dict[str, Any]]:
    weights = scaling_weights(n, seed)
    for name, solver in METHODS:
        began = time.perf_counter()
        sizes = np.array([len(team) for team in rp.partition(getattr(weights, name), capacity, solver).teams])
        measured = {"ms": 1000 * (time.perf_counter() - began), "links": sizes @ (sizes - 1) / (n * (capacity - 1))}
        yield {"n": n, "capacity": capacity, "method": f"{name} {solver}", "largest": sizes.max(), **measured}
