"""Best response between teams, which is ours and not the paper's.

The agents first respond one by one, from several starts. That plan needs no channel, so any teams can follow it, and
they respond as teams from there.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rcsd_envs.limits import fits_in_memory
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams, lone_teams, with_lone_others
from rcsd_envs.registry import Plugin
from rcsd_planners import allowances
from rcsd_planners.bellman.iteration import is_solvable, solving_work
from rcsd_planners.budget import Budget, lesser_effort
from rcsd_planners.certificates.upper_bounds import centralized_bound
from rcsd_planners.declarations import traits
from rcsd_planners.evaluation.exact import score
from rcsd_planners.planners import optimal
from rcsd_planners.planners.plan import Plan
from rcsd_planners.planners.rounds import Rounds, least_gain
from rcsd_planners.planners.starts import informed_starts, program_starts, random_start, with_random_first_steps
from rcsd_planners.policies.policy import Policy

_MOST_RANDOM_STARTS = 40  # of each kind
_MOST_KEPT = 8
_ALWAYS_TRIED = 2  # starts for teams: the best plan apart, and the paper's


class _Found(NamedTuple):
    """Plans, and whether the memory limit cut the search for them short."""

    policies: list[Policy]
    cramped: bool


def _planning_error(model: FactoredMDP, teams: Teams, effort: float = 1.0) -> float | None:
    return optimal.planning_error(model, teams) if _solvable_parts(model, teams, effort) == teams else None


def _memory(model: FactoredMDP, teams: Teams) -> int:
    """Only the plan of lone agents is required. All else takes what is left."""
    return optimal.memory(model, lone_teams(model.n_agents))


@traits(takes_effort=True, error=_planning_error, memory=_memory)
def best_response(
    model: FactoredMDP, teams: Teams, plan_with: Callable[[Plugin, Teams], Plan], effort: float = 1.0
) -> Plan:
    """Teams re-plan in turn against each other's marginals. Never worth less than 'vi', or than with no teams."""
    parts = _solvable_parts(model, teams, effort)
    paper = plan_with(optimal.vi, parts)
    if len(parts) == 1:
        return replace(paper, value=None, refined=True)

    def value(policy: Policy) -> float:
        return score(model, policy, teams).value

    alone = plan_with(optimal.vi, lone_teams(model.n_agents))
    apart = _plans_apart(model, effort)
    candidates = [paper.policy, apart.policies[0], alone.policy]
    if lesser := lesser_effort(effort):
        candidates.append(best_response(model, teams, plan_with, lesser).policy)
    best = max(candidates, key=value)

    responding, cramped = parts, apart.cramped
    if len(parts) < model.n_agents:
        rounds = Rounds(model, effort)
        responding = _responding_parts(rounds, parts, effort)
        starts = list(apart.policies)
        if responding == parts:
            starts.insert(1, paper.policy)
        best = _respond_as_teams(model, rounds, responding, starts, best, value, effort)
        cramped |= rounds.cramped
    error = paper.error if parts == teams else None
    return Plan(best, error, refined=True, note=_note(teams, parts, responding, cramped))


def _solvable_parts(model: FactoredMDP, teams: Teams, effort: float) -> Teams:
    def work(team: Team) -> float:
        own = model.restrict(team)
        fits = is_solvable(own) and fits_in_memory(optimal.memory(model, with_lone_others(team, model.n_agents)))
        return solving_work(own) if fits else np.inf

    # Less effort would lose the promise that the plan is worth as much as the paper's.
    return _without_largest(teams, work, Budget(allowances.TEAM_OPTIMA, max(1.0, effort)))


def _responding_parts(rounds: Rounds, parts: Teams, effort: float) -> Teams:
    def work(team: Team) -> float:
        fits = fits_in_memory(rounds.responder.working_bytes([team]))
        return rounds.responder.team_work(team) if fits else np.inf

    return _without_largest(parts, work, Budget(allowances.ROUNDS, effort))


def _without_largest(teams: Teams, work: Callable[[Team], float], budget: Budget) -> Teams:
    """Keep the cheapest teams that the budget affords, and break the others into single agents."""
    parts: list[Team] = [team for team in teams if len(team) == 1]
    for cost, team in sorted((work(team), team) for team in teams if len(team) > 1):
        if budget.affords(cost):
            budget.charge(cost)
            parts.append(team)
        else:
            parts += [(member,) for member in team]
    return tuple(sorted(parts))


@remembered
def _plans_apart(model: FactoredMDP, effort: float) -> _Found:
    """Return the best few plans in which every agent acts alone, the best first."""
    search = _SearchApart(model, effort)
    rng = search.rng
    count = int(effort * _MOST_RANDOM_STARTS)

    informed = informed_starts(model, effort, search.rounds)
    search.try_each(informed, max(allowances.STARTS, search.rounds.allowance))
    search.try_each((random_start(model, rng) if k % 2 else None for k in range(count)), allowances.RANDOM_STARTS)
    search.try_each(program_starts(model, effort), allowances.SHAKEN_STARTS)
    search.try_each((with_random_first_steps(model, search.best, rng) for _ in range(count)), allowances.SHAKEN_STARTS)

    distinct = {f"{value:.4e}": policy for policy, value in sorted(search.found, key=lambda entry: entry[1])}
    return _Found(list(distinct.values())[::-1][:_MOST_KEPT], search.rounds.cramped)


class _SearchApart:
    """Lets lone agents respond from one start after another. `found` holds each plan with its rough value."""

    def __init__(self, model: FactoredMDP, effort: float) -> None:
        self._effort = effort
        self._ceiling = centralized_bound(model, effort)
        self._singles = lone_teams(model.n_agents)
        self._last_cost = 0.0
        self.rounds = Rounds(model, effort)
        self.rng = np.random.default_rng(0)
        self.found: list[tuple[Policy, float]] = []

    @property
    def best(self) -> Policy:
        return max(self.found, key=lambda entry: entry[1])[0]

    def try_each(self, starts: Iterator[Policy | None], allowance: float) -> None:
        """Go on while another start like the last is affordable, and no plan has met the upper bound."""
        budget = Budget(allowance, self._effort)
        while budget.affords(self._last_cost) and not self._at_ceiling():
            try:
                start = next(starts)
            except StopIteration:
                return
            count = len(self._singles)
            order = [self._singles[k] for k in self.rng.permutation(count)] if self.found else self._singles
            own = budget.part(self.rounds.allowance)
            self.found.append(self.rounds.improve(start, order, own))
            self._last_cost = own.spent

    def _at_ceiling(self) -> bool:
        return any(value >= self._ceiling - 100 * least_gain(self._ceiling) for _, value in self.found)


def _respond_as_teams(
    model: FactoredMDP,
    rounds: Rounds,
    teams: Teams,
    starts: list[Policy],
    best: Policy,
    value: Callable[[Policy], float],
    effort: float,
) -> Policy:
    ceiling = centralized_bound(model, effort)
    spare = Budget(allowances.RANDOM_STARTS, effort)
    last_cost = 0.0
    for number, start in enumerate(starts if len(teams) < model.n_agents else ()):
        optional = number >= _ALWAYS_TRIED
        if value(best) >= ceiling - least_gain(ceiling) or (optional and not spare.affords(last_cost)):
            break
        budget = spare.part(allowances.ROUNDS) if optional else Budget(allowances.ROUNDS, effort)
        best = max(best, rounds.improve(start, teams, budget)[0], key=value)
        last_cost = budget.spent
    return best


def _note(teams: Teams, parts: Teams, responding: Teams, cramped: bool) -> str | None:
    notes = []
    if count := len(set(teams) - set(parts)):
        cause = "are too large for value iteration, so their members were planned apart"
        notes.append(f"{count} of the {len(teams)} teams {cause}")
    if count := len(set(parts) - set(responding)):
        cause = "are too large to respond as one, so their members responded apart"
        notes.append(f"{count} of the {len(teams)} teams {cause}")
    if cramped:
        notes.append("the memory limit shortened the clock, so a higher one may give a better plan")
    return "; ".join(notes) or None
