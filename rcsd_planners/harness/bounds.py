"""Upper bounds, as users ask for them."""

import itertools
import math
import warnings

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import MAX_LISTED_PARTITIONS, MemorySetting
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, TeamsLike, as_teams, cut_weight, lone_teams, team_labels
from rcsd_envs.validation import real_number, whole_number
from rcsd_planners.certificates.pair_optimal import pair_spans
from rcsd_planners.certificates.reachability import affinity
from rcsd_planners.certificates.teams_bounds import by_lags
from rcsd_planners.certificates.upper_bounds import centralized_bound, centralized_bound_within
from rcsd_planners.harness.workspace import require_model
from rcsd_planners.partitioning.listing import count_partitions, partitions
from rcsd_planners.progress import track
from rcsd_planners.settings import Lags
from rcsd_planners.sizing import allowances, for_bounds
from rcsd_planners.sizing.door import Door
from rcsd_planners.sizing.room import Room, losses_text


class Bounds:
    """Each bound is the least of this effort's and its rivals'. `losses` say what the memory limit has cost them."""

    def __init__(self, door: Door, effort: float, losses: list[str] | None = None) -> None:
        self._door = door
        self._model = door.model
        self._efforts = allowances.efforts_down_to_one(effort)
        self.losses = [] if losses is None else losses

    def centralized(self, *, thorough: bool, seconds: float | None = None) -> float:
        room = self._door.room()
        ladder = [for_bounds.bound_settings(self._model, room, own, thorough=thorough) for own in self._efforts]
        self._admit(room)
        if seconds is not None:
            return centralized_bound_within(seconds, self._model, ladder[0], room.threads)
        needed = ladder[:1] if ladder[0].solves_whole else ladder
        return min(centralized_bound(self._model, settings, threads=room.threads) for settings in needed)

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
        if capacity >= self._model.n_agents:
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

    def is_quick(self, teams: Teams, share: float = 1.0) -> bool:
        """Say whether the bound for these teams should settle within a share of its allowance for coming unasked."""
        effort = share * self._efforts[0]
        work = effort * allowances.UNASKED_TEAMS
        return not self._separates_any(teams) or for_bounds.settles_within(
            self._model, teams, self._door.room(), effort, work
        )

    def capacity_is_quick(self, capacity: int) -> bool:
        if capacity >= self._model.n_agents:
            return True
        listed = self._unmergeable(capacity) if self.is_quick(lone_teams(self._model.n_agents)) else []
        return bool(listed) and self.is_quick(listed[0], 1 / len(listed))

    def pair_spans(self, teams: Teams) -> Floats:
        threads = self._door.for_team(for_bounds.largest_pair(self._model))
        return pair_spans(self._model, team_labels(teams), threads)

    def _lags(self, teams: Teams, effort: float, allowance: float) -> Lags | None:
        room = self._door.room()
        lags = for_bounds.lag_settings(self._model, teams, room, effort, allowance)
        self._admit(room)
        return lags

    def _admit(self, room: Room) -> None:
        room.require(f"a bound for {self._model.n_agents:,} agents", "use fewer agents or a smaller floor")
        if new := [loss for loss in room.losses if loss not in self.losses]:
            self.losses += new
            warnings.warn(str(losses_text(new)), stacklevel=4)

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
    warnings.warn(f"{cause}, so the centralized bound stands in for it", stacklevel=4)


def pair_optimal_bound(model: FactoredMDP, teams: TeamsLike) -> float:
    """Return a bound, known before planning, on the regret of an optimal plan for these teams' cut model.

    Parameters
    ----------
    model : FactoredMDP
        The problem.
    teams : iterable of iterables of int
        A split of all the agents, such as [[0, 1], [2]].

    Returns
    -------
    float
        It is at most twice the `certificate`, since it knows of walls, slips and regions.
    """
    partition = as_teams(teams, model.n_agents)
    return cut_weight(Bounds(Door(model, None), 1).pair_spans(partition), partition)


def upper_bound(
    model: FactoredMDP,
    time_limit: float | None = None,
    *,
    thorough: bool = True,
    teams: TeamsLike | None = None,
    capacity: int | None = None,
    effort: float = 1.0,
    memory_limit: MemorySetting = None,
) -> float:
    """Return a value that no policy can beat, without solving the centralized problem.

    Where a model is too large for a bound on teams, a warning says that the centralized bound stands in.

    Parameters
    ----------
    model : FactoredMDP
        The problem.
    time_limit : float, optional
        Seconds for the centralized bound. Stopping early can only loosen it.
    thorough : bool
        If false, take about as long as a plan by value iteration does.
    teams : iterable of iterables of int, optional
        Bound only the policies in which no agent sees beyond its team.
    capacity : int, optional
        The same, for any teams of at most this size.
    effort : float
        Scales the optional work on plans and bounds. More is slower, and usually better.
    memory_limit : str or int, optional
        The most memory that the job may take, such as "4GB". By default, 80% of what is free.

    Returns
    -------
    float
        A proved bound on the expected discounted reward from the start.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> round(rp.upper_bound(rcsd_envs.make_model("recycling"), capacity=1), 2)
    31.93
    """
    require_model(model)
    bounds = Bounds(Door(model, memory_limit), allowances.as_effort(effort))
    if teams is not None and capacity is not None:
        raise RcsdError("give teams or a capacity, not both")
    if time_limit is not None and (teams is not None or capacity is not None):
        raise RcsdError("a time_limit is for the centralized bound; for teams or a capacity, lower the effort")
    given = None if teams is None else as_teams(teams, model.n_agents)
    size = None if capacity is None else whole_number("capacity", capacity, 1)
    seconds = None if time_limit is None else real_number("time_limit", time_limit, 0)

    centralized = bounds.centralized(thorough=thorough, seconds=seconds)
    if given is not None:
        return bounds.of_teams(given, centralized)
    return centralized if size is None else bounds.of_capacity(size, centralized)
