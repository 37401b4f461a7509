"""Small models are bounded by their exact optimum, so each other form is called by itself here."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rcsd_planners as rp
from rcsd_envs import make_model
from rcsd_planners.certificates import occupancy, upper_bounds
from rcsd_planners.certificates.prices import Market
from rcsd_planners.sizing import for_bounds
from rcsd_planners.sizing.admission import Admission
from samples import EXAMPLES, any_model, optimal_value, random_model

seeds = st.integers(0, 10**6)


def market_for(model, work=0, horizon=None):
    pricing = for_bounds.pricing_settings(model, Admission(model, None).memory_budget(), 1, np.inf)
    return Market(model, pricing._replace(work=work, horizon=pricing.horizon if horizon is None else horizon))


def searched(model, rounds):
    return market_for(model, rounds * market_for(model).bound().work).search().bound


def by_program(model):
    return upper_bounds.by_program(
        model, for_bounds.program_settings(model, Admission(model, None).memory_budget(), 1)
    ).bound


@given(seeds)
@settings(max_examples=60)
def test_every_form_holds(seed):
    model = any_model(seed)
    best = optimal_value(model)
    programs = [occupancy.relax(model, pair_flows=flows, time_limit=np.inf).bound for flows in (False, True)]
    by_pairs, affinities = upper_bounds.by_pairs(model), upper_bounds.by_prices(model, None).bound
    assert min(*programs, by_pairs, affinities, searched(model, 25)) >= best - 1e-12
    assert best - 1e-12 <= rp.upper_bound(model) <= best + 1e-8
    if model.n_agents == 2:  # The pair's program is then the problem itself.
        assert [programs[1], by_pairs] == pytest.approx([best, best], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1, None], ids=["shares", "tolls", "both"])
@given(seed=seeds, horizon=st.sampled_from([0, 1, 6]), precision=st.sampled_from([1e-13, 0.3]))
@settings(max_examples=70)
def test_any_prices_give_a_bound_however_roughly_the_agents_plan(sign, seed, horizon, precision):
    model, rng = any_model(seed), np.random.default_rng(seed)
    model = model if sign is None else model.with_rewards(model.rules.part(sign))
    market, best = market_for(model, horizon=horizon), optimal_value(model)
    for spread in (0.3, 1, 4):
        for first, stop in itertools.pairwise(market.shares.first_cover):
            market.shares.shares[first:stop] = rng.dirichlet(np.full(stop - first + 1, spread / 4), horizon + 1).T[1:]
        for group in market.tolls.groups:
            group.tolls[:] = spread * rng.random(group.tolls.shape)
        market.shares.publish()
        market.tolls.publish()
        assert market.bound(precision).bound >= best - 1e-12
        market.shares.find_best_chances(model.agents)


def test_two_who_slip_are_not_taken_to_arrive_together(write):
    """Each has arrived by step t with chance 1 - 0.5^t, so both have with its square."""
    agents = "".join(f'[[agents]]\nname = "{x}"\nstart = [{x}, 0]\nslip = 0.5\n' for x in (0, 2))
    rule = "[defaults.pair]\nvalue = 0.5\nregion = [[1, 0]]\n"
    model = make_model(write("t.toml", f'gamma = 0.6\nmap = "..."\n{rule}{agents}'))
    best = sum(0.6**t * (1 - 0.5**t) ** 2 for t in range(100))
    assert best <= searched(model, 300) <= 1.01 * best


def test_two_at_odd_corners_of_a_region_are_not_taken_to_meet(write):
    agents = "".join(f'[[agents]]\nname = "{x}"\nstart = [{x}, 0]\nsite_rewards = {{ s{x} = 5 }}\n' for x in (0, 2))
    rule = "[sites]\ns0 = [0, 0]\ns2 = [2, 0]\n[defaults.pair]\nvalue = 0.5\nrange = 1\n"
    model = make_model(write("t.toml", f'gamma = 0.5\nmap = "..."\n{rule}{agents}'))
    assert searched(model, 300) == pytest.approx(10 / (1 - 0.5), abs=0.01)


def test_tolls_find_what_a_crowded_site_is_worth(write):
    """k agents on the site earn k - 0.3 k (k - 1) a step, from the second step on."""
    agents = "".join(f'[[agents]]\nname = "{k}"\nstart = [0, 0]\nsite_rewards = {{ a = 1 }}\n' for k in range(12))
    rule = '[defaults.pair]\nvalue = -0.3\nregion = ["a"]\n'
    model = make_model(write("t.toml", f'gamma = 0.9\nmap = ".."\n[sites]\na = [1, 0]\n{rule}{agents}'))
    best = max(k - 0.3 * k * (k - 1) for k in range(13)) * 0.9 / (1 - 0.9)
    assert best <= rp.upper_bound(model) <= 1.03 * best


def test_a_time_limit_only_loosens_the_bound():
    model = make_model(EXAMPLES / "depot.toml")
    bounds = [rp.upper_bound(model, time_limit=limit) for limit in (0, 0.05, None)]
    value = rp.solve(model, 1, planner="best_response").value
    assert math.inf > bounds[0] >= bounds[1] >= bounds[2] >= value >= 0.96 * bounds[2]
    assert rp.upper_bound(model, thorough=False) >= bounds[2]


@pytest.mark.parametrize("seed", range(15))
def test_the_program_survives_wrong_duals(seed, monkeypatch):
    solve, rng = occupancy.maximize, np.random.default_rng(seed)

    def sloppy(*problem, **options):
        outcome = solve(*problem, **options)
        outcome.duals[:] += rng.normal(0, 1e-3, len(outcome.duals))
        return outcome

    monkeypatch.setattr(occupancy, "maximize", sloppy)
    model = random_model(seed)
    for flows in (False, True):
        assert occupancy.relax(model, pair_flows=flows, time_limit=np.inf).bound >= rp.optimum(model).value - 1e-9


@pytest.mark.parametrize("task", ["corridor", "grid_small", EXAMPLES / "clinic.toml"])
def test_the_program_and_the_prices_are_tight_on_built_in_tasks(task):
    model = make_model(task).restrict(range(3 if task == EXAMPLES / "clinic.toml" else 4))
    best = rp.optimum(model).value
    for bound in (by_program(model), searched(model, 100)):
        assert best - 1e-9 <= bound <= 1.3 * best


def test_a_program_too_large_for_the_simplex_method():
    model = make_model("grid_large", n_agents=2, width=6, height=6)
    assert 0 <= by_program(model) - rp.optimum(model).value + 1e-9 < 1e-5
