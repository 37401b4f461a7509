"""One method's results over instances and training seeds, as Agarwal and others (2021) recommend reporting them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from rcsd_envs.arrays import Floats
from rcsd_planners.reports.statistics import BATCH_NUMBERS, BOOTSTRAP_DRAWS

Statistic = Callable[[Floats], Floats]  # of each row


class Aggregate(NamedTuple):
    """A statistic, and its 95% interval."""

    point: float
    low: float
    high: float


def mean(samples: Floats) -> Floats:
    return samples.mean(axis=-1)


def interquartile_mean(samples: Floats) -> Floats:
    """Return the mean without the lowest and the highest quarter, each rounded down."""
    cut = samples.shape[-1] // 4
    return np.sort(samples, axis=-1)[..., cut : samples.shape[-1] - cut].mean(axis=-1)


def aggregate(results: pd.Series, instances: pd.Series, statistic: Statistic, seed: int) -> Aggregate:
    """Resample the instances, and then the runs within each. A figure of only some of the runs would mislead."""
    if results.isna().any():
        return Aggregate(np.nan, np.nan, np.nan)
    by_instance = results.to_numpy(dtype=float)[instances.argsort(kind="stable")]
    point = float(statistic(by_instance))
    if len(results) < 2:
        return Aggregate(point, np.nan, np.nan)
    _, first, counts = np.unique(np.sort(instances), return_index=True, return_counts=True)
    rng, drawn = np.random.default_rng(seed), []
    batch = max(1, BATCH_NUMBERS // (len(counts) * counts.max()))
    for done in range(0, BOOTSTRAP_DRAWS, batch):
        chosen = rng.integers(len(counts), size=(min(batch, BOOTSTRAP_DRAWS - done), len(counts), 1))
        runs = (rng.random((*chosen.shape[:2], counts.max())) * counts[chosen]).astype(np.intp)
        drawn.append(statistic(by_instance[first[chosen] + runs].reshape(len(chosen), -1)))
    return Aggregate(point, *np.percentile(np.concatenate(drawn), [2.5, 97.5]))
