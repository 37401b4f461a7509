"""The upper bounds of one group of agents, at an effort and under a memory limit."""

import itertools
import math
import warnings

from rcsd_envs.limits import MAX_LISTED_PARTITIONS
from rcsd_envs.model.teams import Teams, cut_weight, lone_teams
from rcsd_planners.certificates.reachability import affinity
from rcsd_planners.certificates.teams_bounds import by_lags
from rcsd_planners.certificates.upper_bounds import centralized_bound, centralized_bound_within
from rcsd_planners.partitioning.listing import count_partitions, partitions
from rcsd_planners.runtime.job_settings import Lags
from rcsd_planners.runtime.progress import track
from rcsd_planners.sizing import allowances, for_bounds
from rcsd_planners.sizing.admission import Admission
from rcsd_planners.sizing.memory_budget import MemoryBudget, losses_text


class GroupBounds:
    """Each bound is the least of this effort's and its rivals'. `losses` say what the memory limit has cost them."""

    def __init__(self, admission: Admission, effort: float, losses: list[str]) -> None:
        self._admission = admission
        self._model = admission.model
        self._efforts = allowances.efforts_down_to_one(effort)
        self.losses = losses

    def centralized(self, *, thorough: bool, seconds: float | None = None) -> float:
        memory = self._admission.memory_budget()
        ladder = [for_bounds.bound_settings(self._model, memory, effort, thorough=thorough) for effort in self._efforts]
        self._admit(memory)
        if seconds is not None:
            return centralized_bound_within(seconds, self._model, ladder[0], memory.threads)
        needed = ladder[:1] if ladder[0].solves_whole else ladder
        return min(centralized_bound(self._model, settings, threads=memory.threads) for settings in needed)

    def of_teams(self, teams: Teams, centralized: float) -> float:
        """Return what no policy of these teams can beat, which is at most the given bound on the optimum."""
        if not self._separates_any(teams):
            return centralized
        ladder = [self._lags(teams, effort, allowances.TEAMS_BOUND) for effort in self._efforts]
        if ladder[0] is None:
            _say_too_large("this model is")
        return min([centralized, *(by_lags(self._model, teams, lags).bound for lags in ladder if lags)])

    def of_capacity(self, capacity: int, centralized: float) -> float:
        """Return what no teams of at most this size can beat: the largest bound of those that cannot be merged."""
        if capacity >= max(map(len, self._model.components)):
            return centralized
        listed = self._unmergeable(capacity)
        each = min(allowances.TEAMS_BOUND, allowances.CAPACITY_BOUND / max(1, len(listed)))
        if not all(map(self._separates_any, listed)):
            return centralized
        if not listed or not self._lags(listed[0], self._efforts[0], each):
            _say_too_large(
                f"the partitions of capacity {capacity} are too many, or" if capacity > 1 else "this model is"
            )
            return centralized
        for effort in self._efforts:
            largest = -math.inf
            for teams in track(listed, f"bounding teams of {capacity}"):
                if largest < centralized:
                    lags = self._lags(teams, effort, each)
                    enough = () if largest == -math.inf else (largest,)
                    largest = max(largest, by_lags(self._model, teams, lags, *enough).bound if lags else math.inf)
            centralized = min(centralized, largest)
        return centralized

    def is_quick(self, teams: Teams, share: float) -> bool:
        """Say whether the bound for these teams should settle within a share of its allowance for coming unasked."""
        effort = share * self._efforts[0]
        work = effort * allowances.UNASKED_TEAMS
        return not self._separates_any(teams) or for_bounds.settles_within(
            self._model, teams, self._admission.memory_budget(), effort, work
        )

    def capacity_is_quick(self, capacity: int, share: float) -> bool:
        if capacity >= max(map(len, self._model.components)):
            return True
        listed = self._unmergeable(capacity) if self.is_quick(lone_teams(self._model.n_agents), share) else []
        return bool(listed) and self.is_quick(listed[0], share / len(listed))

    def _lags(self, teams: Teams, effort: float, allowance: float) -> Lags | None:
        memory = self._admission.memory_budget()
        lags = for_bounds.lag_settings(self._model, teams, memory, effort, allowance)
        self._admit(memory)
        return lags

    def _admit(self, memory: MemoryBudget) -> None:
        self._admission.require(memory, f"a bound for {self._model.n_agents:,} agents")
        if new := [loss for loss in memory.losses if loss not in self.losses]:
            self.losses += new
            warnings.warn(str(losses_text(new)), stacklevel=5)

    def _separates_any(self, teams: Teams) -> bool:
        return cut_weight(self._model.envelopes + self._model.envelopes.T, teams) > 0

    def _unmergeable(self, capacity: int) -> list[Teams]:
        """List the partitions in which no two teams fit together, the likeliest best first; none if too many."""
        n_agents = self._model.n_agents
        if capacity == 1:
            return [lone_teams(n_agents)]
        if count_partitions(n_agents, capacity, False) > MAX_LISTED_PARTITIONS:
            return []
        weights = affinity(self._model)
        listed = [
            teams
            for teams in partitions(n_agents, capacity)
            if all(len(one) + len(two) > capacity for one, two in itertools.combinations(teams, 2))
        ]
        return sorted(listed, key=lambda teams: cut_weight(weights, teams))


def _say_too_large(subject: str) -> None:
    cause = f"{subject} too large for the teams' bound at this effort and memory limit"
    warnings.warn(f"{cause}, so the centralized bound stands in for it", stacklevel=5)
