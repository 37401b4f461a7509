import itertools
from statistics import fmean

import numpy as np
import pytest

import rcsd_planners as rp
from rcsd_envs import make_model
from rcsd_planners.planners import optimal
from rcsd_planners.runtime.job_settings import Settings
from samples import random_model


def cut(weights, teams):
    return sum(weights[i, j] for one, two in itertools.combinations(teams, 2) for i in one for j in two)


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_each_selector_optimizes_its_own_measure(seed, full):
    model = make_model("grid_small", seed, n_agents=5)
    every = [rp.solve(model, teams=teams, optimum=False) for teams in rp.partitions(5, 2, full=full)]
    envelopes, apart = model.envelopes + model.envelopes.T, model.distances()
    costs = {
        "rcsd": lambda plan: plan.certificate,
        "distance": lambda plan: cut(1 / (1 + apart), plan.teams),
        "envelope": lambda plan: cut(envelopes, plan.teams),
        "current": lambda plan: cut(envelopes * (apart <= model.ranges), plan.teams),
        "pair_optimal": lambda plan: rp.pair_optimal_bound(model, plan.teams),
        "value": lambda plan: -plan.cut_value,
        "oracle": lambda plan: -plan.value,
    }
    for name, chosen in rp.compare(model, 2, list(costs), full=full, optimum=False).items():
        assert costs[name](chosen) == pytest.approx(min(map(costs[name], every)), abs=1e-8)
        assert chosen.certificate == pytest.approx(cut(rp.affinity(model), chosen.teams))


def test_uniform_is_seeded_and_a_comparison_gives_its_exact_mean():
    model = make_model("corridor")
    draws = [rp.solve(model, 3, "uniform", seed=seed, optimum=False).teams for seed in (*range(60), 0)]
    assert draws[0] == draws[-1]
    assert sorted(set(draws)) == rp.partitions(5, 3, full=True)
    mean = fmean(rp.solve(model, teams=teams).regret for teams in set(draws))
    assert rp.compare(model, 3, ["uniform"])["uniform"].expected_regret == pytest.approx(mean)


def test_visibility():
    assert rp.solve(make_model("corridor"), 3, "visibility", full=True).teams == ((0, 1), (2,), (3, 4))
    with pytest.raises(rp.InfeasibleError, match="exceeds the capacity of 3"):
        rp.solve(make_model("corridor_control"), 3, "visibility")
    assert isinstance(rp.compare(make_model("corridor_control"), 2)["visibility"], rp.InfeasibleError)


def test_a_comparison_solves_each_team_once():
    solved = []

    def counting(model, team):
        solved.append(team)
        return optimal.vi(model, Settings())

    rp.compare(make_model("corridor"), 2, planner=counting)
    assert len(solved) == len(set(solved)) == 15


@pytest.mark.parametrize("planner", ["vi", "best_response"])
@pytest.mark.parametrize("seed", range(8))
def test_search_enumerates_when_small(seed, planner):
    results = rp.compare(random_model(seed), 2, ["search", "oracle", "rcsd"], planner=planner)
    assert results["search"].value == pytest.approx(results["oracle"].value, abs=1e-4)
    assert results["search"].value >= results["rcsd"].value


def test_search_is_deterministic_and_gains_with_its_budget():
    plans = [rp.solve(make_model("grid_large", n_agents=10), 2, "search", budget=budget) for budget in (0, 10, 60, 60)]
    assert plans[0].teams == rp.solve(plans[0].model, 2).teams
    assert plans[2].teams == plans[3].teams
    assert (np.diff([plan.value for plan in plans]) >= 0).all()
    assert plans[2].value > plans[0].value


def test_the_value_selector_beyond_the_subset_program():
    model = make_model("grid_large", n_agents=22)
    results = rp.compare(model, 2, ["value", "rcsd"], planner="waypoint", optimum=False)
    worth = np.zeros((22, 22))
    alone = [rp.optimum(model.restrict([i]), "waypoint").value for i in range(22)]
    for i, j in itertools.combinations(range(22), 2):
        worth[i, j] = worth[j, i] = max(0, rp.optimum(model.restrict((i, j)), "waypoint").value - alone[i] - alone[j])
    assert results["value"].cut_value == pytest.approx(
        sum(alone) + worth.sum() / 2 - rp.partition(worth, 2).cut, abs=1e-6
    )
