"""The paper's planner for large fleets: each agent follows one controller of a fixed library."""

from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.planners import assignment
from rcsd_planners.planners.controllers import Library, has_library, library_of
from rcsd_planners.planners.plan import Plan
from rcsd_planners.planners.waypoint_sizing import WaypointSizing
from rcsd_planners.plugins.traits import traits
from rcsd_planners.policies.policy import Policy
from rcsd_planners.runtime.budget import Budget
from rcsd_planners.runtime.job_settings import Settings


def centrally_quick(model: FactoredMDP, job_settings: Settings) -> bool:
    """Say whether the best assignment of all agents is proved within a few seconds."""
    if (work := job_settings.assignment_work) is None:
        return False
    return not has_library(model) or _central_assignment(model, work, threads=job_settings.threads).finished


# Once the library is made, a team costs little more than its call.
@traits(sizing=WaypointSizing(), quick=centrally_quick, team_work=lambda team: 0)
def waypoint(whole_model: FactoredMDP, team: Team, job_settings: Settings) -> Plan:
    """Each team picks a site for each member. Its regret is against the best such choice, not the optimum."""
    library = library_of(whole_model, threads=job_settings.threads)
    if len(team) == whole_model.n_agents and centrally_quick(whole_model, job_settings):
        best = _central_assignment(whole_model, job_settings.assignment_work or 0)
    else:
        best = assignment.best_assignment(library.utility, _spans(library, team))
    # The tails can flatter the chosen assignment and slight the best one.
    error = best.gap + 2 * sum(library.errors[member] for member in team)
    return Plan(_policy(whole_model, library, team, best), error, best.value, library=True)


def good_central_policy(model: FactoredMDP, work: float, threads: int) -> Policy:
    """Return the best assignment of all agents that so much work finds. With none, it is found by ascent."""
    library = library_of(model, threads=threads)
    return _policy(model, library, tuple(range(model.n_agents)), _central_assignment(model, work))


@remembered
def _central_assignment(model: FactoredMDP, work: float, *, threads: int = 1) -> assignment.Assignment:
    library = library_of(model, threads=threads)
    spans = _spans(library, tuple(range(model.n_agents)))
    if not work:
        return assignment.by_ascent(library.utility, spans)
    return assignment.best_assignment(library.utility, spans, Budget(work))


def _spans(library: Library, team: Team) -> list[slice]:
    return [slice(int(library.first[member]), int(library.first[member + 1])) for member in team]


def _policy(model: FactoredMDP, library: Library, team: Team, chosen: assignment.Assignment) -> Policy:
    return Policy(
        teams=tuple(zip(range(len(team)))),
        n_states=tuple(model.n_states[member] for member in team),
        n_actions=tuple(model.n_actions[member] for member in team),
        strategies=tuple(
            library.strategies[member][choice] for member, choice in zip(team, chosen.choices, strict=True)
        ),
    )
