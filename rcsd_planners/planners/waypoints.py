"""The paper's planner for large fleets: each agent follows one controller of a fixed library."""

from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.declarations import traits
from rcsd_planners.planners import assignment
from rcsd_planners.planners.controllers import Library, count_options, library_of
from rcsd_planners.planners.plan import Plan
from rcsd_planners.policies.policy import Policy

_TEAM_WORK = 50_000  # Once the library is made, a team takes about as long as this many state-action pairs.


def centrally_quick(model: FactoredMDP) -> bool:
    """Say whether the best assignment of all agents takes a few seconds at most."""
    return assignment.is_quick(count_options(model))


@traits(quick=centrally_quick, team_work=lambda team: _TEAM_WORK)
def waypoint(whole_model: FactoredMDP, team: Team) -> Plan:
    """Each team's best assignment of controllers. Its regret is against the library, not the optimum."""
    library = library_of(whole_model)
    best = assignment.best_assignment(library.utility, _spans(library, team))
    # The tails can flatter the chosen assignment and slight the best one.
    error = best.gap + 2 * sum(library.errors[member] for member in team)
    return Plan(_policy(whole_model, library, team, best), error, best.value, library=True)


def good_central_policy(model: FactoredMDP) -> Policy:
    """Return the best assignment of all agents if that is quick to find, or else a local optimum."""
    library, everyone = library_of(model), tuple(range(model.n_agents))
    choose = assignment.best_assignment if centrally_quick(model) else assignment.by_ascent
    return _policy(model, library, everyone, choose(library.utility, _spans(library, everyone)))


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
