"""Count and list coalitions and partitions."""

import functools
import itertools
import math
from collections.abc import Iterator

from rcsd_envs.limits import MAX_LISTED_PARTITIONS, require_at_most
from rcsd_envs.model.teams import Team, Teams
from rcsd_envs.validation import whole_number
from rcsd_planners.partitioning.problem import allowed_sizes


def partitions(n_agents: int, capacity: int, *, full: bool = False) -> list[Teams]:
    """List every way to split the agents into teams.

    Parameters
    ----------
    n_agents : int
        How many there are.
    capacity : int
        The most agents in a team, L.
    full : bool
        Use the paper's equal shape: full teams, and one smaller team for any agents left over.

    Returns
    -------
    list of tuples of tuples of int
        In lexicographic order.

    Examples
    --------
    >>> import rcsd_planners as rp
    >>> len(rp.partitions(4, capacity=2))
    10
    """
    n_agents = whole_number("n_agents", n_agents, 1)
    capacity = whole_number("capacity", capacity, 1)
    way_out = "use fewer agents, the equal shape, or a selector that does not enumerate, such as 'search'"
    require_at_most("partitions", count_partitions(n_agents, capacity, full), MAX_LISTED_PARTITIONS, way_out)
    if capacity == 1:
        return [tuple((agent,) for agent in range(n_agents))]
    return sorted(_partitions_of(tuple(range(n_agents)), capacity, full))


@functools.lru_cache(maxsize=256)
def count_partitions(n_agents: int, capacity: int, full: bool) -> int:
    counts = [1]
    for n in range(1, n_agents + 1):
        counts.append(sum(math.comb(n - 1, size - 1) * counts[n - size] for size in allowed_sizes(n, capacity, full)))
    return counts[-1]


def count_coalitions(n_agents: int, capacity: int, full: bool) -> int:
    return sum(math.comb(n_agents, size) for size in allowed_sizes(n_agents, capacity, full))


def _partitions_of(agents: Team, capacity: int, full: bool) -> Iterator[Teams]:
    if not agents:
        yield ()
        return
    for size in allowed_sizes(len(agents), capacity, full):
        for mates in itertools.combinations(agents[1:], size - 1):
            rest = tuple(agent for agent in agents[1:] if agent not in mates)
            for others in _partitions_of(rest, capacity, full):
                yield ((agents[0], *mates), *others)
