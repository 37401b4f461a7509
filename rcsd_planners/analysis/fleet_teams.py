"""Certified teams for a fleet table, with no MDP at all."""

from dataclasses import dataclass, field

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError
from rcsd_envs.formats.sheets.fleet_tables import Fleet, read_fleet, read_pairs
from rcsd_envs.formats.text import FilePath
from rcsd_envs.limits import MemorySetting, require_memory
from rcsd_envs.model.metrics import as_metric
from rcsd_envs.registry import Plugin
from rcsd_envs.validation import discount, real_number, whole_number
from rcsd_planners.certificates.reachability import discounted_envelopes, earliest_contacts
from rcsd_planners.partitioning.solvers import partition
from rcsd_planners.text.table_formats import Table


@dataclass(frozen=True)
class FleetTeams:
    """A fleet's teams, and their certificate.

    Attributes
    ----------
    teams : tuple of tuples of str
        By name.
    certificate : float
        The paper's B.
    regret_bound : float
        2B, for teams that plan optimally.
    lower_bound : float
        No teams have a smaller certificate.
    optimal : bool
        Whether these are proved to have the least.
    fleet : Fleet
        What was split.
    """

    teams: tuple[tuple[str, ...], ...]
    certificate: float
    lower_bound: float
    optimal: bool
    fleet: Fleet = field(repr=False, compare=False)

    @property
    def regret_bound(self) -> float:
        """2B: the most that the split can cost if each team plans optimally."""
        return 2 * self.certificate

    def write(self, path: FilePath) -> None:
        """Write a table of each agent's name and team, in the fleet's order. Teams are numbered from 1.

        Parameters
        ----------
        path : str or path
            An .xlsx workbook, a .tsv file, or otherwise CSV. `write_csv` is another name for this method.
        """
        team_of = {name: number for number, team in enumerate(self.teams, 1) for name in team}
        Table(["name", "team"], [(name, team_of[name]) for name in self.fleet.names]).save(path, "teams")

    write_csv = write


def partition_fleet(
    fleet: Fleet | FilePath,
    capacity: int,
    *,
    range: float,
    envelope: float,
    gamma: float,
    pairs: FilePath | None = None,
    metric: str = "euclidean",
    solver: str | Plugin = "exact",
    full: bool = False,
    seed: int = 0,
    time_limit: float | None = 30.0,
    encoding: str | None = None,
    memory_limit: MemorySetting = None,
) -> FleetTeams:
    """Split a fleet into certified teams, from its places and speeds alone.

    There is no model to check `range` and `envelope` against, so the certificate is only as true as they are.

    Parameters
    ----------
    fleet : Fleet, str or path
        A fleet, or a table for `read_fleet`.
    capacity : int
        The most agents in a team, L.
    range : float
        The farthest apart that two agents affect each other.
    envelope : float
        The most that a pair gains or loses in a step, both directions summed.
    gamma : float
        The discount.
    pairs : str or path, optional
        A table of the pairs that have another range or envelope.
    metric : str
        "euclidean", "manhattan" or "chebyshev".
    solver : str or callable
        Splits the agents, given a weight for each pair.
    full : bool
        Use the paper's equal shape: full teams, and one smaller team for any agents left over.
    seed : int
        Seeds the random draws.
    time_limit : float, optional
        Seconds for the solver, after which its best teams so far are used. None is no limit.
    encoding : str, optional
        The code page of a text file that is not Unicode, such as "cp1250".
    memory_limit : str or int, optional
        The most memory that the job may take, such as "4GB". By default, 80% of what is free.

    Returns
    -------
    FleetTeams
        The teams by name, and their certificate.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> fleet = rcsd_envs.Fleet(["a", "b", "c"], positions=[[0, 0], [20, 0], [1, 0]], speeds=[1, 1, 1])
    >>> rp.partition_fleet(fleet, capacity=2, range=1, envelope=2, gamma=0.9).teams
    (('a', 'c'), ('b',))
    """
    whole_number("capacity", capacity, 1)
    reach = real_number("range", range, 0)
    largest = real_number("envelope", envelope, 0)
    gamma = discount(gamma)
    if not isinstance(metric, str):
        raise RcsdError("a fleet's metric is a name: euclidean, manhattan or chebyshev")
    members = fleet if isinstance(fleet, Fleet) else read_fleet(fleet, encoding)
    n = len(members.names)
    require_memory(f"partitioning {n:,} agents", 64 * n * n, "split the fleet by area", memory_limit)
    overrides = [] if pairs is None else read_pairs(pairs, members, encoding)
    weights = _affinity(members, metric, reach, largest, gamma, overrides)
    result = partition(weights, capacity, solver, full=full, seed=seed, time_limit=time_limit)
    teams = tuple(tuple(members.names[i] for i in team) for team in result.teams)
    return FleetTeams(teams, result.cut, result.lower_bound, result.optimal, members)


def _affinity(
    fleet: Fleet,
    metric: str,
    reach: float,
    largest: float,
    gamma: float,
    overrides: list[tuple[int, int, float, float]],
) -> Floats:
    distances = as_metric(metric).pairwise(fleet.positions)
    if not np.isfinite(distances).all():
        raise RcsdError("the coordinates are too large for their distances to be computed")
    ranges = np.full_like(distances, reach)
    envelopes = np.full_like(distances, largest)
    for i, j, own_range, own_envelope in overrides:
        ranges[[i, j], [j, i]], envelopes[[i, j], [j, i]] = own_range, own_envelope
    times = earliest_contacts(distances, ranges, fleet.speeds, np.abs(fleet.positions).max())
    return discounted_envelopes(envelopes, times, gamma)
