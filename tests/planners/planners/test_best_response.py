import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_envs import TooLargeError, make_model
from samples import any_model, random_teams, time_dependent_values


@pytest.mark.slow
@given(st.integers(0, 10**6))
@settings(max_examples=60)
def test_on_random_signed_models(seed):
    model = any_model(seed)
    teams, flat = random_teams(model.n_agents, seed), FlatMDP(model)
    paper, ours = (rp.solve(model, teams=teams, planner=planner) for planner in ("vi", "best_response"))
    assert ours.value == pytest.approx(time_dependent_values(flat, ours.policy)[flat.start], abs=1e-9)
    assert ours.value >= paper.value
    assert flat.optimal_values()[flat.start] - ours.value <= ours.regret_bound + 1e-9
    assert ours.regret_bound <= min(paper.regret_bound, ours.gap)
    assert abs(ours.value - ours.cut_value) <= ours.certificate + 1e-9
    assert all(any({*part} <= {*team} for team in teams) for part in ours.policy.teams)


@pytest.mark.slow
def test_it_comes_close_to_the_upper_bound_at_twenty_agents():
    model = make_model("grid_large", n_agents=20)
    paper, ours = (rp.solve(model, 2, planner=planner) for planner in ("vi", "best_response"))
    assert ours.gap <= 0.08 * ours.upper_bound < 0.15 * ours.upper_bound < paper.gap


@pytest.mark.slow
@pytest.mark.parametrize("task", ["errands", "calls"])
def test_a_larger_capacity_is_never_worth_less_than_none(task):
    model = make_model(task, 3)
    values = [rp.solve(model, size, planner="best_response").value for size in range(1, model.n_agents + 1)]
    assert min(values) == values[0] < 0.95 * values[-1]
    assert values[-1] == pytest.approx(rp.optimum(model).value, abs=1e-8)


@pytest.mark.slow
def test_a_team_too_large_is_planned_apart(rcsd):
    model = make_model("grid_large", n_agents=8)
    with pytest.raises(TooLargeError, match="best_response"):
        rp.solve(model, 8)
    alone, together = (rp.solve(model, size, planner="best_response") for size in (1, 8))
    assert together.value >= alone.value
    assert (together.planning_error, together.regret_bound) == (None, together.gap)
    assert "planned apart" in rcsd(
        "solve", "grid_large", "--n-agents", 8, "--capacity", 8, "--planner", "best_response"
    )
