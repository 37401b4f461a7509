import numpy as np
import pytest
from PIL import Image

import rcsd_envs
import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_planners.evaluation.mean_field import coupling_of
from rcsd_planners.evaluation.traffic import traffic_of
from samples import EXAMPLES, any_model, random_floor, random_teams


@pytest.fixture(scope="module")
def fleet():
    return rp.solve(rcsd_envs.make_model(EXAMPLES / "warehouse.toml"), 1, planner="best_response")


@pytest.mark.parametrize("seed", range(40))
def test_values_through_the_shared_field(seed):
    model = random_floor(seed)
    teams, flat = random_teams(model.n_agents, seed), FlatMDP(model)
    solution = rp.solve(model, teams=teams)
    actions = flat.actions_of(solution.policy)
    assert abs(solution.value - flat.values(actions)[flat.start]) <= solution.error < 1e-8
    assert solution.cut_value == pytest.approx(FlatMDP(model.cut(teams)).values(actions)[flat.start], abs=1e-9)


def test_some_of_those_floors_do_share_a_rule():
    assert 10 < sum(coupling_of(random_floor(seed)).shared is not None for seed in range(40)) < 40


@pytest.mark.slow
def test_the_example_fleet_gains_by_responding_and_agrees_with_rollouts(fleet):
    assert fleet.gap <= rp.solve(fleet.model, 1).gap / 2
    estimate = rp.rollout(rcsd_envs.parallel_env(fleet.model, max_cycles=400), fleet.policy, episodes=25)
    assert abs(estimate.value - fleet.value) <= estimate.high - estimate.low < 0.05 * fleet.value


@pytest.mark.parametrize("seed", range(20))
def test_traffic_is_the_discounted_time_in_each_state(seed):
    model = any_model(seed)
    policy, flat = rp.solve(model, teams=random_teams(model.n_agents, seed)).policy, FlatMDP(model)
    traffic, actions = traffic_of(model, policy), flat.actions_of(policy)
    there = np.indices(model.n_states)[0].reshape(-1, 1) == model.start[0] + np.zeros(flat.n_actions)
    expected = (1 - model.gamma) * flat.values(actions, 1.0 * there)[flat.start]
    assert traffic.presence[0][model.start[0]] == pytest.approx(expected, abs=3e-3)
    penalized, alone = (FlatMDP(model.with_rewards(rules)) for rules in (model.rules.part(-1), model.rules.scaled(0)))
    lost = flat.values(actions, alone.reward - penalized.reward)[flat.start]
    assert sum(own.sum() for own in traffic.losses) == pytest.approx(lost, rel=1e-2, abs=2e-2)


@pytest.mark.slow
def test_a_saved_fleet_is_drawn(fleet, rcsd, tmp_path):
    rp.save_plan(fleet, tmp_path / "plan.npz")
    rcsd("render", tmp_path / "plan.npz", "--heat-map", "--out", tmp_path / "heat.png")
    rcsd("render", tmp_path / "plan.npz", "--steps", 3, "--out", tmp_path / "fleet.gif")
    with Image.open(tmp_path / "heat.png") as heat, Image.open(tmp_path / "fleet.gif") as moving:
        assert len(heat.convert("RGB").getcolors(10**6)) > 100
        assert moving.n_frames == 4


def test_a_large_fleet_gets_a_summary(rcsd):
    printed = rcsd("solve", "grid_large", "--n-agents", 100, "--capacity", 1, "--no-upper-bound")
    assert "agent_57" not in printed
    assert "100 teams" in printed
