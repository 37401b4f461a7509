"""A value from samples."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from rcsd_envs.arrays import Floats

_NEGLIGIBLE_TAIL = 1e-6
_FEWEST_TO_FIT = 20  # episodes


@dataclass(frozen=True)
class Estimate:
    """A sampled value.

    Attributes
    ----------
    value : float
        The mean discounted return.
    low, high : float
        Student's interval, widened by `truncation`.
    truncation : float
        The most that the steps after the episodes' end could add or take away.
    episodes : int
        How many were run.
    """

    value: float
    low: float
    high: float
    truncation: float
    episodes: int


def estimate_of(returns: Floats, truncation: float, confidence: float) -> Estimate:
    mean = float(returns.mean())
    margin = student_margin(returns, confidence) + truncation + 1e-12 * abs(mean)
    return Estimate(mean, mean - margin, mean + margin, truncation, len(returns))


def student_margin(samples: Floats, confidence: float) -> float:
    """Return half the width of Student's interval for the mean of two or more samples."""
    count = len(samples)
    return float(stdtrit(count - 1, (1 + confidence) / 2) * samples.std(ddof=1)) / math.sqrt(count)


def tail_after(steps: int, gamma: float, largest_reward: float) -> float:
    """Return the most that the steps after an episode's end could add or take away."""
    return gamma**steps * largest_reward / (1 - gamma)


def enough_steps(gamma: float, largest_reward: float) -> int:
    """Return the length of an episode whose tail is negligible."""
    return max(1, math.ceil(math.log(_NEGLIGIBLE_TAIL * (1 - gamma) / (largest_reward or 1), gamma)))


def without_luck(returns: Floats, luck: Floats) -> Floats:
    """Take off the multiple of a control variate, whose mean is 0, that leaves the least spread.

    Each half of the episodes gets the multiple that is fitted on the other, so the mean stays unbiased.
    """
    if len(returns) < _FEWEST_TO_FIT:
        return returns
    corrected = returns.copy()
    halves = slice(0, None, 2), slice(1, None, 2)
    for own, other in (halves, halves[::-1]):
        (variance, covariance), _ = np.cov(luck[other], returns[other])
        if variance > (1e-9 * np.abs(returns).max()) ** 2:  # With no chance in the moves, luck is only rounding.
            corrected[own] -= covariance / variance * luck[own]
    return corrected
