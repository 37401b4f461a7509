"""Best response between teams, which is ours and not the paper's.

The agents first respond one by one, from several starts. That plan needs no channel, so any teams can follow it, and
they respond as teams from there. Effort is counted by table sizes, so the result is the same on any machine.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from rcsd_envs.arrays import Ints
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams
from rcsd_envs.registry import Plugin
from rcsd_planners.bellman.iteration import is_solvable, solving_work
from rcsd_planners.certificates.upper_bounds import prices_of, relaxation_of, upper_bound
from rcsd_planners.declarations import traits
from rcsd_planners.evaluation.exact import score
from rcsd_planners.planners import optimal
from rcsd_planners.planners.controllers import count_options
from rcsd_planners.planners.plan import Plan
from rcsd_planners.planners.rounds import Responses, least_gain
from rcsd_planners.planners.waypoints import good_central_policy
from rcsd_planners.policies.policy import Policy, independent_policy
from rcsd_planners.policies.strategies import PureStrategy

_MOST_SOLVING_WORK = 10**11  # for all the teams' own optima; about a minute
_MOST_WORK, _SPARE_WORK = 10**10, 4 * 10**8  # multiply-adds: of one start's rounds, and of all the optional starts
_FEWEST_ROUNDS, _MOST_ROUNDS, _USUAL_ROUNDS = 3, 20, 4
_MOST_RESTARTS, _MOST_KEPT, _MOST_OPTIONS = 40, 6, 5000


def _planning_error(model: FactoredMDP, teams: Teams) -> float | None:
    return optimal.planning_error(model, teams) if _solvable_parts(model, teams) == teams else None


@traits(error=_planning_error)
def best_response(model: FactoredMDP, teams: Teams, plan_with: Callable[[Plugin, Teams], Plan]) -> Plan:
    """Teams re-plan in turn against each other's marginals. Never worth less than 'vi', or than with no teams."""
    parts = _solvable_parts(model, teams)
    paper = plan_with(optimal.vi, parts)
    if len(parts) == 1:
        return replace(paper, value=None, refined=True)

    def value(policy: Policy) -> float:
        return score(model, policy, teams).value

    responses, apart = Responses(model), _plans_apart(model)
    alone = plan_with(optimal.vi, tuple((agent,) for agent in range(model.n_agents)))
    best, ceiling = max(paper.policy, apart[0], alone.policy, key=value), upper_bound(model)
    responding, work = parts, responses.work(parts)
    if work > _MOST_WORK:
        responding = _without_largest(parts, lambda team: responses.work([team]), _MOST_WORK)
        work = responses.work(responding)
    if max(map(len, responding)) > 1:
        starts = [*apart[:1], *[paper.policy] * (responding == parts), *apart[1:]]
        for start in starts[: 2 + _SPARE_WORK // (_USUAL_ROUNDS * work)]:
            if value(best) >= ceiling - least_gain(ceiling):
                break
            rounds = min(_MOST_ROUNDS, max(1, _MOST_WORK // work))
            best = max(best, responses.improve(start, responding, rounds)[0], key=value)
    notes = [
        f"{count} of the {len(teams)} teams {cause}"
        for count, cause in (
            (len(set(teams) - set(parts)), "are too large for value iteration, so their members were planned apart"),
            (len(set(parts) - set(responding)), "are too large to respond as one, so their members responded apart"),
        )
        if count
    ]
    return Plan(best, paper.error if parts == teams else None, refined=True, note="; ".join(notes) or None)


def _solvable_parts(model: FactoredMDP, teams: Teams) -> Teams:
    def cost(team: Team) -> int:
        own = model.restrict(team)
        return solving_work(own) if is_solvable(own) else _MOST_SOLVING_WORK + 1

    return _without_largest(teams, cost, _MOST_SOLVING_WORK)


def _without_largest(teams: Teams, cost: Callable[[Team], int], budget: int) -> Teams:
    """Keep the cheapest teams that the budget allows, and break the others into single agents."""
    parts: list[Team] = [team for team in teams if len(team) == 1]
    for price, team in sorted((cost(team), team) for team in teams if len(team) > 1):
        budget -= price
        parts += [team] if budget >= 0 else [(member,) for member in team]
    return tuple(sorted(parts))


@remembered
def _plans_apart(model: FactoredMDP) -> list[Policy]:
    """Return the best few plans in which every agent acts alone, the best first."""
    responses, ceiling, found = Responses(model), upper_bound(model), []
    singles, rng = [(agent,) for agent in range(model.n_agents)], np.random.default_rng(0)
    work = responses.work(singles)
    rounds = min(_MOST_ROUNDS, max(_FEWEST_ROUNDS, _MOST_WORK // work))
    restarts = min(_MOST_RESTARTS, _SPARE_WORK // (_USUAL_ROUNDS * work))
    for number, start in enumerate(_starts(model, restarts, rng, few=_FEWEST_ROUNDS * work > _MOST_WORK)):
        order = [singles[k] for k in rng.permutation(len(singles))] if number else singles
        found.append(responses.improve(start, order, rounds))
        if found[-1][1] >= ceiling - 100 * least_gain(ceiling):
            break
    distinct = {f"{value:.4e}": policy for policy, value in sorted(found, key=lambda entry: entry[1])}
    return list(distinct.values())[::-1][:_MOST_KEPT]


def _starts(model: FactoredMDP, restarts: int, rng: np.random.Generator, *, few: bool) -> Iterator[Policy | None]:
    """Yield plans made for all agents at once in which each acts alone, and then arbitrary ones."""

    def acting(tables: Iterable[tuple[Ints, Ints | None]]) -> Policy:
        own = zip(tables, model.n_actions, strict=True)
        return independent_policy(model, (PureStrategy.of(actions, (count,), odd) for (actions, odd), count in own))

    yield acting((plan.actions, plan.exceptions) for plan in prices_of(model).plans)
    # Parking is a poor start for agents whose goals change, and not worth its rounds on a large floor.
    if 0 < count_options(model) <= _MOST_OPTIONS and not (few and any(a.goals is not None for a in model.agents)):
        yield good_central_policy(model)
    if (relaxation := relaxation_of(model)) and relaxation.favourite_actions:
        yield acting((actions, None) for actions in relaxation.favourite_actions)
    if not few:
        yield None
    for restart in range(restarts):
        shapes = zip(model.n_actions, model.n_states, strict=True)
        yield acting((rng.integers(count, size=size), None) for count, size in shapes) if restart % 2 else None
