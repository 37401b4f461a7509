"""The exact value of a product of team policies, with no joint state.

Teams move independently, so a pair reward across teams has the expectation sum over e, f of r(e, f) P_t(e) P_t(f),
and each team's marginals P_t come from its own distribution alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rcsd_envs.arrays import EPSILON, Floats
from rcsd_envs.limits import require_memory
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.rules import PairRules
from rcsd_envs.model.teams import Teams, team_labels
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.evaluation.fields import coupling_of, shared_earnings
from rcsd_planners.evaluation.pair_sums import add_pair_earnings
from rcsd_planners.evaluation.traces import Trace, trace_of
from rcsd_planners.policies.policy import Policy
from rcsd_planners.progress import track


@dataclass(frozen=True)
class Score:
    value: float
    cut_value: float
    error: float


def score(model: FactoredMDP, policy: Policy, teams: Teams | None = None) -> Score:
    """Return a policy's value in the model and in its cut along `teams`, which the policy must respect."""
    known = _known_scores(model)(policy)
    if teams not in known:
        known[teams] = _score(model, policy, teams)
    return known[teams]


@remembered
def _known_scores(model: FactoredMDP) -> Callable[[Policy], dict[Teams | None, Score]]:
    return remembered(lambda policy: {})


def _score(model: FactoredMDP, policy: Policy, teams: Teams | None) -> Score:
    parts = zip(policy.teams, policy.strategies, strict=True)
    traces = [trace_of(model, team, own) for team, own in track(parts, "evaluating", len(policy.teams))]
    earned = earnings(model.gamma, coupling_of(model).rest, traces)
    value, cut_value = float(earned.sum()) + shared_earnings(model, traces), float(earned.trace())
    if teams is not None and teams != policy.teams:
        labels = team_labels(teams)[[team[0] for team in policy.teams]]
        cut_value = float(earned[labels[:, None] == labels].sum())
        cut_value += sum(
            shared_earnings(model, [traces[k] for k in np.flatnonzero(labels == label)]) for label in range(len(teams))
        )
    rounding = 2 * EPSILON * reward_scale(model) / (1 - model.gamma) ** 2
    return Score(value, cut_value, sum(trace.error for trace in traces) + rounding)


def total_value(model: FactoredMDP, traces: Sequence[Trace]) -> float:
    """Return what some traces earn, alone and from each other."""
    return float(earnings(model.gamma, coupling_of(model).rest, traces).sum()) + shared_earnings(model, traces)


def earnings(gamma: float, rules: PairRules, traces: Sequence[Trace]) -> Floats:
    """Return the discounted reward that each trace's agents earn from each other's; the diagonal is their own."""
    require_memory(f"combining {len(traces):,} policies", 24 * len(traces) ** 2, "use fewer agents or controllers")
    earned = np.diag([trace.value for trace in traces])
    if rules and len(traces) > 1:
        series, samples = np.concatenate([t.series for t in traces]), np.concatenate([t.samples for t in traces])
        order = series[:, 0].argsort(kind="stable")
        keys, sizes = series[order, 0], series[:, 2] - series[:, 1] + 1
        series[:, 0] = np.arange(len(traces)).repeat([len(trace.series) for trace in traces])
        series[:, 3] = sizes.cumsum() - sizes
        discounts = gamma ** np.arange(max(trace.steps for trace in traces) + 2)
        add_pair_earnings(rules.packed, rules.n_events, keys, series[order], samples, discounts, earned)
    return earned
