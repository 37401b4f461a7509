"""Set partitioning by column generation and reduced-cost fixing.

For any prices y on the agents, a partition's worth is sum(y) plus its teams' surpluses, W(C) - y(C). Column generation
finds prices under which no surplus is positive, which bounds every partition. A team can then be part of a partition
better than the best one known only if its surplus is above minus the gap, so a MIP over those teams settles the matter.
"""

import itertools
import math
import time
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import Floats, offsets
from rcsd_envs.limits import require_at_most
from rcsd_envs.model.teams import Team, Teams
from rcsd_planners.linear_programs import Outcome, maximize
from rcsd_planners.partitioning.annealing import local_search
from rcsd_planners.partitioning.listing import count_coalitions
from rcsd_planners.partitioning.pricing import OutOfTimeError, Pricer, list_pricer, weight_pricer
from rcsd_planners.partitioning.problem import Found, allowed_sizes, equal_shape, kept_weight, most_kept_by_degrees

MAX_PRICED_COALITIONS = 2 * 10**9
_SCALE = 1000.0  # The largest weight, as the solver sees it: its tolerances are absolute.
_TOLERANCE = 1e-6
_NEW_PER_LEADER = 5
_FIRST_CANDIDATES = 15  # per agent


def mip(weights: Floats, capacity: int, full: bool, seed: int, time_limit: float | None) -> Found:
    """Set partitioning, with column generation and reduced-cost fixing."""
    deadline, n = time.monotonic() + (math.inf if time_limit is None else time_limit), len(weights)
    count = count_coalitions(n, capacity, full)
    if time_limit is None:
        way_out = "give a time limit, or use a smaller capacity or the solver 'local_search'"
        require_at_most("coalitions for an exact partition", count, MAX_PRICED_COALITIONS, way_out)
    start, most = local_search(weights, capacity, full, seed), most_kept_by_degrees(weights, capacity)
    if count > MAX_PRICED_COALITIONS or kept_weight(weights, start) >= most * (1 - 1e-13):
        return Found(start, most)
    unit = weights.max() / _SCALE
    scaled = weights / unit
    pricer = weight_pricer(scaled, allowed_sizes(n, capacity, full), deadline)
    search = _Search(
        pricer, {team: kept_weight(scaled, (team,)) for team in start}, most / unit, capacity, full, deadline
    )
    search.run()
    return Found(search.teams, kept_weight(weights, search.teams) if search.proved else search.most * unit)


def best_of_listed(worths: Mapping[Team, float], n_agents: int, capacity: int, full: bool) -> Teams:
    """Maximize the sum of any worths given to every allowed team."""
    unit = max(map(abs, worths.values())) / _SCALE or 1.0
    scaled = {team: worth / unit for team, worth in worths.items()}
    bounds = offsets(equal_shape(n_agents, capacity)).tolist()
    start = [tuple(range(low, high)) for low, high in itertools.pairwise(bounds)]
    search = _Search(list_pricer(scaled), {team: scaled[team] for team in start}, math.inf, capacity, full, math.inf)
    search.run()
    return search.teams


class _Search:
    """Holds the best teams so far and a proved bound, `most`, so that it can stop at any time."""

    def __init__(
        self, pricer: Pricer, start: dict[Team, float], most: float, capacity: int, full: bool, deadline: float
    ) -> None:
        self.pricer, self.best, self.most, self.deadline = pricer, start, most, deadline
        self.n = sum(map(len, start))
        self.fewest_teams = math.ceil(self.n / capacity)
        self.most_teams = self.fewest_teams if full else self.n

    @property
    def teams(self) -> Teams:
        return tuple(sorted(self.best))

    @property
    def worth(self) -> float:
        return sum(self.best.values())

    @property
    def proved(self) -> bool:
        return self.most <= self.worth + _TOLERANCE

    def run(self) -> None:
        try:
            prices, level, bound = self._generate_columns()
            limit = _FIRST_CANDIDATES * self.n
            while not self.proved:
                self._solve_candidates(prices, level, bound, limit)
                limit *= 4
        except OutOfTimeError:
            return

    def _generate_columns(self) -> tuple[Floats, float, float]:
        """Return prices, the surplus that no team exceeds under them, and the bound that they prove."""
        columns = dict(self.best)
        while True:
            outcome = self._solve(columns, integer=False)
            if not outcome.finished:
                raise OutOfTimeError
            prices, per_team = outcome.duals[: self.n], float(outcome.duals[self.n])
            found = self.pricer(prices, per_team, _NEW_PER_LEADER, _NEW_PER_LEADER * self.n)
            surpluses = _surpluses(found, prices)
            level = max(surpluses, default=per_team)
            bound = float(prices.sum()) + max(self.fewest_teams * level, self.most_teams * level)
            self.most = min(self.most, bound)
            new = {team for team, surplus in zip(found, surpluses, strict=True) if surplus > per_team + 1e-9}
            if self.proved or new <= columns.keys():
                return prices, level, bound
            columns |= found

    def _solve_candidates(self, prices: Floats, level: float, bound: float, limit: int) -> None:
        """Solve the MIP over the teams of highest surplus, and bound the partitions that use any other team."""
        floor = level - (bound - self.worth)
        found = self.pricer(prices, floor, limit, limit)
        floor = min(_surpluses(found, prices)) if len(found) == limit else floor
        columns = self.best | found
        outcome = self._solve(columns, integer=True)
        if outcome.point is not None:
            chosen = {team: columns[team] for team, share in zip(columns, outcome.point, strict=True) if share > 0.5}
            is_partition = sorted(member for team in chosen for member in team) == list(range(self.n))
            if is_partition and sum(chosen.values()) > self.worth:
                self.best = chosen
        within = self.worth if outcome.finished and outcome.bound <= self.worth + 100 * _TOLERANCE else outcome.bound
        self.most = min(self.most, max(within, self.worth, bound - (level - floor)))
        if not outcome.finished or (len(found) < limit and not self.proved):
            raise OutOfTimeError

    def _solve(self, columns: dict[Team, float], *, integer: bool) -> Outcome:
        """Each agent is in one team; one more row counts the teams, or fractions of them would hide a remainder."""
        rows = [(*team, self.n) for team in columns]
        indices = np.concatenate(rows)
        shape = (self.n + 1, len(rows))
        matrix = sparse.csc_array((np.ones(len(indices)), indices, offsets(list(map(len, rows)))), shape=shape)
        lower, upper = (np.append(np.ones(self.n), count) for count in (self.fewest_teams, self.most_teams))
        return maximize(
            *(np.array(list(columns.values())), matrix, lower, upper),
            integer=np.ones(len(rows), dtype=bool) if integer else None,
            start=np.array([float(team in self.best) for team in columns]) if integer else None,
            time_limit=self.deadline - time.monotonic(),
        )


def _surpluses(worths: dict[Team, float], prices: Floats) -> list[float]:
    listed = prices.tolist()
    return [worth - sum(listed[member] for member in team) for team, worth in worths.items()]
