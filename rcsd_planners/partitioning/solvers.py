"""Run any partition solver, and check what goes in and what comes out."""

from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, first_where
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import MAX_FLEET_ROWS, require_at_most
from rcsd_envs.model.teams import Teams, as_teams, cut_weight
from rcsd_envs.registry import Plugin, plugin_name
from rcsd_envs.validation import finite_array, real_number, whole_number
from rcsd_planners.partitioning.problem import Found, Partition, equal_shape, least_cut_by_degrees, resolution
from rcsd_planners.plugins.registries import SOLVERS, call_plugin


def partition(
    weights: Any,
    capacity: int,
    solver: str | Plugin = "exact",
    *,
    full: bool = False,
    seed: int = 0,
    time_limit: float | None = None,
) -> Partition:
    """Split agents into teams so that little weight lies between teams.

    Parameters
    ----------
    weights : array, (agents, agents)
        Symmetric and nonnegative. The diagonal is ignored.
    capacity : int
        The most agents in a team, L.
    solver : str or callable
        "exact", "dp", "mip", "greedy", "mnm_sum", "local_search" or your own.
    full : bool
        Use the paper's equal shape: full teams, and one smaller team for any agents left over.
    seed : int
        Seeds the random draws.
    time_limit : float, optional
        Seconds for the solver, after which its best teams so far are used. None is no limit.

    Returns
    -------
    Partition
        The teams, and whether they are proved to cut the least.

    Examples
    --------
    >>> import rcsd_planners as rp
    >>> rp.partition([[0, 1, 5], [1, 0, 2], [5, 2, 0]], capacity=2).teams
    ((0, 2), (1,))
    """
    matrix = _as_weights(weights)
    n = len(matrix)
    size = min(whole_number("capacity", capacity, 1), len(matrix))
    seed = whole_number("seed", seed)
    time_limit = None if time_limit is None else real_number("time_limit", time_limit, 0)
    inputs = {"capacity": lambda: size, "full": lambda: bool(full), "seed": lambda: seed}
    answer = call_plugin(SOLVERS.get(solver), {"weights": matrix.copy, "time_limit": lambda: time_limit, **inputs})
    found = answer if isinstance(answer, Found) else Found(answer, least_cut_by_degrees(matrix, size))
    teams = checked_teams(f"the solver {plugin_name(solver)!r}", found.teams, n, size, full)
    cut = cut_weight(matrix, teams)
    lower_bound = max(0.0, float(found.least_cut))
    optimal = cut - lower_bound <= resolution(cut)
    return Partition(teams, cut, cut if optimal else lower_bound, optimal)


def checked_teams(source: str, answer: Any, n_agents: int, capacity: int, full: bool) -> Teams:
    """Return a plugin's teams, if they are a true partition within the capacity and of the shape asked for."""
    try:
        teams = as_teams(getattr(answer, "teams", answer), n_agents, capacity)
    except RcsdError as error:
        raise RcsdError(f"{source} returned invalid teams: {error}") from None
    if full and sorted(map(len, teams), reverse=True) != equal_shape(n_agents, capacity):
        raise RcsdError(f"{source} returned teams that do not have the equal shape {equal_shape(n_agents, capacity)}")
    return teams


def _as_weights(weights: Any) -> Floats:
    matrix = finite_array("the weights", weights, signed=False)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise RcsdError(f"the weights must be a square matrix, not of shape {matrix.shape}")
    require_at_most("agents to partition", len(matrix), MAX_FLEET_ROWS, "split them by area first")
    if (matrix != matrix.T).any():
        if found := first_where(np.abs(matrix - matrix.T) > 1e-9 * matrix):
            i, j = found
            raise RcsdError(f"the weights must be symmetric, but ({i}, {j}) has {matrix[i, j]} and {matrix[j, i]}")
        matrix = np.maximum(matrix, matrix.T)
    np.fill_diagonal(matrix, 0)
    if matrix.max() > 1e300 / matrix.size:
        raise RcsdError(f"the weight {matrix.max():g} is too large for sums of weights to be computed")
    return matrix
