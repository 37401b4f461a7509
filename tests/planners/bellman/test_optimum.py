import itertools

import numpy as np
import pytest

import rcsd_planners as rp
from flat_mdp import FlatMDP
from instances import signed_model, through_tables
from rcsd_envs import FactoredMDP, TooLargeError, make_model
from rcsd_planners.bellman import iteration
from rcsd_planners.bellman.iteration import solve_exactly
from rcsd_planners.bellman.team_tables import team_tables
from rcsd_planners.bellman.warm_start import first_guess
from samples import random_floor, random_model

# From a separate implementation: teams, certificate, value, cut value and optimum.
REFERENCE = {
    ("corridor", 0, 2): (((0, 2), (1,), (3, 4)), 30.4696557, 13.8740514, 10.9450843, 14.3542635),
    ("corridor", 0, 3): (((0, 1), (2, 3, 4)), 21.9899417, 8.8569109, 8.8569109, 14.3542635),
    ("corridor", 2, 2): (((0, 1), (2, 3), (4,)), 34.6059179, 12.2558177, 12.2558177, 17.3451977),
    ("corridor_control", 1, 2): (((0,), (1, 3), (2, 4)), 42.4489808, 6.1114614, 6.1114614, 13.432084),
    ("corridor_control", 2, 3): (((0, 2, 3), (1, 4)), 31.9071288, 9.9941285, 6.2010512, 10.0875034),
}


def agrees_with_the_flat_solver(model):
    flat, ours = FlatMDP(model), solve_exactly(model)
    best = flat.optimal_values()
    assert ours.error <= 1e-9
    assert np.abs(ours.values - best).max() <= ours.error
    options = flat.action_values(best)
    assert np.array_equal(ours.actions, (options >= best[:, None] - 1e-11).argmax(axis=1))  # the lowest of the best


@pytest.mark.parametrize(("task", "seed", "capacity"), REFERENCE)
def test_reference_values(task, seed, capacity):
    solution, (teams, *numbers) = rp.solve(make_model(task, seed), capacity), REFERENCE[task, seed, capacity]
    assert solution.teams == teams
    assert [solution.certificate, solution.value, solution.cut_value, solution.optimal_value] == pytest.approx(
        numbers, abs=1e-6
    )


@pytest.mark.parametrize("task", ["corridor", "corridor_control", "grid_small"])
def test_built_in_tasks(task):
    agrees_with_the_flat_solver(make_model(task, 1))


@pytest.mark.parametrize("seed", range(60))
def test_random_signed_models(seed):
    agrees_with_the_flat_solver(random_model(seed))


@pytest.mark.parametrize("seed", range(30))
def test_random_floors_with_modes(seed):
    agrees_with_the_flat_solver(random_floor(seed))


@pytest.mark.parametrize(("task", "n_agents"), [("errands", 2), ("calls", 3)])
@pytest.mark.parametrize("as_tables", [False, True])
def test_agents_that_keep_moving(task, n_agents, as_tables):
    model = make_model(task, 4, n_agents=n_agents)
    agrees_with_the_flat_solver(through_tables(model) if as_tables else model)


@pytest.mark.parametrize("answer", [np.nan, 1e300, -5.0])
def test_a_shortcut_that_goes_wrong_is_given_up(answer, monkeypatch):
    calls = []

    def broken(gain, policy):
        calls.append(gain)
        return np.full_like(gain, answer)

    monkeypatch.setattr(iteration, "shortcut_for", lambda *arguments: broken)
    agrees_with_the_flat_solver(make_model("calls", n_agents=2))
    assert calls


def test_a_pair_on_a_large_floor_starts_from_its_members_values():
    model = make_model("grid_large", n_agents=2, width=15, height=15, obstacles=0.08)
    assert first_guess(model, team_tables(model), 1e-12) is not None
    flat, ours = FlatMDP(model), solve_exactly(model)
    assert np.abs(flat.action_values(ours.values).max(axis=1) - ours.values).max() <= ours.error * (1 - model.gamma)


@pytest.mark.parametrize("shape", [((5,), (3,)), ((2, 3, 1, 2, 3, 2), (2, 1, 3, 2, 2, 2)), ((9, 8, 9), (4, 5, 4))])
def test_one_agent_many_agents_and_wide_tables(shape):
    agrees_with_the_flat_solver(signed_model(1, *shape))


def test_dense_kernels():
    rng = np.random.default_rng(0)
    model = FactoredMDP.from_arrays(
        [rng.dirichlet(np.ones(8), (8, 2)) for _ in range(3)],
        rng.normal(size=(3, 8, 2)),
        {(2, 0): rng.normal(size=(8, 2, 8, 2))},
        positions=[range(8)] * 3,
        start=(0, 1, 2),
        gamma=0.95,
    )
    agrees_with_the_flat_solver(model)


@pytest.mark.parametrize(("task", "parameters"), [("corridor_control", {}), ("grid_small", {"slip": 0})])
def test_the_warm_start_finds_the_optimum_where_moves_are_deterministic(task, parameters):
    model = make_model(task, 2, **parameters)
    assert first_guess(model, team_tables(model), 1e-12) == pytest.approx(FlatMDP(model).optimal_values(), abs=1e-9)


def test_a_discount_near_one_keeps_its_error_honest():
    model = make_model("grid_small", gamma=0.999).restrict((0, 1, 2))
    flat, ours = FlatMDP(model), rp.optimum(model)
    assert abs(ours.value - flat.optimal_values()[flat.start]) <= ours.error < 1e-6


@pytest.mark.parametrize("task", ["grid_small", "calls"])
def test_threads_do_not_change_the_plan(task):
    results = [solve_exactly(make_model(task, 3), threads) for threads in (1, 2, 3)]
    for one, two in itertools.pairwise(results):
        assert np.array_equal(one.actions, two.actions)
        assert np.array_equal(one.values, two.values)


def test_a_team_too_large_is_refused_with_what_would_fit(monkeypatch):
    monkeypatch.setenv("RCSD_MEMORY_LIMIT", "50MB")
    with pytest.raises(TooLargeError, match=r"teams of 3 fit.*waypoint.*memory limit"):
        rp.optimum(make_model("grid_large"))
