import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_envs import make_model
from samples import random_model, random_teams


def value_with_a_clock(flat, policy):
    horizon = 1 + max(int(rule.exceptions[:, 0].max(initial=0)) for rule in policy.rules)
    values = flat.values(flat.actions_of(policy, 10**6))
    for t in reversed(range(horizon)):
        values = flat.action_values(values)[np.arange(flat.size), flat.actions_of(policy, t)]
    return values[flat.start]


@given(st.integers(0, 10**6))
@settings(max_examples=80)
def test_on_random_signed_models(seed):
    model = random_model(seed)
    teams, flat = random_teams(model.n_agents, seed), FlatMDP(model)
    paper, ours = (rp.solve(model, teams=teams, planner=planner) for planner in ("vi", "best_response"))
    assert ours.value == pytest.approx(value_with_a_clock(flat, ours.policy), abs=1e-9)
    assert ours.value >= paper.value
    assert flat.optimal_values()[flat.start] - ours.value <= ours.regret_bound + 1e-9
    assert ours.regret_bound <= min(paper.regret_bound, ours.gap)
    assert abs(ours.value - ours.cut_value) <= ours.certificate + 1e-9
    assert all(any({*part} <= {*team} for team in teams) for part in ours.policy.teams)


def test_it_comes_close_to_the_upper_bound_at_twenty_agents():
    model = make_model("grid_large", n_agents=20)
    paper, ours = (rp.solve(model, 2, planner=planner) for planner in ("vi", "best_response"))
    assert ours.gap <= 0.15 * ours.upper_bound < paper.gap
