"""The rate that a fleet keeps up once its start has worn off: that of a run's second half.

A mean over a window would gain or lose a whole stop by where the window ends, and a station that serves one robot in
30 steps has few. So steps are weighted by a parabola, which gives the least-squares slope of the running total.
"""

from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_planners.evaluation.sampling import CONFIDENCE, Interval, student_margin

TOLERANCE = 0.03  # of the rate: a smaller change counts as none
_N_BATCHES = 2  # of each episode's second half
_FEWEST_STOPS = 5  # in an episode's second half, on average
_DRIFT_CONFIDENCE = 0.99
_WIDEST_SWING = 0.2  # of the rate, for half its interval


def second_half(steps: int) -> slice:
    return slice(steps // 2, None)


def slope_weights(count: int) -> Floats:
    weights = np.arange(1.0, count + 1) * np.arange(count, 0, -1)
    return weights / weights.sum()


def slope(amounts: Floats | Ints) -> Floats:
    """Return the amount per step along the last axis."""
    return amounts @ slope_weights(amounts.shape[-1])


def sustained_rate(amounts: Floats | Ints) -> Interval:
    """`amounts` is (episodes, steps). Few episodes can agree by luck, so the interval is at least their parts'."""
    late = amounts[:, second_half(amounts.shape[1])]
    by_episode = slope(late)
    mean = float(by_episode.mean())
    if len(by_episode) == 1:
        return Interval(mean, None, None)
    parts: list[Any] = np.array_split(late, min(_N_BATCHES, late.shape[1]), axis=1)
    batches = np.concatenate([slope(part) for part in parts])
    by_chance = max(student_margin(samples, CONFIDENCE) for samples in (by_episode, batches))
    margin = max(by_chance, _by_rhythm(late, mean))
    return Interval.around(mean, margin)


def _by_rhythm(amounts: Floats | Ints, rate: float) -> float:
    """Return how far a rhythm that all the episodes share, and so none of them shows, can tilt the slope.

    If the running total's departure from its line has an integral that stays within B, then T steps tilt the slope by
    at most 12 B / T^2. With only a few stops, a whole period may not have been seen, and the tilt is up to two bursts.
    """
    count, shared = amounts.shape[1], amounts.mean(axis=0)
    departure = np.cumsum(shared - rate)
    if np.count_nonzero(amounts, axis=1).max() < _FEWEST_STOPS:
        return 2 * max(1.0, float(shared.max())) / count
    return 12 * float(np.ptp(np.cumsum(departure - departure.mean()))) / count**2


def has_settled(stops: Ints, ceiling: float) -> bool:
    """Say whether the rate could be kept up for ever, swings little, and shows no drift after the first quarter."""
    rate = sustained_rate(stops)
    if stops[:, second_half(stops.shape[1])].sum(axis=1).mean() < _FEWEST_STOPS or stops.shape[1] < _FEWEST_STOPS:
        return False
    least = rate.mean if rate.low is None else rate.low
    if least > ceiling * (1 + TOLERANCE) or least < rate.mean * (1 - _WIDEST_SWING):
        return False
    _, second, third, fourth = map(slope, np.array_split(stops, 4, axis=1))
    for change in (second - (third + fourth) / 2, third - fourth):
        noise = student_margin(change, _DRIFT_CONFIDENCE) if len(change) > 1 else 0.0
        if abs(change.mean()) > max(TOLERANCE * rate.mean, noise):
            return False
    return True
