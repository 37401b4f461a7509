"""Upper bounds, as users ask for them."""

from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import TeamsLike, as_teams
from rcsd_envs.validation import real_number, whole_number
from rcsd_planners.budget import as_effort
from rcsd_planners.certificates.teams_bounds import capacity_bound, teams_bound
from rcsd_planners.certificates.upper_bounds import centralized_bound
from rcsd_planners.harness.workspace import require_model


def upper_bound(
    model: FactoredMDP,
    time_limit: float | None = None,
    *,
    thorough: bool = True,
    teams: TeamsLike | None = None,
    capacity: int | None = None,
    effort: float = 1.0,
) -> float:
    """Return a number that no policy can beat: of these `teams`, of any teams of at most `capacity`, or else of all.

    Without `thorough`, the centralized bound takes about as long as a plan by value iteration does. A time limit, in
    seconds, can only loosen it. Where a model is too large for a bound on teams, a warning says that it stands in.
    """
    require_model(model)
    effort = as_effort(effort)
    if teams is not None and capacity is not None:
        raise RcsdError("give teams or a capacity, not both")
    if time_limit is not None and (teams is not None or capacity is not None):
        raise RcsdError("a time_limit is for the centralized bound; for teams or a capacity, lower the effort")
    given = None if teams is None else as_teams(teams, model.n_agents)
    size = None if capacity is None else whole_number("capacity", capacity, 1)
    seconds = None if time_limit is None else real_number("time_limit", time_limit, 0)

    centralized = centralized_bound(model, effort, thorough=thorough, time_limit=seconds)
    if given is not None:
        return teams_bound(model, given, centralized, effort)
    return centralized if size is None else capacity_bound(model, size, centralized, effort)
