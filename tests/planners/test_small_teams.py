"""The compiled calls for small models whose moves are certain, against the flat solver and the general code."""

import functools

import numpy as np
import pytest

import rcsd_planners as rp
from flat_mdp import FlatMDP
from instances import signed_model
from rcsd_envs import make_model
from rcsd_envs.model.teams import team_labels
from rcsd_planners.bellman.iteration import solve_exactly
from rcsd_planners.bellman.small_teams import solve_if_small
from rcsd_planners.evaluation.walks import walk_if_certain
from rcsd_planners.planners.optimal import vi
from samples import random_teams


def certain_model(seed):
    rng = np.random.default_rng([seed, 3])
    n = rng.integers(2, 5)
    return signed_model(seed, rng.integers(1, 5, n), rng.integers(1, 4, n), slip=False)


@pytest.mark.parametrize("seed", range(30))
def test_a_small_team_gets_the_lowest_best_actions(seed):
    model = certain_model(seed)
    for team in [*random_teams(model.n_agents, seed), tuple(range(model.n_agents))]:
        flat = FlatMDP(model.restrict(team))
        best = flat.optimal_values()
        ours = solve_if_small(model, team)
        assert np.abs(ours.values - best).max() <= ours.error <= 1e-9
        assert np.array_equal(ours.actions, (flat.action_values(best) >= best[:, None] - 1e-11).argmax(axis=1))


@pytest.mark.parametrize("gamma", [0.3, 0.85, 0.9999])
@pytest.mark.parametrize("team", [(2,), (0, 4), (1, 2, 3)])
def test_both_solvers_break_the_corridors_ties_alike(gamma, team):
    model = make_model("corridor_control", 3, gamma=gamma)
    ours, general = solve_if_small(model, team), solve_exactly(model.restrict(team))
    assert np.array_equal(ours.actions, general.actions)
    assert np.abs(ours.values - general.values).max() <= ours.error + general.error


@pytest.mark.parametrize("seed", range(30))
def test_a_walk_is_worth_what_the_flat_solver_says(seed):
    model = certain_model(seed)
    teams = random_teams(model.n_agents, seed)
    rng = np.random.default_rng(seed)
    parts = {}
    for team in teams:
        own = model.restrict(team)
        parts[team] = rp.Policy.from_actions(own, rng.integers(own.n_actions, size=(*own.n_states, len(team))))
    policy = rp.Policy.product(model, parts)
    walked = walk_if_certain(model, policy, team_labels(teams))
    for ours, seen in ((walked.value, model), (walked.cut_value, model.cut(teams))):
        flat = FlatMDP(seen)
        assert ours == pytest.approx(flat.values(flat.actions_of(policy, 0))[flat.start], abs=1e-11)


def test_a_model_with_chance_is_left_to_the_general_code():
    model = make_model("grid_small")
    assert solve_if_small(model, (0,)) is None
    assert walk_if_certain(model, rp.solve(model, 1).policy, np.arange(model.n_agents)) is None


def test_a_wrapper_of_the_planner_is_not_bypassed():
    sizes = []

    @functools.wraps(vi)
    def counting(model):
        sizes.append(model.n_agents)
        return vi(model)

    rp.solve(make_model("corridor"), 2, planner=counting, optimum=False)
    assert sorted(sizes) == [1, 2, 2]
