"""Set partitioning by column generation and reduced-cost fixing.

For any dual prices y on the agents, a partition's worth is sum(y) plus its teams' reduced costs, W(C) - y(C). Column
generation finds prices under which no reduced cost is positive, which bounds every partition. A team can then be part
of a partition better than the best one known only if its reduced cost is above minus the gap, so a MIP over those teams
settles the matter. That MIP is stated in reduced costs, so the solver's tolerances count against the gap and not
against the largest worth.
"""

import math
import time
import warnings
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import EPSILON, Floats, offsets
from rcsd_envs.limits import require_at_most
from rcsd_envs.model.teams import Team, Teams, cut_weight
from rcsd_planners.linear_programs import Outcome, maximize
from rcsd_planners.partitioning import subsets
from rcsd_planners.partitioning.annealing import local_search
from rcsd_planners.partitioning.coalition_search import (
    CoalitionSearch,
    OutOfTimeError,
    search_by_weights,
    search_in_list,
)
from rcsd_planners.partitioning.listing import count_coalitions
from rcsd_planners.partitioning.problem import (
    Found,
    allowed_sizes,
    in_order,
    kept_weight,
    least_cut_by_degrees,
    resolution,
    with_capped_weights,
)

MAX_SEARCHED_COALITIONS = 2 * 10**9
_SCALE = 1000.0  # The largest worth, as the linear program sees it: its tolerances are absolute.
_NEW_PER_LEADER = 5
_FIRST_CANDIDATES = 15  # per agent


def mip(weights: Floats, capacity: int, full: bool, seed: int, time_limit: float | None) -> Found:
    """An exact integer program that picks among the possible teams."""
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
    n = len(weights)
    count = count_coalitions(n, capacity, full)
    if time_limit is None:
        way_out = "give a time limit, or use a smaller capacity or the solver 'local_search'"
        require_at_most("coalitions for an exact partition", count, MAX_SEARCHED_COALITIONS, way_out)

    def solve(capped: Floats, start: Teams) -> Found:
        cut = cut_weight(capped, start)
        least = least_cut_by_degrees(capped, capacity)
        if count > MAX_SEARCHED_COALITIONS or cut - least <= resolution(cut):
            return Found(start, least)
        coalitions = search_by_weights(capped, allowed_sizes(n, capacity, full), deadline)
        worths = {team: kept_weight(capped, (team,)) for team in start}
        search = _Search(coalitions, worths, cut - least, resolution(cut) / 4, capacity, full, deadline)
        search.run()
        if not search.proved and time.monotonic() < deadline and subsets.is_quick(n, capacity, full):
            return subsets.dp(capped, capacity, full)  # It keeps the digits that the linear programs lose.
        return Found(search.teams, max(least, cut_weight(capped, search.teams) - search.gap))

    return with_capped_weights(solve, weights, local_search(weights, capacity, full, seed))


def best_of_listed(worths: Mapping[Team, float], n_agents: int, capacity: int, full: bool) -> Teams:
    """Maximize the sum of any worths given to every allowed team."""
    start = {team: worths[team] for team in in_order(n_agents, capacity)}
    largest = max(map(abs, worths.values()))
    search = _Search(search_in_list(worths), start, math.inf, 0.0, capacity, full, math.inf)
    search.run()
    if search.gap > min(1e-9 * largest, 1e-6):
        warnings.warn(f"these teams are not proved best: others may be worth {search.gap:.1e} more", stacklevel=2)
    return search.teams


class _Search:
    """Holds the best teams so far and a proved `gap` to any others, so that it can stop at any time."""

    def __init__(
        self,
        coalitions: CoalitionSearch,
        start: dict[Team, float],
        gap: float,
        enough: float,
        capacity: int,
        full: bool,
        deadline: float,
    ) -> None:
        self.coalitions = coalitions
        self.best = start
        self.gap = gap
        self.enough = enough
        self.deadline = deadline
        self.n, self.capacity = sum(map(len, start)), capacity
        self.fewest_teams = math.ceil(self.n / capacity)
        self.most_teams = self.fewest_teams if full else self.n

    @property
    def teams(self) -> Teams:
        return tuple(sorted(self.best))

    @property
    def proved(self) -> bool:
        return self.gap <= self.enough

    def run(self) -> None:
        try:
            dual_prices, level = self._generate_columns()
            limit = _FIRST_CANDIDATES * self.n
            while not self.proved and self._solve_candidates(dual_prices, level, limit):
                limit *= 4
        except OutOfTimeError:
            return

    def _generate_columns(self) -> tuple[Floats, float]:
        """Return dual prices, and the reduced cost that no team exceeds under them."""
        columns = dict(self.best)
        while True:
            unit = max(map(abs, columns.values())) / _SCALE or 1.0
            outcome = self._solve(columns, np.array(list(columns.values())) / unit, integer=False)
            if not outcome.finished:
                raise OutOfTimeError
            dual_prices = unit * outcome.duals[: self.n]
            per_team = unit * float(outcome.duals[self.n])
            found = self.coalitions(dual_prices, per_team, _NEW_PER_LEADER, _NEW_PER_LEADER * self.n)
            reduced_costs = _reduced_costs(found, dual_prices)
            level = max([per_team, *reduced_costs])
            self.gap = min(self.gap, self._dual_gap(dual_prices, level) + self._rounding(dual_prices))
            new = {
                team
                for team, reduced_cost in zip(found, reduced_costs, strict=True)
                if reduced_cost > per_team + 1e-9 * unit
            }
            if self.proved or new <= columns.keys():
                return dual_prices, level
            columns |= found

    def _solve_candidates(self, dual_prices: Floats, level: float, limit: int) -> bool:
        """Solve the MIP over the teams of highest reduced cost. Say whether another round might prove more."""
        slack, rounding = self._dual_gap(dual_prices, level), self._rounding(dual_prices)
        if slack <= rounding:
            return False
        floor = level - slack - rounding
        found = self.coalitions(dual_prices, floor, limit, limit)
        floor = min(_reduced_costs(found, dual_prices)) if len(found) == limit else floor
        columns = self.best | found
        # Where one team more or fewer would use up the slack, the count is settled and the level can be taken out.
        count = self._best_count(level) if abs(level) > slack + rounding else None
        gains = np.array(_reduced_costs(columns, dual_prices)) - (level if count else 0)
        outcome, before = self._solve(columns, gains, integer=True, count=count), self.best
        if outcome.point is not None:
            chosen = {team: columns[team] for team, share in zip(columns, outcome.point, strict=True) if share > 0.5}
            is_partition = sorted(member for team in chosen for member in team) == list(range(self.n))
            if is_partition and (gain := math.fsum([*chosen.values(), *(-worth for worth in before.values())])) > 0:
                self.best, self.gap = chosen, self.gap - gain + 2 * EPSILON * gain
        within = outcome.bound - math.fsum(gains[[team in self.best for team in columns]])
        beyond = self._dual_gap(dual_prices, level) - (level - floor)
        self.gap = min(self.gap, max(within, beyond, 0) + rounding)
        sharper = self._dual_gap(dual_prices, level) < slack / 2  # The next program's tolerances then count for less.
        return outcome.finished and (sharper or (len(found) == limit and beyond > max(within, 0)))

    def _dual_gap(self, dual_prices: Floats, level: float) -> float:
        """Return how far the dual prices' bound lies above the best teams so far."""
        return math.fsum([*dual_prices, self._best_count(level) * level, *(-worth for worth in self.best.values())])

    def _best_count(self, level: float) -> int:
        return self.most_teams if level > 0 else self.fewest_teams

    def _rounding(self, dual_prices: Floats) -> float:
        return self.capacity * EPSILON * (float(np.abs(dual_prices).sum()) + sum(map(abs, self.best.values())))

    def _solve(self, columns: dict[Team, float], gains: Floats, *, integer: bool, count: int | None = None) -> Outcome:
        """Each agent is in one team; one more row counts the teams, or fractions of them would hide a remainder."""
        rows = [(*team, self.n) for team in columns]
        indices = np.concatenate(rows)
        shape = (self.n + 1, len(rows))
        matrix = sparse.csc_array((np.ones(len(indices)), indices, offsets(list(map(len, rows)))), shape=shape)
        lower, upper = (np.append(np.ones(self.n), count or end) for end in (self.fewest_teams, self.most_teams))
        return maximize(
            *(gains, matrix, lower, upper),
            integer=np.ones(len(rows), dtype=bool) if integer else None,
            start=np.array([float(team in self.best) for team in columns]) if integer else None,
            time_limit=self.deadline - time.monotonic(),
        )


def _reduced_costs(worths: dict[Team, float], dual_prices: Floats) -> list[float]:
    owed = (-dual_prices).tolist()
    return [math.fsum([worth, *(owed[member] for member in team)]) for team, worth in worths.items()]
