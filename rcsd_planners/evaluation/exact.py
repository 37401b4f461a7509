"""The exact value of a product of team policies, with no joint state.

Teams move independently, so a pair reward across teams has the expectation sum over e, f of r(e, f) P_t(e) P_t(f),
and each team's marginals P_t come from its own distribution alone.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rcsd_envs.arrays import EPSILON, Floats
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.rules import PairRules
from rcsd_envs.model.teams import Teams, team_labels
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.evaluation.chunks import Part, over_all_time
from rcsd_planners.evaluation.exchangeable import exchangeable_sets, spread_over
from rcsd_planners.evaluation.linear_values import isolated_marginals
from rcsd_planners.evaluation.marginals import Marginals
from rcsd_planners.evaluation.mean_field import SharedSum, coupling_of, shared_earnings
from rcsd_planners.evaluation.pair_sums import add_pair_earnings
from rcsd_planners.evaluation.walks import walk_if_deterministic
from rcsd_planners.policies.policy import Policy

_MOST_HELD = 32  # More teams than this are summed as they come, if all pairs share their rules.


@dataclass(frozen=True)
class Score:
    value: float
    cut_value: float
    error: float


def score(model: FactoredMDP, policy: Policy, teams: Teams | None = None, threads: int = 1) -> Score:
    """Return a policy's value in the model and in its cut along `teams`, which the policy must respect."""
    rounding = 2 * EPSILON * reward_scale(model) / (1 - model.gamma) ** 2
    label_of = team_labels(teams or policy.teams)
    if walked := walk_if_deterministic(model, policy, label_of):
        return Score(walked.value, walked.cut_value, walked.error + rounding)
    parts, apart, error = _without_isolated_exchangeables(model, policy)
    if not parts:
        return Score(apart, apart, error + rounding)
    parts.sort(key=lambda part: (label_of[part[0][0]], part[0]))
    labels = [int(label_of[team[0]]) for team, _ in parts]
    has_large_team = teams is not None and max(map(len, teams)) > _MOST_HELD
    held_together = len(parts) <= _MOST_HELD or bool(coupling_of(model).rest) or has_large_team

    def measure(by_team: Iterable[Marginals], steps: int) -> Floats:
        return _of_held(model, list(by_team), labels) if held_together else _as_they_come(model, by_team, labels, steps)

    totals = over_all_time(model, parts, measure, threads, held_together=held_together)
    value, cut_value = totals.measured.tolist()
    return Score(value + apart, cut_value + apart, error + sum(totals.errors) + rounding * min(totals.n_chunks, 3))


def _without_isolated_exchangeables(model: FactoredMDP, policy: Policy) -> tuple[list[Part], float, float]:
    """Score at once exchangeable agents who meet nobody. Return the other parts, and that value and its error."""
    parts = list[Part]()
    value = error = 0.0
    for teams, strategy in exchangeable_sets(model, policy):
        if len(teams) == 1 or any(model.shapes.agents[agent].n_partners for (agent,) in teams):
            parts += [(team, strategy) for team in teams]
        else:
            starts = spread_over(model, teams, np.array([model.start]))
            marginals = isolated_marginals(model, teams[0], strategy, starts)
            value += len(teams) * marginals.value
            error += len(teams) * marginals.error
    return parts, value, error


def _of_held(model: FactoredMDP, by_team: list[Marginals], labels: list[int]) -> Floats:
    """Return the value and the cut value of teams that have these labels."""
    earned = earnings(model.gamma, coupling_of(model).rest, by_team)
    value = earned.sum() + shared_earnings(model, by_team)
    if len(set(labels)) == len(labels):
        return np.array([value, earned.trace()])
    within = earned[np.equal.outer(labels, labels)].sum()
    return np.array([value, within + sum(shared_earnings(model, team) for team in _by_label(by_team, labels))])


def _as_they_come(model: FactoredMDP, by_team: Iterable[Marginals], labels: list[int], steps: int) -> Floats:
    everyone = SharedSum(model, steps)
    alone = within = 0.0
    for team in _by_label(by_team, labels):
        within += shared_earnings(model, team)
        for marginals in team:
            alone += marginals.value
            everyone.add(marginals)
    return np.array([alone + everyone.total, alone + within])


def _by_label(by_team: Iterable[Marginals], labels: list[int]) -> Iterable[list[Marginals]]:
    for _, team in itertools.groupby(zip(by_team, labels, strict=True), key=lambda pair: pair[1]):
        yield [marginals for marginals, _ in team]


def total_value(model: FactoredMDP, by_team: Sequence[Marginals]) -> float:
    """Return what some teams earn, alone and from each other."""
    return float(earnings(model.gamma, coupling_of(model).rest, by_team).sum()) + shared_earnings(model, by_team)


def earnings(gamma: float, rules: PairRules, by_team: Sequence[Marginals]) -> Floats:
    """Return the discounted reward that each team's agents earn from each other's; the diagonal is their own."""
    earned = np.diag([marginals.value for marginals in by_team])
    if rules and len(by_team) > 1:
        series = np.concatenate([marginals.series for marginals in by_team])
        samples = np.concatenate([marginals.samples for marginals in by_team])
        order = series[:, 0].argsort(kind="stable")
        keys, sizes = series[order, 0], series[:, 2] - series[:, 1] + 1
        series[:, 0] = np.arange(len(by_team)).repeat([len(marginals.series) for marginals in by_team])
        series[:, 3] = sizes.cumsum() - sizes
        discounts = gamma ** np.arange(max(marginals.steps for marginals in by_team) + 2)
        add_pair_earnings(rules.packed, rules.n_events, keys, series[order], samples, discounts, earned)
    return earned
