"""The paper's paired statistics, from a sweep's rows.

The unit is an instance, with its capacities and training seeds averaged. With only one instance, it is a training seed.
Instances with equal parameters form a bootstrap stratum.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_planners.harness.methods import EVERY_PARTITION

METRICS = ("normalized_regret", "regret", "gap")
_VARIANT = ["task", "parameters"]
INSTANCE = [*_VARIANT, "instance_seed"]
BOOTSTRAP_DRAWS = 10_000
SIGN_FLIPS = 100_000
_TIE = 1e-10
BATCH_NUMBERS = 2_000_000


def paired_units(rows: pd.DataFrame, selectors: Sequence[str], metric: str = "normalized_regret") -> pd.DataFrame:
    """Return each method's result on each instance, averaged over the capacities at which all have one.

    "uniform" counts by its exact mean where the rows hold it, and a trainer by its mean over seeds.

    Parameters
    ----------
    rows : pandas.DataFrame
        A sweep's rows, from `read_sweep`.
    selectors : sequence of str
        The names of selectors, or of planners.
    metric : str
        The column to compare.

    Returns
    -------
    pandas.DataFrame
        A row for each instance, and a column for each method.
    """
    return _by_run(rows, selectors, metric).groupby(INSTANCE).mean()


def kind_of_method(rows: pd.DataFrame, name: str) -> str:
    """Return the column in which a name stands: "planner", or else "selector"."""
    is_planner = "planner" in rows and name not in set(rows["selector"]) and name in set(rows["planner"])
    return "planner" if is_planner else "selector"


def _by_run(rows: pd.DataFrame, names: Sequence[str], metric: str, *, by_seed: bool = False) -> pd.DataFrame:
    """Return a column for each method, and a row for each instance and capacity, and perhaps training seed."""
    if metric not in METRICS:
        raise RcsdError(unknown_name("metric", metric, METRICS))
    kind = kind_of_method(rows, next(iter(names), ""))
    rows = rows[rows["status"] == "ok"]
    if kind == "planner":
        rows = against_common_ceiling(rows[rows["selector"] != EVERY_PARTITION])
    rows = rows[rows[kind].isin(names)]
    case = [*INSTANCE, "capacity"]
    if rows.duplicated([*case, kind, *rows.columns.intersection(["training_seed"])]).any():
        others = "selectors" if kind == "planner" else "planners"
        raise RcsdError(f"the rows hold several {others}, options or solvers; select one of each before pairing")
    rows = rows.assign(
        measured=expected_gaps(rows) if metric == "gap" else rows[f"expected_{metric}"].fillna(rows[metric])
    )
    table = rows.groupby([*case, kind])["measured"].mean().unstack(kind).reindex(columns=list(names))
    if by_seed:  # A method that does not train has the same result beside every seed.
        trained = rows.groupby([*case, "training_seed", kind])["measured"].mean().unstack(kind)
        table = trained.join(table.drop(columns=trained.columns)).reindex(columns=list(names))
    return table.dropna()


def common_optimum(rows: pd.DataFrame) -> pd.Series:
    """Return, for each row, its instance's centralized optimum, if any row holds that."""
    optima = rows["optimal_value"].where(rows["regret_against"] == "optimum")
    return optima.groupby([rows[name] for name in INSTANCE]).transform("max")


def against_common_ceiling(rows: pd.DataFrame) -> pd.DataFrame:
    """Measure all of an instance's rows alike. As stored, planners differ in their bounds and even in their optima."""
    if "optimal_value" not in rows:
        return rows
    instances = [rows[name] for name in INSTANCE]
    scale = (rows["regret"] / rows["normalized_regret"]).where(rows["regret"] != 0).groupby(instances).transform("max")
    regret = common_optimum(rows) - rows["expected_value"].fillna(rows["value"])
    regret = regret.mask(regret.abs() <= rows["numerical_error"], 0)
    return rows.assign(
        gap=(rows["upper_bound"].groupby(instances).transform("min") - rows["value"]).clip(lower=0),
        regret=regret,
        normalized_regret=(regret / scale).mask(regret == 0, 0),
        expected_regret=np.nan,
        expected_normalized_regret=np.nan,
    )


def expected_gaps(rows: pd.DataFrame) -> pd.Series:
    """Return the gaps, with that of the mean over all draws where a row holds one."""
    if "expected_value" not in rows:
        return rows["gap"]
    return rows["gap"] + (rows["value"] - rows["expected_value"]).fillna(0)


def paired_comparisons(
    rows: pd.DataFrame,
    baseline: str = "rcsd",
    comparators: Sequence[str] | None = None,
    metric: str = "normalized_regret",
    seed: int = 0,
) -> pd.DataFrame:
    """Compare selectors or planners with a baseline on the same instances. A positive difference favours the baseline.

    Parameters
    ----------
    rows : pandas.DataFrame
        A sweep's rows, from `read_sweep`.
    baseline : str
        A selector's or a planner's name.
    comparators : sequence of str, optional
        By default, all the others of its kind.
    metric : str
        The column to compare.
    seed : int
        Seeds the random draws.

    Returns
    -------
    pandas.DataFrame
        A row for each comparator. `reduction` is the aggregate regret reduction, `p` is one-sided, and `holm_p`
        corrects it over these comparators.
    """
    present = set(rows[kind_of_method(rows, baseline)]) - {EVERY_PARTITION}
    for name in (baseline, *(comparators or ())):
        if name not in present:
            raise RcsdError(unknown_name("method in these rows", name, present))
    results = []
    for name in sorted(present - {baseline}) if comparators is None else comparators:
        units = paired_units(rows, [baseline, name], metric)
        n_instances = len(units)
        if n_instances == 1 and "training_seed" in rows and rows["training_seed"].nunique() > 1:
            by_seed = _by_run(rows, [baseline, name], metric, by_seed=True)
            units = by_seed.groupby([*INSTANCE, "training_seed"]).mean() if len(by_seed) else units
        if n_instances:
            results.append({"comparator": name, "instances": n_instances, **_compare(units, seed)})
    table = pd.DataFrame(results)
    return table.assign(holm_p=holm(table["p"].to_numpy())) if results else table


def rank_correlations(rows: pd.DataFrame) -> pd.DataFrame:
    """Return Spearman's correlation of certificate with regret, over the partitions that a sweep tried.

    If the sweep has `every_partition` rows, only those count.

    Parameters
    ----------
    rows : pandas.DataFrame
        A sweep's rows, from `read_sweep`.

    Returns
    -------
    pandas.DataFrame
        A row for each instance, and a column for each capacity. It is NaN with under three partitions, or with no
        variation.
    """
    listed = rows[rows["selector"] == EVERY_PARTITION]
    rows = (listed if len(listed) else rows).dropna(subset="regret").drop_duplicates([*INSTANCE, "capacity", "teams"])
    # Rounding lets values that differ only by numerical error tie.
    values = rows[["certificate", "regret"]].to_numpy().round(9)
    found = {}
    for key, members in rows.groupby([*INSTANCE, "capacity"]).indices.items():
        defined = len(members) >= 3 and np.ptp(values[members], axis=0).all()
        found[key] = stats.spearmanr(*values[members].T).statistic if defined else np.nan
    index = pd.MultiIndex.from_tuples(list(found), names=[*INSTANCE, "capacity"])
    return pd.Series(list(found.values()), index, dtype=float).unstack("capacity")


def bootstrap_interval(
    units: Any, statistic: Callable[[Floats], Any], strata: Any = None, seed: int = 0
) -> tuple[Any, Any]:
    """Return a statistic's 95% percentile interval, by resampling whole rows so that columns stay paired.

    Parameters
    ----------
    units : array, (units, columns)
        The sample.
    statistic : callable
        It takes draws, (batch, units, columns), and returns a result for each.
    strata : array, optional
        A label for each unit. Units are then resampled within each label.
    seed : int
        Seeds the random draws.

    Returns
    -------
    tuple
        The low and the high end.
    """
    table = np.asarray(units, dtype=float).reshape(len(units), -1)
    labels = np.zeros(len(table)) if strata is None else np.asarray(strata)
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    if min(map(len, groups), default=0) < 2:
        unknown = np.full(np.shape(statistic(table[None]))[:-1], np.nan)[()]
        return unknown, unknown

    def of_draws(*indices: Any, axis: int) -> Any:
        drawn = np.concatenate(indices, axis=-1).astype(np.intp)
        result = np.asarray(statistic(table[np.atleast_2d(drawn)]))
        return result if drawn.ndim > 1 else result[..., 0]

    batch = max(1, BATCH_NUMBERS // table.size)
    options = {"n_resamples": BOOTSTRAP_DRAWS, "batch": batch, "vectorized": True, "method": "percentile"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stats.DegenerateDataWarning)  # An undefined statistic shows as NaN.
        return tuple(stats.bootstrap(groups, of_draws, rng=np.random.default_rng(seed), **options).confidence_interval)


def holm(p_values: Floats) -> Floats:
    """Return Holm's step-down adjustment."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(1, np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)))
    return adjusted


def _compare(units: pd.DataFrame, seed: int) -> dict[str, Any]:
    def effects(draws: Floats) -> Floats:
        ours, theirs = draws[..., 0].mean(axis=-1), draws[..., 1].mean(axis=-1)
        return np.array([theirs - ours, 1 - ours / np.where(theirs > _TIE, theirs, np.nan)])

    pairs = units.to_numpy()
    differences = pairs[:, 1] - pairs[:, 0]
    differences[np.abs(differences) <= _TIE] = 0
    low, high = bootstrap_interval(pairs, effects, units.groupby(_VARIANT).ngroup(), seed)
    difference, reduction = effects(pairs)
    spread = differences.std(ddof=1) if len(pairs) > 1 else 0
    return {
        **{"reduction": reduction, "reduction_low": low[1], "reduction_high": high[1]},
        **{"difference": difference, "difference_low": low[0], "difference_high": high[0]},
        "d_z": differences.mean() / spread if spread > 0 else np.nan,
        "win_rate": (np.sign(differences).mean() + 1) / 2,
        "p": _sign_flip_p(differences, seed),
    }


def _sign_flip_p(differences: Floats, seed: int) -> float:
    sizes = np.abs(differences[differences != 0])
    rng = np.random.default_rng(seed)
    if not len(sizes):
        return 1.0

    def flips(size: tuple[int, ...]) -> Any:
        return rng.integers(0, 2, size, dtype=bool)

    def favourable(positive: Any, axis: int) -> Any:
        return positive @ sizes

    observed = differences[differences != 0] > 0
    batch = max(1, BATCH_NUMBERS // (8 * len(sizes)))
    options = {"n_resamples": SIGN_FLIPS, "batch": batch, "vectorized": True, "alternative": "greater"}
    return float(stats.monte_carlo_test(observed.astype(float), flips, favourable, **options).pvalue)
