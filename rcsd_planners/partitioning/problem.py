"""The partition problem: keep as much weight as possible inside teams of at most `capacity`.

With `full`, teams have the paper's equal shape: all of size `capacity`, but for one that takes the remainder.
"""

from dataclasses import dataclass

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.model.teams import Teams

TIE = 1e-12


@dataclass(frozen=True)
class Partition:
    """Teams, the weight that they cut, and a proved `lower_bound` on what any teams must cut."""

    teams: Teams
    cut: float
    lower_bound: float
    optimal: bool


@dataclass(frozen=True)
class Found:
    """What a solver returns when it has proved something: no teams keep more than `most_kept`."""

    teams: Teams
    most_kept: float


def allowed_sizes(n_agents: int, capacity: int, full: bool) -> list[int]:
    """Return the sizes that a team may have, in increasing order."""
    capacity = min(capacity, n_agents)
    return sorted({capacity, n_agents % capacity} - {0}) if full else list(range(1, capacity + 1))


def equal_shape(n_agents: int, capacity: int) -> list[int]:
    """Return the team sizes of the equal shape, largest first."""
    whole, remainder = divmod(n_agents, capacity)
    return [capacity] * whole + [remainder] * bool(remainder)


def kept_weight(weights: Floats, teams: Teams) -> float:
    return float(sum(weights[np.ix_(team, team)].sum() for team in teams if len(team) > 1)) / 2


def most_kept_by_degrees(weights: Floats, capacity: int) -> float:
    """Bound the kept weight: an agent keeps at most its `capacity - 1` heaviest edges, and a remainder keeps fewer."""
    if capacity == 1:
        return 0.0
    first = max(0, len(weights) - capacity + 1)
    heaviest = np.sort(np.partition(weights, first, axis=1)[:, first:], axis=None)[::-1]
    links = sum(size * (size - 1) for size in equal_shape(len(weights), capacity))
    return float(heaviest[:links].sum()) / 2


def completed(weights: Floats, teams: Teams, capacity: int) -> Teams:
    """Bring teams to the equal shape: keep the largest, and fill them with whoever adds most from the others."""
    shape = equal_shape(len(weights), capacity)
    by_size = sorted(teams, key=len, reverse=True)
    cores = [list(team[:size]) for team, size in zip(by_size, shape, strict=False)]
    free = np.ones(len(weights), dtype=bool)
    free[[member for core in cores for member in core]] = False
    for core, size in zip(cores, shape, strict=True):
        while len(core) < size:
            core.append(int(np.where(free, weights[core].sum(axis=0), -1).argmax()))
            free[core[-1]] = False
    return tuple(sorted(tuple(sorted(core)) for core in cores))
