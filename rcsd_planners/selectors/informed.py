"""The paper's selectors that look at planned values."""

import itertools
from collections.abc import Callable

from rcsd_envs.limits import MAX_LISTED_COALITIONS, require_at_most
from rcsd_envs.model.teams import Team, Teams, count_links
from rcsd_planners.partitioning.by_size import best_of_listed
from rcsd_planners.partitioning.listing import count_coalitions, partitions
from rcsd_planners.partitioning.problem import allowed_sizes, tie_margin
from rcsd_planners.plugins.traits import traits
from rcsd_planners.runtime.progress import track


@traits(plans_every="coalition")
def value(team_value: Callable[[Team], float], n_agents: int, capacity: int, full: bool) -> Teams:
    """The paper's Value-MIP: the teams that earn the most by themselves."""
    count = count_coalitions(n_agents, capacity, full)
    require_at_most(
        "coalitions to plan for", count, MAX_LISTED_COALITIONS, "use a smaller capacity or another selector"
    )
    sizes = reversed(allowed_sizes(n_agents, capacity, full))  # Largest first, so that a refusal comes at once.
    coalitions = (team for size in sizes for team in itertools.combinations(range(n_agents), size))
    worths = {team: team_value(team) for team in track(coalitions, "planning coalitions", count)}
    return best_of_listed(worths, n_agents, capacity, full)


@traits(plans_every="partition")
def oracle(plan_value: Callable[[Teams], float], n_agents: int, capacity: int, full: bool) -> Teams:
    """The best teams in hindsight, by planning and evaluating every way to split the agents."""
    candidates = sorted(partitions(n_agents, capacity, full=full), key=count_links, reverse=True)
    values = [plan_value(teams) for teams in track(candidates, "planning partitions")]
    best = max(values)
    return next(
        teams
        for teams, reached in zip(candidates, values, strict=True)
        if reached >= best - tie_margin(100 * abs(best))
    )
