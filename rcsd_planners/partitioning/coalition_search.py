"""The pricing step of column generation: the coalitions of highest reduced cost, found without storing them all.

A *coalition* is a set of agents that could be one team. Its *reduced cost* is its worth less its members' prices, which
come from the linear program over the coalitions found so far. Only one with a positive reduced cost can improve that
program.
"""

import time
from collections.abc import Callable, Mapping

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.compilation import compiled
from rcsd_envs.model.teams import Team

# (dual_prices, floor, per_leader, in_all) -> the best coalitions with reduced costs above the floor, with their worths.
CoalitionSearch = Callable[[Floats, float, int, int], dict[Team, float]]


class OutOfTimeError(Exception):
    """The deadline passed in the middle of a search, which therefore proves nothing."""


def search_by_weights(weights: Floats, sizes: list[int], deadline: float) -> CoalitionSearch:
    """Search coalitions that are worth the sum of their pairs' weights."""
    allowed = np.isin(np.arange(max(sizes) + 1), sizes)

    def search(dual_prices: Floats, floor: float, per_leader: int, in_all: int) -> dict[Team, float]:
        teams, reduced_costs = np.empty((0, max(sizes)), dtype=np.int32), np.empty(0)
        for leader in range(len(weights)):
            if time.monotonic() > deadline:
                raise OutOfTimeError
            more_teams, more_costs = _best_led_by(leader, weights, dual_prices, allowed, floor, per_leader)
            teams = np.concatenate([teams, more_teams])
            reduced_costs = np.concatenate([reduced_costs, more_costs])
            if len(teams) > in_all:
                best = np.argsort(-reduced_costs, kind="stable")[:in_all]
                teams, reduced_costs, floor = teams[best], reduced_costs[best], reduced_costs[best[-1]]
        padded = np.pad(weights, (0, 1))  # Index -1 marks an empty seat.
        worths = padded[teams[:, :, None], teams[:, None, :]].sum(axis=(1, 2)) / 2
        return {tuple(m for m in team if m >= 0): w for team, w in zip(teams.tolist(), worths.tolist(), strict=True)}

    return search


def search_in_list(worths: Mapping[Team, float]) -> CoalitionSearch:
    """Search coalitions whose worths are listed."""
    teams, values = list(worths), np.array(list(worths.values()))
    width = max(map(len, teams))
    members = np.array([team + (-1,) * (width - len(team)) for team in teams])

    def search(dual_prices: Floats, floor: float, per_leader: int, in_all: int) -> dict[Team, float]:
        reduced_costs = values - np.append(dual_prices, 0)[members].sum(axis=1)
        best = np.argsort(-reduced_costs, kind="stable")[: min(in_all, per_leader * len(dual_prices))]
        return {teams[index]: float(values[index]) for index in best if reduced_costs[index] > floor}

    return search


@compiled
def _best_led_by(
    leader: int, weights: Floats, dual_prices: Floats, allowed: Bools, floor: float, limit: int
) -> tuple[Ints, Floats]:
    """Search depth first through the coalitions whose lowest member is `leader`, keeping the best in a heap."""
    n, capacity = len(weights), len(allowed) - 1
    teams = np.empty((limit + 1, capacity), np.int32)
    reduced_costs = np.empty(limit + 1)
    count = 0
    # Row d: what each agent would add to the first d members.
    adds = np.empty((capacity, n))
    reduced_cost = np.zeros(capacity + 1)
    path = np.empty(capacity, np.int64)
    for agent in range(n):
        adds[0, agent] = -dual_prices[agent]
    depth, path[0] = 0, leader - 1
    while depth >= 0:
        agent, stop = path[depth] + 1, n if depth else leader + 1
        # For the last seat, skip ahead to an agent who would lift the team above the floor.
        if depth == capacity - 1:
            needed = floor - reduced_cost[depth]
            while agent < stop and adds[depth, np.uint64(agent)] <= needed:
                agent += 1
        if agent == stop:
            depth -= 1
            continue
        path[depth], reduced_cost[depth + 1] = agent, reduced_cost[depth] + adds[depth, agent]
        if allowed[depth + 1] and reduced_cost[depth + 1] > floor:
            for seat in range(capacity):
                teams[limit, seat] = path[seat] if seat <= depth else -1
            reduced_costs[limit] = reduced_cost[depth + 1]
            _push(teams, reduced_costs, count)
            count = min(count + 1, limit)
            # Once the heap is full, a team must beat its least.
            floor = reduced_costs[0] if count == limit else floor
        if depth + 1 < capacity:
            for later in range(np.uint64(agent + 1), np.uint64(n)):
                adds[depth + 1, later] = adds[depth, later] + weights[agent, later]
            depth += 1
            path[depth] = agent
    return teams[:count], reduced_costs[:count]


@compiled
def _push(teams: Ints, reduced_costs: Floats, count: int) -> None:
    """Add the last row to a min-heap of `count` rows; if the heap is full, in place of its least."""
    new = len(teams) - 1
    hole = count if count < new else 0
    while True:
        if count < new:  # Sift up from the end.
            other = (hole - 1) // 2
            moves = hole > 0 and reduced_costs[other] > reduced_costs[new]
        else:  # Sift down from the root.
            other = 2 * hole + 1
            other += other + 1 < new and reduced_costs[other + 1] < reduced_costs[other]
            moves = other < new and reduced_costs[other] < reduced_costs[new]
        source = other if moves else new
        reduced_costs[hole] = reduced_costs[source]
        for seat in range(teams.shape[1]):
            teams[hole, seat] = teams[source, seat]
        if not moves:
            return
        hole = other
