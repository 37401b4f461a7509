"""Both corridor families at capacities 2 and 3, over every partition of the equal shape."""

import itertools
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import rcsd_envs
import rcsd_planners as rp
from experiments.findings import ExperimentSettings, Finding, Panel, bound_check, estimate

MEANS = {"rcsd": "0.03910", "uniform": "0.08895", "distance": "0.05492", "envelope": "0.05235", "current": "0.05693"}
MEANS |= {"value": "", "oracle": ""}
# Aggregate regret reduction, mean difference, d_z, win rate and Holm's p.
EFFECTS = {
    "uniform": ("0.5604", "0.04985", "1.791", "0.9709", "3e-05"),
    "distance": ("0.2880", "0.01581", "0.604", "0.7353", "3e-05"),
    "envelope": ("0.2531", "0.01325", "0.554", "0.7323", "3e-05"),
}
NULL_SEEDS = 30
NULL_DRAWS = 10_000


def run(settings: ExperimentSettings) -> Iterator[Finding]:
    seeds = range(settings.count(4500, 30))
    rows, control = (
        settings.sweep(task, task, seeds, [2, 3], selectors=[*MEANS, "visibility"], every_partition=True)
        for task in ("corridor", "corridor_control")
    )
    both = pd.concat([rows, control])
    listed = both[both["selector"] == "every_partition"]
    yield Finding("Equal-shape partitions evaluated", "225,000", len(listed))
    yield bound_check("0", both[both["status"] == "ok"])
    visible = rows[(rows["selector"] == "visibility") & (rows["capacity"] == 3) & (rows["links"] == 4)]
    yield Finding("Underfilled visibility rows", "4,500", len(visible))
    yield Finding("Control strata where visibility is infeasible", "9,000", int((control["status"] != "ok").sum()))

    regrets = rp.paired_units(rows, list(MEANS))
    for name, paper in MEANS.items():
        yield estimate(f"Mean normalized regret, {name}", paper, regrets[name], np.mean)
    yield from _effects("Against", rows, EFFECTS)
    yield from _effects("Against", rows, {"current": ("0.3132", "0.01783", "0.708", "0.7777", "")})
    ranks = rp.rank_correlations(rows)
    control_ranks = rp.rank_correlations(control)
    yield estimate("Median Spearman correlation", "0.7143", ranks, np.nanmedian)
    yield estimate("Share of positive correlations", "0.9757", ranks > 0, np.mean)

    control_regrets = rp.paired_units(control, ["rcsd", "uniform"])
    for name in control_regrets:
        yield estimate(f"Control: mean normalized regret, {name}", "", control_regrets[name], np.mean)
    yield from _effects("Control against", control, {"uniform": ("0.03096", "0.00219", "0.100", "0.5164", "")})
    yield estimate("Control: median Spearman correlation", "0.1643", control_ranks, np.nanmedian)
    yield estimate("Control: median absolute correlation", "0.2929", control_ranks.abs(), np.nanmedian)
    blind = control[control["selector"].isin(["rcsd", "envelope", "current"])]
    alike = int((blind.groupby(["instance_seed", "capacity"])["teams"].nunique() == 1).sum())
    yield Finding("Control strata where rcsd, envelope and current agree", "9,000", alike)
    yield from _permutation_nulls(control[control["selector"] == "every_partition"])

    gains = {name: regrets[name] - regrets["rcsd"] for name in [*EFFECTS, "current"]}
    gains["uniform, control"] = control_regrets["uniform"] - control_regrets["rcsd"]
    families = {"informative": ranks, "control": control_ranks}
    correlations = {f"{family}, L = {size}": table[size] for family, table in families.items() for size in (2, 3)}
    settings.draw(
        "utility",
        Panel("(a) Informative corridor", dict(regrets.items()), "normalized regret", reference=0),
        Panel("(b) Paired differences", gains, "normalized regret minus rcsd's", reference=0),
        Panel("(c) Certificate against regret", correlations, "Spearman correlation", reference=0),
    )


def _effects(prefix: str, rows: pd.DataFrame, published: dict[str, Any]) -> Iterator[Finding]:
    for row in rp.paired_comparisons(rows, comparators=list(published)).to_dict("records"):
        label, (reduction, difference, d_z, wins, p) = f"{prefix} {row['comparator']}:", published[row["comparator"]]
        for words, paper, key in (
            ("regret reduction", reduction, "reduction"),
            ("mean difference", difference, "difference"),
        ):
            yield Finding(f"{label} {words}", paper, row[key], (row[f"{key}_low"], row[f"{key}_high"]))
        ours = f"{row['d_z']:.3f}, {row['win_rate']:.4f}" + (f", {row['holm_p']:.0e}" if p else "")
        yield Finding(f"{label} d_z, win rate" + ", Holm p" * bool(p), ", ".join(filter(None, (d_z, wins, p))), ours)


def _permutation_nulls(listed: pd.DataFrame) -> Iterator[Finding]:
    """Test the median absolute correlation of the first seeds: rows shuffled, or envelopes dealt to other pairs."""
    rng = np.random.default_rng(0)
    pairs = list(itertools.combinations(range(5), 2))
    observed = []
    shuffled = []
    dealt = []
    for seed, instance in listed[listed["instance_seed"] < NULL_SEEDS].groupby("instance_seed"):
        weights = rp.affinity(rcsd_envs.make_model("corridor_control", seed))[np.triu_indices(5, 1)]
        deals = rng.permuted(np.tile(weights, (NULL_DRAWS, 1)), axis=1)
        for _, stratum in instance.groupby("capacity"):
            partitions = stratum["teams"].map(json.loads)
            regret = stratum["regret"].to_numpy()
            cuts = np.array([[all({*pair} - {*team} for team in teams) for pair in pairs] for teams in partitions])
            observed.append(_strength(cuts @ weights, regret))
            shuffled.append(_strength(rng.permuted(np.tile(cuts @ weights, (NULL_DRAWS, 1)), axis=1), regret))
            dealt.append(_strength(deals @ cuts.T, regret))
    statistic = np.median(observed)
    yield Finding(f"Control, {len(observed)} strata: median absolute correlation", "", statistic)
    for name, paper, strengths in (
        ("Row-permutation", "0.1543 to 0.2732, p = 0.0009", shuffled),
        ("Mechanism-aware", "0.1821 to 0.3375, p = 0.0774", dealt),
    ):
        null = np.median(strengths, axis=0)
        (low, high), p = np.percentile(null, [2.5, 97.5]), ((null >= statistic - 1e-12).sum() + 1) / (NULL_DRAWS + 1)
        yield Finding(f"{name} null: 95% range, upper tail", paper, f"{low:.4f} to {high:.4f}, p = {p:.4f}")


def _strength(certificates: Any, regret: Any) -> Any:
    ranks = (stats.rankdata(values.round(9), axis=-1) for values in (certificates, regret))
    return np.abs(stats.pearsonr(*np.broadcast_arrays(*ranks), axis=-1).statistic)
