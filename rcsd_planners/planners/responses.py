"""Best response between teams, which is ours and not the paper's.

Other teams' time-indexed marginals act on a team as extra local rewards. The team solves for a stationary tail, then
steps backward through the time before it. A new plan is kept only if the exact value of the whole rises.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.limits import require_memory
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams
from rcsd_planners.bellman.iteration import Tolerances, iterate
from rcsd_planners.bellman.operators import Operators
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.certificates.upper_bounds import relaxation_of
from rcsd_planners.evaluation.exact import earnings, score
from rcsd_planners.evaluation.traces import Trace, contacts_of, follow, trace_of
from rcsd_planners.planners.controllers import has_library
from rcsd_planners.planners.plan import Plan
from rcsd_planners.planners.waypoints import good_central_policy
from rcsd_planners.policies.policy import Policy, independent_policy
from rcsd_planners.policies.rules import ActionRule, Rule
from rcsd_planners.progress import track

_MOST_ROUNDS = 8
_MOST_TIMED_STEPS = 200
_SETTLED = 1e-3  # The clock stops mattering once the discounted change still to come is this small.
_LEAST_GAIN = 1e-7  # as a share of the largest possible value


def best_response(model: FactoredMDP, teams: Teams, cut_optimal_plan: Plan) -> Plan:
    """Teams re-plan in turn against each other's marginals. Never worth less than 'vi' for the same teams."""
    best = cut_optimal_plan.policy
    if len(teams) > 1:
        value, ceiling = score(model, best).value, relaxation_of(model).bound
        for start in track([*_central_starts(model), best], "responding"):
            if value >= ceiling - least_gain(model):
                break
            policy, reached = _respond_in_turns(model, teams, start)
            if reached > value + least_gain(model):
                best, value = policy, reached
    return replace(cut_optimal_plan, policy=best, value=None, refined=True)


def least_gain(model: FactoredMDP) -> float:
    """Return the smallest rise in value that is worth a change of plan."""
    return _LEAST_GAIN * reward_scale(model) / (1 - model.gamma) + 1e-9


@remembered
def _central_starts(model: FactoredMDP) -> list[Policy]:
    """Return plans made for all agents at once in which each acts alone, so that any teams can follow them."""
    starts = [good_central_policy(model)] if has_library(model) else []
    favourites = relaxation_of(model).favourite_actions
    if favourites is not None:
        rules = (ActionRule.of(actions, (count,)) for actions, count in zip(favourites, model.n_actions, strict=True))
        starts.append(independent_policy(model, rules))
    return starts


def _respond_in_turns(model: FactoredMDP, teams: Teams, start: Policy) -> tuple[Policy, float]:
    parts: dict[Team, tuple[Rule, Trace]] = {
        part: (rule, trace_of(model, part, rule)) for part, rule in zip(start.teams, start._rules, strict=True)
    }
    value, unchanged = _value(model, parts), 0
    for team in track(teams * _MOST_ROUNDS, "teams"):
        others = {part: entry for part, entry in parts.items() if part[0] not in team}
        trial = others | {team: _response(model, team, [trace for _, trace in others.values()])}
        reached, unchanged = _value(model, trial), unchanged + 1
        if reached > value + least_gain(model):
            parts, value, unchanged = trial, reached, 1
        if unchanged == len(teams):
            break
    order = tuple(sorted(parts))
    return Policy(order, model.n_states, model.n_actions, tuple(parts[part][0] for part in order)), value


def _value(model: FactoredMDP, parts: dict[Team, tuple[Rule, Trace]]) -> float:
    return float(earnings(model, [trace for _, trace in parts.values()]).sum())


def _response(model: FactoredMDP, team: Team, others: list[Trace]) -> tuple[ActionRule, Trace]:
    own = model.restrict(team)
    operators = Operators(own, with_bonus=True)
    timed, lasting = _bonuses(model, team, others)
    size = math.prod(own.n_states)
    require_memory(f"a response over {len(timed)} steps", 24 * len(timed) * size, "use a smaller capacity")
    tolerances = Tolerances(model.gamma, reward_scale(model))
    tail = iterate(operators, tolerances, lasting)
    values, earlier = tail.values.reshape(operators.shape), np.empty(operators.shape)
    actions = np.empty(operators.shape, dtype=np.int32)
    exceptions: list[Ints] = []
    for t in reversed(range(len(timed))):
        operators.back_up(values, tolerances.tie, earlier, actions, timed[t])
        values, earlier = earlier, values
        states = np.flatnonzero(actions.ravel() != tail.actions)
        exceptions.insert(0, np.column_stack([np.full(len(states), t), states, actions.ravel()[states]]))
    rule = ActionRule.of(tail.actions, own.n_actions, np.concatenate(exceptions) if exceptions else None)
    trace = follow(model, team, rule, operators.tables)
    # Exceptions in states that the team cannot be in at that time would only take up room.
    return rule.keeping(trace.used_exceptions), trace


def _bonuses(model: FactoredMDP, team: Team, others: list[Trace]) -> tuple[Floats, Floats]:
    """Return what each of the team's rows earns from the others at each early step, and on average after those."""
    contacts, gamma = contacts_of(model), model.gamma
    horizon = min(max(len(trace.marginals) for trace in others), 2 * _MOST_TIMED_STEPS)
    marginals = np.zeros((contacts.count, horizon))
    for trace in others:
        marginals[trace.contacts] = trace.marginals[np.minimum(np.arange(horizon), len(trace.marginals) - 1)].T
    own, column = contacts.of_team(team)
    bonus = np.vstack([_both_ways(model)[own] @ marginals, np.zeros(horizon)])

    weights = gamma ** np.arange(horizon)
    change = np.abs(bonus - bonus[:, -1:]).max(axis=0) * weights
    steps = min(int(np.count_nonzero(change[::-1].cumsum() > _SETTLED * np.abs(bonus).max())), _MOST_TIMED_STEPS)
    shares = gamma ** np.arange(horizon - steps) * (1 - gamma)
    shares[-1] /= 1 - gamma
    return bonus[:, :steps].T[:, column].copy(order="C"), (bonus[:, steps:] * shares).sum(axis=1)[column]


@remembered
def _both_ways(model: FactoredMDP) -> sparse.csr_array:
    """Return r_ij + r_ji between contacts."""
    contacts = contacts_of(model)
    ordered = sparse.csr_array((contacts.value, (contacts.earner, contacts.partner)), shape=(contacts.count,) * 2)
    return ordered + ordered.T
