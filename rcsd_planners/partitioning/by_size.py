"""The exact solver that suits a problem's size."""

from collections.abc import Mapping

from rcsd_envs.arrays import Floats
from rcsd_envs.model.teams import Team, Teams, cut_weight
from rcsd_planners.partitioning import subsets
from rcsd_planners.partitioning.problem import Found, in_order

_MOST_MATCHED_IN_TIME = 600  # A matching cannot be interrupted, and past this size it takes more than a second or two.


def exact(weights: Floats, capacity: int, full: bool, seed: int, time_limit: float | None) -> Found:
    """The teams that separate the least weight, by the quickest of 'dp', a matching and 'mip'."""
    n = len(weights)
    if capacity == 1 or capacity >= n:
        teams = in_order(n, capacity)
        return Found(teams, cut_weight(weights, teams))
    if subsets.is_quick(n, capacity, full):
        return subsets.dp(weights, capacity, full)
    if capacity == 2 and (time_limit is None or n <= _MOST_MATCHED_IN_TIME):
        from rcsd_planners.partitioning.matching import best_pairs

        return best_pairs(weights, full)
    from rcsd_planners.partitioning.set_partitioning import mip

    return mip(weights, capacity, full, seed, time_limit)


def best_of_listed(worths: Mapping[Team, float], n_agents: int, capacity: int, full: bool) -> Teams:
    """Maximize the sum of any worths given to every allowed team."""
    if subsets.is_quick(n_agents, capacity, full):
        return subsets.best_of_listed(worths, n_agents, capacity, full)
    from rcsd_planners.partitioning import set_partitioning

    return set_partitioning.best_of_listed(worths, n_agents, capacity, full)
