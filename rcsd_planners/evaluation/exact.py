"""The exact value of a product of team policies, with no joint state.

Teams move independently, so a pair reward across teams has the expectation sum over e, f of r(e, f) P_t(e) P_t(f),
and each team's marginals P_t come from its own distribution alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rcsd_envs.arrays import EPSILON, Floats, Ints, offsets
from rcsd_envs.compilation import compiled_in_place
from rcsd_envs.limits import require_memory
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, team_labels
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.evaluation.traces import Trace, contacts_of, trace_of
from rcsd_planners.policies.policy import Policy
from rcsd_planners.progress import track


@dataclass(frozen=True)
class Score:
    value: float
    cut_value: float
    error: float


def score(model: FactoredMDP, policy: Policy, teams: Teams | None = None) -> Score:
    """Return a policy's value in the model and in its cut along `teams`, which the policy must respect."""
    parts = zip(policy.teams, policy._rules, strict=True)
    traces = [trace_of(model, team, rule) for team, rule in track(parts, "evaluating", len(policy.teams))]
    earned = earnings(model, traces)
    labels = team_labels(teams or policy.teams)[[team[0] for team in policy.teams]]
    rounding = 2 * EPSILON * reward_scale(model) / (1 - model.gamma) ** 2
    error = sum(trace.error for trace in traces) + rounding
    return Score(float(earned.sum()), float(earned[labels[:, None] == labels].sum()), error)


def earnings(model: FactoredMDP, traces: Sequence[Trace]) -> Floats:
    """Return the discounted reward that each trace's agents earn from each other's; the diagonal is their own."""
    require_memory(f"combining {len(traces):,} policies", 24 * len(traces) ** 2, "use fewer agents or controllers")
    contacts = contacts_of(model)
    # One series per trace and contact, sorted by contact. A row says where it lies in `samples`, and whose it is.
    layout = np.array([trace.marginals.shape for trace in traces])
    owner = np.repeat(np.arange(len(traces)), layout[:, 1])
    lengths = layout[owner, 0]
    contact = np.concatenate([trace.contacts for trace in traces])
    series = np.column_stack([offsets(lengths)[:-1], lengths, owner])[np.argsort(contact, kind="stable")]
    samples = np.concatenate([trace.marginals.T.ravel() for trace in traces])
    first_series = offsets(np.bincount(contact, minlength=contacts.count))
    earned = np.diag([trace.value for trace in traces])
    _add_pairs(contacts.earner, contacts.partner, contacts.value, first_series, series, samples, model.gamma, earned)
    return earned


@compiled_in_place
def _add_pairs(
    earner: Ints, partner: Ints, value: Floats, first: Ints, series: Ints, samples: Floats, gamma: float, earned: Floats
) -> None:
    for term in range(len(value)):
        for a in range(first[earner[term]], first[earner[term] + 1]):
            for b in range(first[partner[term]], first[partner[term] + 1]):
                if series[a, 2] == series[b, 2]:
                    continue
                total, weight, both = 0.0, 1.0, 0.0
                for t in range(max(series[a, 1], series[b, 1])):
                    own, other = min(t, series[a, 1] - 1), min(t, series[b, 1] - 1)
                    both = samples[series[a, 0] + own] * samples[series[b, 0] + other]
                    total += weight * both
                    weight *= gamma
                earned[series[a, 2], series[b, 2]] += value[term] * (total + weight * both / (1 - gamma))
