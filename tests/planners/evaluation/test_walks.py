"""Small deterministic models, against the flat solver."""

import dataclasses

import numpy as np
import pytest

import rcsd_planners as rp
from flat_mdp import FlatMDP
from instances import signed_model
from rcsd_envs import TooLargeError, make_model
from rcsd_envs.model.teams import team_labels
from rcsd_planners.bellman.iteration import solve_exactly
from rcsd_planners.evaluation.walks import walk_if_deterministic
from samples import random_teams


def deterministic_model(seed):
    rng = np.random.default_rng([seed, 3])
    n = rng.integers(2, 5)
    return signed_model(seed, rng.integers(1, 5, n), rng.integers(1, 4, n), slip=False)


@pytest.mark.parametrize("seed", range(30))
def test_a_small_team_gets_the_lowest_best_actions(seed):
    model = deterministic_model(seed)
    for team in [*random_teams(model.n_agents, seed), tuple(range(model.n_agents))]:
        flat = FlatMDP(model.restrict(team))
        best = flat.optimal_values()
        ours = solve_exactly(model.restrict(team))
        assert np.abs(ours.values - best).max() <= ours.error <= 1e-9
        assert np.array_equal(ours.actions, (flat.action_values(best) >= best[:, None] - 1e-11).argmax(axis=1))


@pytest.mark.parametrize("seed", range(12))
def test_a_policy_that_runs_in_circles_is_solved_at_a_discount_very_near_one(seed):
    model = dataclasses.replace(signed_model(seed, [2, 2, 2], [2, 2, 2], slip=False), gamma=0.999999)
    flat, ours = FlatMDP(model), solve_exactly(model)
    assert ours.backups < 500
    values = flat.values(ours.actions)
    assert (flat.action_values(values).max(axis=1) - values).max() <= 1e-6 * ours.error
    assert values[flat.start] <= rp.upper_bound(model) <= values[flat.start] + 2 * ours.error


@pytest.mark.parametrize("seed", range(30))
def test_a_walk_is_worth_what_the_flat_solver_says(seed):
    model = deterministic_model(seed)
    teams = random_teams(model.n_agents, seed)
    rng = np.random.default_rng(seed)
    parts = {}
    for team in teams:
        own = model.restrict(team)
        parts[team] = rp.Policy.from_actions(own, rng.integers(own.n_actions, size=(*own.n_states, len(team))))
    policy = rp.Policy.product(model, parts)
    walked = walk_if_deterministic(model, policy, team_labels(teams))
    for ours, seen in ((walked.value, model), (walked.cut_value, model.cut(teams))):
        flat = FlatMDP(seen)
        assert ours == pytest.approx(flat.values(flat.actions_of(policy, 0))[flat.start], abs=1e-11)


def test_a_model_with_chance_is_left_to_the_general_code():
    model = make_model("grid_small")
    assert walk_if_deterministic(model, rp.solve(model, 1).policy, np.arange(model.n_agents)) is None


def test_retired_traits_are_still_accepted():
    @rp.traits(small_team=lambda model, team: None, thread_bytes=lambda model: 0, memory=lambda model, teams: 10**15)
    def greedy(model):
        return rp.Policy.uniform(model)

    with pytest.raises(TooLargeError, match="needs about 1,010 TB"):
        rp.solve(make_model("corridor"), 2, planner=greedy)
