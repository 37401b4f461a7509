"""The paper's subset dynamic program: F(S) = max over teams C in S that hold min S of W(C) + F(S - C).

Values within 1e-12 tie; then more links win, and then the lexicographically first partition. A worth is held as a
complex number: a coarse part, whose sums are exact, and the remainder. That gives about 30 digits.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled
from rcsd_envs.limits import require_at_most, require_memory
from rcsd_envs.model.teams import Team, Teams, cut_weight
from rcsd_planners.partitioning.problem import Found, in_order, resolution, tie_margin, with_capped_weights

MAX_AGENTS = 24
MAX_STEPS = 5 * 10**9
_QUICK_STEPS = 3 * 10**7


def dp(weights: Floats, capacity: int, full: bool) -> Found:
    """The paper's exact dynamic program over all subsets, for up to about 24 agents."""
    _require_feasible(len(weights), capacity, full)
    n = len(weights)

    def solve(capped: Floats, start: Teams) -> Found:
        tie = tie_margin(cut_weight(capped, start)) / n
        teams = _read_teams(_best_teams(_team_weights(_in_two_parts(capped, n * n)), n, capacity, full, tie))
        return Found(teams, cut_weight(capped, teams) - n * tie)

    found = solve(weights, in_order(n, capacity))
    cut = cut_weight(weights, found.teams)
    if cut - found.least_cut <= resolution(cut) / 2 and cut >= 1e-12 * weights.max():
        return found
    return with_capped_weights(solve, weights, found.teams)


def best_of_listed(values: Mapping[Team, float], n_agents: int, capacity: int, full: bool) -> Teams:
    """Maximize the sum of any values given to every allowed team."""
    _require_feasible(n_agents, capacity, full)
    table = np.zeros(1 << n_agents, dtype=complex)
    worths = np.array(list(values.values()))
    table[[sum(1 << member for member in team) for team in values]] = _in_two_parts(worths, n_agents)
    return _read_teams(_best_teams(table, n_agents, capacity, full, tie_margin(100 * np.abs(worths).max())))


def is_quick(n_agents: int, capacity: int, full: bool) -> bool:
    return n_agents <= 20 and _steps(n_agents, capacity, full) <= _QUICK_STEPS


def _require_feasible(n_agents: int, capacity: int, full: bool) -> None:
    way_out = "use the solver 'exact', 'mip' or 'local_search'"
    require_at_most("agents for the subset dynamic program", n_agents, MAX_AGENTS, way_out)
    require_at_most("steps of the subset dynamic program", _steps(n_agents, capacity, full), MAX_STEPS, way_out)
    require_memory("the subset dynamic program", 48 << n_agents, way_out)


def _steps(n: int, capacity: int, full: bool) -> int:
    """Count the teams tried over the subsets that `_best_teams` visits."""
    teams_in = [sum(math.comb(others, mates) for mates in range(capacity)) for others in range(n)]
    return sum(
        math.comb(n - 1 - lead, others) * teams_in[others]
        for lead in range(n)
        for others in range(max(0, n - 1 - lead * capacity), n - lead)
        if not full or (others + 1) % capacity in (0, n % capacity)
    )


def _in_two_parts(values: Floats, most_added: int) -> Any:
    quantum = 2.0 ** max(-1074, int(np.frexp(np.abs(values).max() * most_added)[1]) - 52)
    coarse = np.round(values / quantum) * quantum
    return coarse + 1j * (values - coarse)


def _read_teams(first_team: Ints) -> Teams:
    teams, left = [], len(first_team) - 1
    while left:
        team = int(first_team[left])
        teams.append(tuple(member for member in range(team.bit_length()) if team >> member & 1))
        left ^= team
    return tuple(teams)


@compiled
def _team_weights(weights: Any) -> Any:
    """Return W(C) for every subset C, as a bit mask."""
    total = np.zeros(1 << len(weights), np.complex128)
    with_newest = np.zeros(1 << len(weights), np.complex128)
    for newest in range(len(weights)):
        # The newest agent's weight with each subset of the earlier ones, built up a member at a time.
        for member in range(newest):
            for subset in range(1 << member):
                with_newest[subset + (1 << member)] = with_newest[subset] + weights[newest, member]
        for subset in range(1 << newest):
            total[subset + (1 << newest)] = total[subset] + with_newest[subset]
    return total


@compiled
def _best_teams(worth: Any, n: int, capacity: int, full: bool, tie: float) -> Ints:
    """Return, for each subset that can be left over, the team of its lowest agent."""
    best = np.empty(1 << n, np.complex128)
    links = np.zeros(1 << n, np.int32)
    first_team = np.zeros(1 << n, np.int32)
    members, path = np.empty(n, np.int64), np.empty(n + 1, np.int64)
    best[0] = 0.0
    for left in range(1, 1 << n):
        best[left], size = -np.inf, 0
        # List the subset's members.
        for agent in range(n):
            members[size] = agent
            size += left >> agent & 1
        # Only the agents below the lowest one can have led the teams taken so far.
        if n - size > members[0] * capacity or (full and size % capacity != 0 and size % capacity != n % capacity):
            continue
        team, depth, path[0], remainder = 1 << members[0], 1, 0, size % capacity
        while depth:  # Visits the teams in lexicographic order.
            if not full or depth == capacity or depth == remainder:  # noqa: SIM109
                value = worth[team] + best[left ^ team]
                linked = depth * (depth - 1) + links[left ^ team]
                lead = (value.real - best[left].real) + (value.imag - best[left].imag)
                if lead > tie or (lead >= -tie and linked > links[left]):
                    best[left], links[left], first_team[left] = value, linked, team
            # The next team: add a later member, after dropping members until one can be added.
            following = path[depth - 1] + 1
            while depth and (depth == capacity or following == size):
                depth -= 1
                team ^= 1 << members[path[depth]]
                following = path[depth] + 1
            if depth:
                path[depth] = following
                team |= 1 << members[following]
                depth += 1
    return first_team
