"""Find the coalitions whose worth most exceeds their members' dues, without storing all coalitions."""

import time
from collections.abc import Callable, Mapping

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.compilation import compiled
from rcsd_envs.model.teams import Team

# (dues, floor, per_leader, in_all) -> the best coalitions whose surplus is above the floor, with their worths.
CoalitionSearch = Callable[[Floats, float, int, int], dict[Team, float]]


class OutOfTimeError(Exception):
    """The deadline passed in the middle of a search, which therefore proves nothing."""


def search_by_weights(weights: Floats, sizes: list[int], deadline: float) -> CoalitionSearch:
    """Search coalitions that are worth the sum of their pairs' weights."""
    allowed = np.isin(np.arange(max(sizes) + 1), sizes)

    def search(dues: Floats, floor: float, per_leader: int, in_all: int) -> dict[Team, float]:
        teams, surpluses = np.empty((0, max(sizes)), dtype=np.int32), np.empty(0)
        for leader in range(len(weights)):
            if time.monotonic() > deadline:
                raise OutOfTimeError
            more_teams, more_surpluses = _best_led_by(leader, weights, dues, allowed, floor, per_leader)
            teams = np.concatenate([teams, more_teams])
            surpluses = np.concatenate([surpluses, more_surpluses])
            if len(teams) > in_all:
                best = np.argsort(-surpluses, kind="stable")[:in_all]
                teams, surpluses, floor = teams[best], surpluses[best], surpluses[best[-1]]
        padded = np.pad(weights, (0, 1))  # Index -1 marks an empty seat.
        worths = padded[teams[:, :, None], teams[:, None, :]].sum(axis=(1, 2)) / 2
        return {tuple(m for m in team if m >= 0): w for team, w in zip(teams.tolist(), worths.tolist(), strict=True)}

    return search


def search_in_list(worths: Mapping[Team, float]) -> CoalitionSearch:
    """Search coalitions whose worths are listed."""
    teams, values = list(worths), np.array(list(worths.values()))
    width = max(map(len, teams))
    members = np.array([team + (-1,) * (width - len(team)) for team in teams])

    def search(dues: Floats, floor: float, per_leader: int, in_all: int) -> dict[Team, float]:
        surpluses = values - np.append(dues, 0)[members].sum(axis=1)
        best = np.argsort(-surpluses, kind="stable")[: min(in_all, per_leader * len(dues))]
        return {teams[index]: float(values[index]) for index in best if surpluses[index] > floor}

    return search


@compiled
def _best_led_by(
    leader: int, weights: Floats, dues: Floats, allowed: Bools, floor: float, limit: int
) -> tuple[Ints, Floats]:
    """Search depth first through the coalitions whose lowest member is `leader`, keeping the best in a heap."""
    n, capacity = len(weights), len(allowed) - 1
    teams = np.empty((limit + 1, capacity), np.int32)
    surpluses = np.empty(limit + 1)
    count = 0
    # Row d: what each agent would add to the first d members.
    adds = np.empty((capacity, n))
    surplus = np.zeros(capacity + 1)
    path = np.empty(capacity, np.int64)
    for agent in range(n):
        adds[0, agent] = -dues[agent]
    depth, path[0] = 0, leader - 1
    while depth >= 0:
        agent, stop = path[depth] + 1, n if depth else leader + 1
        if depth == capacity - 1:
            needed = floor - surplus[depth]
            while agent < stop and adds[depth, np.uint64(agent)] <= needed:
                agent += 1
        if agent == stop:
            depth -= 1
            continue
        path[depth], surplus[depth + 1] = agent, surplus[depth] + adds[depth, agent]
        if allowed[depth + 1] and surplus[depth + 1] > floor:
            for seat in range(capacity):
                teams[limit, seat] = path[seat] if seat <= depth else -1
            surpluses[limit] = surplus[depth + 1]
            _push(teams, surpluses, count)
            count = min(count + 1, limit)
            floor = surpluses[0] if count == limit else floor
        if depth + 1 < capacity:
            for later in range(np.uint64(agent + 1), np.uint64(n)):
                adds[depth + 1, later] = adds[depth, later] + weights[agent, later]
            depth += 1
            path[depth] = agent
    return teams[:count], surpluses[:count]


@compiled
def _push(teams: Ints, surpluses: Floats, count: int) -> None:
    """Add the last row to a min-heap of `count` rows; if the heap is full, in place of its least."""
    new = len(teams) - 1
    hole = count if count < new else 0
    while True:
        if count < new:
            other = (hole - 1) // 2
            moves = hole > 0 and surpluses[other] > surpluses[new]
        else:
            other = 2 * hole + 1
            other += other + 1 < new and surpluses[other + 1] < surpluses[other]
            moves = other < new and surpluses[other] < surpluses[new]
        source = other if moves else new
        surpluses[hole] = surpluses[source]
        for seat in range(teams.shape[1]):
            teams[hole, seat] = teams[source, seat]
        if not moves:
            return
        hole = other
