"""Selectors that weigh pairs, and leave the split to a partition solver. Each names only the inputs it may use."""

from rcsd_envs.arrays import Floats
from rcsd_planners.plugins.traits import traits


def rcsd(affinity: Floats) -> Floats:
    """The paper's method: the teams with the least certificate, a bound on what the split can cost."""
    return affinity


def distance(distances: Floats) -> Floats:
    """Keep together the agents that start close, by the weight 1 / (1 + distance)."""
    return 1 / (1 + distances)


def envelope(envelopes: Floats, gamma: float) -> Floats:
    """Keep together the pairs with large rewards, however far apart."""
    return envelopes / (1 - gamma)


def current(distances: Floats, ranges: Floats, envelopes: Floats, gamma: float) -> Floats:
    """Keep together the pairs that start in range, by their rewards."""
    return (distances <= ranges) * envelopes / (1 - gamma)


@traits(certificate="pair_optimal")
def pair_optimal(pair_spans: Floats) -> Floats:
    """The teams with the least pair-optimal bound, which knows of walls, slip and regions."""
    return pair_spans
