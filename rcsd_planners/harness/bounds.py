"""Upper bounds, as users ask for them."""

from collections.abc import Callable

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import MemorySetting
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import (
    Team,
    Teams,
    TeamsLike,
    as_teams,
    cut_weight,
    team_labels,
    teams_from_labels,
)
from rcsd_envs.validation import real_number, whole_number
from rcsd_planners.bellman.components import sum_of_bounds
from rcsd_planners.certificates.pair_optimal import pair_spans
from rcsd_planners.harness.group_bounds import GroupBounds
from rcsd_planners.harness.workspace import require_model
from rcsd_planners.planners.optimal_sizing import threads_for_team
from rcsd_planners.runtime.progress import track
from rcsd_planners.sizing import allowances, for_bounds
from rcsd_planners.sizing.admission import Admission


class Bounds:
    """A model's bounds, as the sums of its independent groups'. `losses` say what the memory limit has cost them."""

    def __init__(self, admission: Admission, effort: float, losses: list[str] | None = None) -> None:
        self._admission = admission
        self.losses = [] if losses is None else losses
        admissions = {members: Admission(block, admission.limit) for members, block in _blocks(admission.model).items()}
        admissions = admissions or {tuple(range(admission.model.n_agents)): admission}
        self._groups = {members: GroupBounds(of_block, effort, self.losses) for members, of_block in admissions.items()}

    def centralized(self, *, thorough: bool, seconds: float | None = None) -> float:
        each = None if seconds is None else seconds / len(self._groups)
        return sum_of_bounds([group.centralized(thorough=thorough, seconds=each) for group in self._groups.values()])

    def of_teams(self, teams: Teams, centralized: float) -> float:
        """Return what no policy of these teams can beat, which is at most the given bound on the optimum."""
        inside = self._teams_in_groups(teams)
        return self._added_up(lambda group, ceiling: group.of_teams(inside[group], ceiling), centralized)

    def of_capacity(self, capacity: int, centralized: float) -> float:
        """Return what no teams of at most this size can beat."""
        return self._added_up(lambda group, ceiling: group.of_capacity(capacity, ceiling), centralized)

    def is_quick(self, teams: Teams) -> bool:
        """Say whether the bound for these teams should settle within its allowance for coming unasked."""
        split = {group: inside for group, inside in self._teams_in_groups(teams).items() if len(inside) > 1}
        return all(group.is_quick(inside, 1 / len(split)) for group, inside in split.items())

    def capacity_is_quick(self, capacity: int) -> bool:
        split = [group for members, group in self._groups.items() if len(members) > capacity]
        return all(group.capacity_is_quick(capacity, 1 / len(split)) for group in split)

    def pair_spans(self, teams: Teams) -> Floats:
        threads = threads_for_team(self._admission, for_bounds.largest_pair(self._admission.model))
        return pair_spans(self._admission.model, team_labels(teams), threads)

    def _teams_in_groups(self, teams: Teams) -> dict[GroupBounds, Teams]:
        labels = team_labels(teams)
        return {group: teams_from_labels(labels[list(members)]) for members, group in self._groups.items()}

    def _added_up(self, bound_of: Callable[[GroupBounds, float], float], centralized: float) -> float:
        """`bound_of` takes a group and a bound on its optimum."""
        groups = list(self._groups.values())
        if len(groups) == 1:
            return bound_of(groups[0], centralized)
        bounds = [bound_of(group, group.centralized(thorough=False)) for group in track(groups, "bounding groups")]
        return min(centralized, sum_of_bounds(bounds))


@remembered
def _blocks(model: FactoredMDP) -> dict[Team, FactoredMDP]:
    """Return the groups to bound apart, if there are several. Lone agents stay together, to share their kinds' work."""
    blocks = [group for group in model.components if len(group) > 1]
    if lone := tuple(group[0] for group in model.components if len(group) == 1):
        blocks.append(lone)
    return {members: model.restrict(members) for members in blocks} if len(blocks) > 1 else {}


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
    return cut_weight(Bounds(Admission(model, None), 1).pair_spans(partition), partition)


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
    bounds = Bounds(Admission(model, memory_limit), allowances.as_effort(effort))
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
