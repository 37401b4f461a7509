"""The two-dimensional study: exact regret on small grids, and library regret on large maps."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import rcsd_planners as rp
from experiments.findings import ExperimentSettings, Finding, Panel, bound_check, estimate

# The mean normalized regret; then the regret reduction on small grids, or the raw mean difference on large maps.
SMALL = {"rcsd": ("0.0826", ""), "uniform": ("0.1070", "0.216"), "distance": ("0.1110", "0.241")}
SMALL |= {"envelope": ("0.0850", "0.026"), "current": ("0.0978", "0.148")}
LARGE = {"rcsd": ("0.0963", ""), "uniform": ("0.1005", "-1.89"), "distance": ("0.1164", "10.05")}
LARGE |= {"envelope": ("0.0876", "-5.80"), "current": ("0.1082", "4.90"), "value": ("0.0879", "-5.44")}


def small(settings: ExperimentSettings) -> Iterator[Finding]:
    rows = _small_rows(settings)
    listed = rows[rows["selector"] == "every_partition"]
    yield bound_check("0 of 384", listed)
    yield Finding("Partitions with positive regret", "366", int((listed["regret"] > 0).sum()))
    yield from _utility(rows, SMALL, "regret", "reduction")
    yield from _tightness(rows, "regret", ("0.0001", "0.387", "0.076", "0.206"))


def large(settings: ExperimentSettings) -> Iterator[Finding]:
    tiers, maps = [], settings.count(30, 2)
    # Uniform goes last, or its exact mean would plan the teams that the others are timed on.
    selectors = sorted(LARGE, key=lambda name: name == "uniform")
    for k, n in enumerate((8, 12, 16, 20)):
        options = {"selectors": selectors, "planners": "waypoint", "parameters": {"n_agents": n}}
        tiers.append(settings.sweep(f"grid_large_{n}", "grid_large", range(30 * k, 30 * k + maps), [2, 4], **options))
    # In this tier the paper draws one uniform partition, even where it could average them all.
    rows = pd.concat(tiers).assign(expected_regret=np.nan, expected_normalized_regret=np.nan)
    yield bound_check("0 of 1,440", rows)
    yield from _utility(rows, LARGE, "library regret", "difference")
    yield from _tightness(rows, "library regret", ("0.158", "0.452", "0.070", "0.175"))
    _draw(settings, _small_rows(settings), rows)


@functools.cache
def _small_rows(settings: ExperimentSettings) -> pd.DataFrame:
    seeds = range(settings.count(128, 8))
    return settings.sweep("grid_small", "grid_small", seeds, [2], selectors=list(SMALL), every_partition=True)


def _utility(rows: pd.DataFrame, published: dict[str, Any], regret: str, effect: str) -> Iterator[Finding]:
    units = rp.paired_units(rows, list(published))
    strata = units.index.get_level_values("parameters")
    for name, (paper, _) in published.items():
        yield estimate(f"Mean normalized {regret}, {name}", paper, units[name], np.mean, strata)
    for row in rp.paired_comparisons(rows, comparators=list(published)[1:], metric="regret").to_dict("records"):
        name, interval = row["comparator"], (row[f"{effect}_low"], row[f"{effect}_high"])
        yield Finding(f"Against {name}: {regret} {effect}", published[name][1], row[effect], interval)


def _tightness(rows: pd.DataFrame, regret: str, published: tuple[str, ...]) -> Iterator[Finding]:
    papers = iter(published)
    for name, ratios in _ratios(rows, regret).items():
        for word, share in (("Median", 50), ("p95", 95)):
            yield estimate(f"{word} {name}", next(papers), ratios, functools.partial(np.percentile, q=share))


def _ratios(rows: pd.DataFrame, regret: str) -> dict[str, pd.DataFrame]:
    """Return the ratios of rcsd's teams, a row per instance and a column per capacity."""
    ours = rows[rows["selector"] == "rcsd"].set_index(["parameters", "instance_seed", "capacity"])
    return {
        "value change / B": ((ours["value"] - ours["cut_value"]).abs() / ours["certificate"]).unstack(),
        f"{regret} / 2B": (ours["regret"] / (2 * ours["certificate"])).unstack(),
    }


def _draw(settings: ExperimentSettings, small_rows: pd.DataFrame, large_rows: pd.DataFrame) -> None:
    differences, ratios = dict[str, Any](), dict[str, Any]()
    for tier, rows, names, regret in (
        ("small", small_rows, SMALL, "regret"),
        ("large", large_rows, LARGE, "library regret"),
    ):
        units = rp.paired_units(rows, list(names))
        differences |= {f"{tier}: {name}": units[name] - units["rcsd"] for name in list(names)[1:]}
        ratios |= {f"{tier}: {name}": table for name, table in _ratios(rows, regret).items()}
    fours = large_rows[(large_rows["capacity"] == 4) & (large_rows["selector"] != "uniform")]
    fours = fours.assign(
        method=fours["selector"].replace(["distance", "envelope", "current"], "ablations"),
        seconds=fours["select_seconds"] + fours["plan_seconds"],
    )
    per_map = fours.groupby(["method", "n_agents", "instance_seed"])["seconds"].median()
    times = {f"{method}, n = {n:.0f}": sample for (method, n), sample in per_map.groupby(["method", "n_agents"])}

    settings.draw(
        "grids",
        Panel("(a) Paired differences", differences, "normalized regret minus rcsd's", reference=0),
        Panel("(b) Share of the bound", ratios, "ratio; 1 is the ceiling", reference=1),
        Panel("(c) Time at L = 4", times, "seconds to choose and plan", logarithmic=True),
    )
