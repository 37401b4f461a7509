"""The paper's planner for large fleets: each agent follows one controller of a fixed library."""

from rcsd_envs.limits import fits_in_memory
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners import allowances
from rcsd_planners.budget import Budget
from rcsd_planners.declarations import traits
from rcsd_planners.planners import assignment
from rcsd_planners.planners.controllers import Library, count_options, has_library, library_bytes, library_of
from rcsd_planners.planners.plan import Plan
from rcsd_planners.policies.policy import Policy


def centrally_quick(model: FactoredMDP, effort: float = 1.0) -> bool:
    """Say whether the best assignment of all agents is proved within a few seconds."""
    budget = Budget(allowances.BEST_ASSIGNMENT, effort)
    if not budget.affords(assignment.least_work(count_options(model))) or not fits_in_memory(library_bytes(model)):
        return False
    return not has_library(model) or _central_assignment(model, effort).finished


# Once the library is made, a team costs little more than its call.
@traits(quick=centrally_quick, team_work=lambda team: 0, memory=lambda model, teams: library_bytes(model))
def waypoint(whole_model: FactoredMDP, team: Team) -> Plan:
    """Each team's best assignment of controllers. Its regret is against the library, not the optimum."""
    library = library_of(whole_model)
    known = _proved_assignments(whole_model)
    best = known.get(team) or assignment.best_assignment(library.utility, _spans(library, team))
    # The tails can flatter the chosen assignment and slight the best one.
    error = best.gap + 2 * sum(library.errors[member] for member in team)
    return Plan(_policy(whole_model, library, team, best), error, best.value, library=True)


def good_central_policy(model: FactoredMDP, effort: float) -> Policy:
    """Return the best assignment of all agents if that is quick to find, or else a good one."""
    return _policy(model, library_of(model), tuple(range(model.n_agents)), _central_assignment(model, effort))


@remembered
def _central_assignment(model: FactoredMDP, effort: float) -> assignment.Assignment:
    library = library_of(model)
    everyone = tuple(range(model.n_agents))
    budget = Budget(allowances.BEST_ASSIGNMENT, effort)
    if not budget.affords(assignment.least_work(count_options(model))):
        return assignment.by_ascent(library.utility, _spans(library, everyone))
    best = assignment.best_assignment(library.utility, _spans(library, everyone), budget)
    if best.finished:
        _proved_assignments(model)[everyone] = best
    return best


@remembered
def _proved_assignments(model: FactoredMDP) -> dict[Team, assignment.Assignment]:
    return {}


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
