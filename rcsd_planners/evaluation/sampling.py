"""A value from samples."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from rcsd_envs.arrays import Floats
from rcsd_envs.model.teams import Teams
from rcsd_planners.evaluation.rare_events import Missed

CONFIDENCE = 0.95
_NEGLIGIBLE_TAIL = 1e-6
_FEWEST_TO_FIT = 20  # episodes


@dataclass(frozen=True)
class Interval:
    """A mean of samples, and the ends of its interval. One sample has none."""

    mean: float
    low: float | None
    high: float | None

    @classmethod
    def of(cls, samples: Floats) -> "Interval":
        """Return Student's 95% interval."""
        mean = float(samples.mean())
        return cls(mean, None, None) if len(samples) == 1 else cls.around(mean, student_margin(samples, CONFIDENCE))

    @classmethod
    def around(cls, mean: float, margin: float) -> "Interval":
        return cls(mean, mean - margin, mean + margin)


@dataclass(frozen=True)
class Estimate:
    """A sampled value.

    Attributes
    ----------
    value : float
        The mean discounted return.
    low, high : float
        Student's interval, widened by `truncation` and for rare events that the episodes may have missed.
    truncation : float
        The most that the steps after the episodes' end could add or take away.
    episodes : int
        How many were run.
    confidence : float
        The share of such intervals that hold the true value.
    fingerprint : str or None
        That of the model whose rewards were summed. In an environment that cuts rewards, it is the cut model's.
    observed : tuple of tuples of int, or None
        The groups of agents that saw each other.
    departure : str or None
        How the episodes differed from that model's, if they did.
    """

    value: float
    low: float
    high: float
    truncation: float
    episodes: int
    confidence: float = field(default=0.95, kw_only=True)
    fingerprint: str | None = field(default=None, kw_only=True, repr=False)
    observed: Teams | None = field(default=None, kw_only=True, repr=False)
    departure: str | None = field(default=None, kw_only=True, repr=False)


def estimate_of(returns: Floats, missed: Missed, truncation: float, confidence: float) -> Estimate:
    """A missed event would have added to the spread too. Each margin allows for that, as Wilson's interval does."""
    mean, sampled = float(returns.mean()), student_margin(returns, confidence)
    below, above = (floor / 2 + math.hypot(floor / 2, sampled) + truncation + 1e-12 * abs(mean) for floor in missed)
    return Estimate(mean, mean - below, mean + above, truncation, len(returns), confidence=confidence)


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

    Each half of the episodes gets the multiple that is fitted on the other, so the mean stays unbiased. The multiple
    stays between 0 and 1: where a rare event was never met, the luck is tiny, and a fitted multiple would be huge.
    """
    if len(returns) < _FEWEST_TO_FIT:
        return returns
    corrected = returns.copy()
    halves = slice(0, None, 2), slice(1, None, 2)
    for half, other in (halves, halves[::-1]):
        (variance, covariance), _ = np.cov(luck[other], returns[other])
        if variance > (1e-9 * np.abs(returns).max()) ** 2:  # With no chance in the moves, luck is only rounding.
            corrected[half] -= np.clip(covariance / variance, 0, 1) * luck[half]
    return corrected
