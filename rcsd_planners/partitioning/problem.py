"""The partition problem: keep as much weight as possible inside teams of at most `capacity`.

With `full`, teams have the paper's equal shape: all of size `capacity`, except one that takes the remainder.

Bounds are on the weight that is cut, a sum with no cancellation, so one huge weight cannot hide the small ones.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rcsd_envs.arrays import EPSILON, Floats
from rcsd_envs.model.teams import Teams, cut_weight

TIE = 1e-12


@dataclass(frozen=True)
class Partition:
    """Teams, and the weight that lies between them.

    Attributes
    ----------
    teams : tuple of tuples of int
        Sorted at both levels.
    cut : float
        The weight of the pairs that they separate.
    lower_bound : float
        No teams cut less.
    optimal : bool
        Whether these are proved to cut the least.
    """

    teams: Teams
    cut: float
    lower_bound: float
    optimal: bool


@dataclass(frozen=True)
class Found:
    """What a solver returns when it has proved something: no teams cut less than `least_cut`."""

    teams: Teams
    least_cut: float


def resolution(cut: float) -> float:
    """Return the doubt that still counts as a proof: in the 13th digit, and at most 1e-6 if a double can tell that."""
    return min(1e-12 * cut, max(1e-6, 1e-14 * cut))


def tie_margin(size: float) -> float:
    """Return the paper's margin for ties, narrowed where the objective itself is small."""
    return min(TIE, 1e-14 * size)


def with_capped_weights(solve: Callable[[Floats, Teams], Found], weights: Floats, start: Teams) -> Found:
    """Run `solve(weights, start)` on weights of at most twice the best cut so far, until that cut stops falling.

    No better teams cut a heavier pair, so the optimum is unchanged, and a solver's errors shrink with the cap.
    """
    while (cut := cut_weight(weights, start)) > 0:
        found = solve(np.minimum(weights, 2 * cut), start)
        reached = cut_weight(weights, found.teams)
        if reached >= cut / 2:
            return found
        start = found.teams
    return Found(start, 0.0)


def allowed_sizes(n_agents: int, capacity: int, full: bool) -> list[int]:
    """Return the sizes that a team may have, in increasing order."""
    capacity = min(capacity, n_agents)
    return sorted({capacity, n_agents % capacity} - {0}) if full else list(range(1, capacity + 1))


def equal_shape(n_agents: int, capacity: int) -> list[int]:
    """Return the team sizes of the equal shape, largest first."""
    whole, remainder = divmod(n_agents, capacity)
    return [capacity] * whole + ([remainder] if remainder else [])


def kept_weight(weights: Floats, teams: Teams) -> float:
    return float(sum(weights[np.ix_(team, team)].sum() for team in teams if len(team) > 1)) / 2


def least_cut_by_degrees(weights: Floats, capacity: int) -> float:
    """Bound the cut: an agent keeps at most its `capacity - 1` heaviest edges, and a remainder keeps fewer."""
    first = max(0, len(weights) - capacity + 1)
    ranked = np.partition(weights, min(first, len(weights) - 1), axis=1)
    links = sum(size * (size - 1) for size in equal_shape(len(weights), capacity))
    spare = np.sort(ranked[:, first:], axis=None)[::-1][links:]
    return float(ranked[:, :first].sum(axis=1).sum() + spare.sum()) / 2 * (1 - 16 * EPSILON)


def in_order(n_agents: int, capacity: int) -> Teams:
    """Return teams of the equal shape that take the agents as they come."""
    return tuple(tuple(range(first, min(first + capacity, n_agents))) for first in range(0, n_agents, capacity))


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
