"""Best response between teams, which is ours and not the paper's.

The agents first respond one by one, from several starts. That plan needs no communication, so any teams can follow it,
and they respond as teams from there.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, lone_teams
from rcsd_envs.registry import Plugin
from rcsd_planners.certificates.upper_bounds import centralized_bound
from rcsd_planners.evaluation.exact import Score, score
from rcsd_planners.planners import optimal
from rcsd_planners.planners.appointments import best_appointment
from rcsd_planners.planners.plan import Plan, ScoredPlan
from rcsd_planners.planners.response_sizing import BestResponseSizing
from rcsd_planners.planners.responses import Responder
from rcsd_planners.planners.rounds import Rounds, least_gain
from rcsd_planners.planners.starts import informed_starts, program_starts, random_start, with_random_first_steps
from rcsd_planners.plugins.traits import traits
from rcsd_planners.policies.policy import Policy
from rcsd_planners.runtime.budget import Budget
from rcsd_planners.runtime.job_settings import Responses, Search, Settings

_MOST_KEPT = 8
_ALWAYS_TRIED = 2  # starts for teams: the best plan apart, and the paper's


def _planning_error(model: FactoredMDP, teams: Teams, job_settings: Settings) -> float | None:
    is_solved = job_settings.responses is None or job_settings.responses.solved == model.split(teams)
    return optimal.planning_error(model, teams) if is_solved else None


@traits(sizing=BestResponseSizing(), error=_planning_error)
def best_response(
    model: FactoredMDP, teams: Teams, plan_with: Callable[[Plugin, Teams], Plan], job_settings: Settings
) -> Plan:
    """Teams re-plan in turn for where the others are likely to be. Never worse than 'vi', or than lone agents."""
    responses, threads = job_settings.responses, job_settings.threads
    paper = plan_with(optimal.vi, teams if responses is None else responses.solved)
    if responses is None:
        return replace(paper, value=None, refined=True)

    @functools.cache
    def scored(policy: Policy) -> Score:
        return score(model, policy, teams, threads)

    def value(policy: Policy) -> float:
        return scored(policy).value

    def best_under(responses: Responses) -> Policy:
        cut_optimal = plan_with(optimal.vi, responses.solved).policy
        starts = list(_plans_apart(model, responses.search, threads=threads))
        candidates = [cut_optimal, starts[0], plan_with(optimal.vi, lone_teams(model.n_agents)).policy]
        best = max(candidates + ([best_under(responses.lesser)] if responses.lesser else []), key=value)
        if len(responses.responding) == model.n_agents:
            return best
        if responses.responding == responses.solved:
            starts.insert(1, cut_optimal)
        return _respond_as_teams(model, responses, threads, starts, best, value)

    best = best_under(responses)
    groups = model.split(teams)
    error = paper.error if responses.solved == groups else None
    return ScoredPlan(best, error, refined=True, note=_note(groups, responses), score=scored(best))


@traits(sizing=BestResponseSizing(thorough=False), error=_planning_error)
def quickly_priced_response(
    model: FactoredMDP, teams: Teams, plan_with: Callable[[Plugin, Teams], Plan], job_settings: Settings
) -> Plan:
    """The same, as another planner's start. It needs no close bound, so it spends little on prices."""
    return best_response(model, teams, plan_with, job_settings)


@remembered
def _plans_apart(model: FactoredMDP, search: Search, *, threads: int) -> list[Policy]:
    """Return the best few plans in which every agent acts alone, the best first."""
    ceiling = centralized_bound(model, search.bound, threads=threads)
    responder = Responder(model, search, threads)
    rounds = Rounds(model, responder, threads)
    singles = lone_teams(model.n_agents)
    rng = np.random.default_rng(0)
    values: dict[Policy, float] = {}  # to a few digits
    last_cost = spent = 0.0

    def try_each(starts: Iterator[Policy | None], work: float) -> None:
        """Go on while another start like the last is affordable, and no plan has met the upper bound."""
        nonlocal last_cost, spent
        budget = Budget(work)
        while budget.affords(last_cost) and max(values.values(), default=-np.inf) < ceiling - 100 * least_gain(ceiling):
            try:
                start = next(starts)
            except StopIteration:
                return
            order = [singles[k] for k in rng.permutation(len(singles))] if values else singles
            start_budget = Budget(min(search.work_per_start, budget.left))
            policy, values[policy] = rounds.improve(start, order, start_budget)
            budget.charge(last_cost := start_budget.spent)
            spent += last_cost

    def appointment(rival: float) -> Iterator[Policy]:
        if start := best_appointment(model, responder.respond, search.horizon, rival, spent):
            yield start

    tries = range(search.n_random_starts)
    try_each(informed_starts(model, search, responder, threads), search.informed_work)
    try_each((random_start(model, rng) if k % 2 else None for k in tries), search.random_work)
    try_each(program_starts(model, search), search.shaken_work)
    shaken = (with_random_first_steps(model, max(values, key=values.__getitem__), rng) for _ in tries)
    try_each(shaken, search.shaken_work)
    distinct = {f"{values[policy]:.4e}": policy for policy in sorted(values, key=values.__getitem__)}
    kept = list(distinct.values())[::-1][:_MOST_KEPT]

    # An appointment is kept only if it wins, since it would take another start's place among those for teams.
    try_each(appointment(values[kept[0]]), search.informed_work)
    best = max(values, key=values.__getitem__)
    return [best, *kept] if values[best] > values[kept[0]] + 100 * least_gain(values[best]) else kept


def _respond_as_teams(
    model: FactoredMDP,
    responses: Responses,
    threads: int,
    starts: list[Policy],
    best: Policy,
    value: Callable[[Policy], float],
) -> Policy:
    ceiling = centralized_bound(model, responses.search.bound, threads=threads)
    rounds = Rounds(model, Responder(model, responses.search, threads, responses.most_exceptions), threads)
    spare = Budget(responses.search.random_work)
    last_cost = 0.0
    for number, start in enumerate(starts):
        optional = number >= _ALWAYS_TRIED
        if value(best) >= ceiling - least_gain(ceiling) or (optional and not spare.affords(last_cost)):
            break
        budget = Budget(min(responses.work_per_start, spare.left) if optional else responses.work_per_start)
        best = max(best, rounds.improve(start, responses.responding, budget)[0], key=value)
        last_cost = budget.spent
        spare.charge(last_cost * optional)
    return best


def _note(teams: Teams, responses: Responses) -> str | None:
    notes = []
    if count := len(set(teams) - set(responses.solved)):
        cause = "are too large for value iteration, so their members were planned apart"
        notes.append(f"{count} of the {len(teams)} teams {cause}")
    if count := len(set(responses.solved) - set(responses.responding)):
        cause = "are too large to respond as one, so their members responded apart"
        notes.append(f"{count} of the {len(teams)} teams {cause}")
    return "; ".join(notes) or None
