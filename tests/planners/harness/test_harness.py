import numpy as np
import pytest

import rcsd_planners as rp
from rcsd_envs import Fleet, RcsdError, make_model
from samples import EXAMPLES


def test_the_capacity_rule():
    model = make_model("corridor")
    options = rp.capacity_options(model, 45)
    least = [min(rp.certificate(model, teams) for teams in rp.partitions(5, size)) for size in range(1, 6)]
    assert [option.certificate for option in options] == pytest.approx(least)
    assert [option.chosen for option in options] == [False, False, True, False, False]
    assert [(o.links, o.team_states, o.team_actions) for o in options[1:3]] == [(4, 49, 9), (8, 343, 27)]
    assert all(rp.solve(model, o.capacity).planning_error <= o.planning_error <= 5e-9 for o in options)
    tighter = rp.capacity_options(model, 45, certificate="pair_optimal")
    assert tighter[0].chosen
    assert all(ours.regret_bound <= paper.regret_bound for ours, paper in zip(tighter, options, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("planner", ["vi", "waypoint", "best_response"])
@pytest.mark.parametrize("selector", ["rcsd", "search", "pair_optimal"])
def test_edge_cases_just_work(write, selector, planner):
    agents = "".join(f'[[agents]]\nname = "{x}"\nstart = [{x}, 0]\nsite_rewards = {{ s = 1 }}\n' for x in (0, 1, 3))
    unpaired = make_model(write("a.toml", f'map = "..#."\ngamma = 0.5\n[sites]\ns = [0, 0]\n{agents}'))
    solution = rp.solve(unpaired, 2, selector, planner)
    assert (solution.certificate, solution.regret, solution.value) == (0, 0, pytest.approx(2 + 1 + 0))
    for model, capacity in ((make_model("grid_small", n_agents=1), 1), (make_model("grid_small", n_agents=3), 99)):
        assert rp.solve(model, capacity, selector, planner).regret == pytest.approx(0, abs=1e-4)
    disconnected = make_model("map", map_file=write("m.map", "..#..\n..#..\n"), n_agents=3)
    for model in (disconnected, make_model("grid_small", n_agents=3, gamma=0.999)):
        solution = rp.solve(model, 2, selector, planner)
        assert 0 <= solution.regret <= solution.regret_bound + solution.error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"capacity": 0}, "capacity"),
        ({"capacity": 1.5}, "capacity"),
        ({}, "give a capacity"),
        ({"teams": [(0, 1), (1, 2, 3, 4)]}, "overlap"),
        ({"teams": [(0, 1)]}, "omit"),
        ({"teams": [(0, 1), (2, 3, 4)], "capacity": 2}, "above the capacity"),
        ({"capacity": 2, "selector": "distanse"}, "did you mean 'distance'"),
        ({"capacity": 2, "time_limit": np.nan}, "time_limit"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(RcsdError, match=message):
        rp.solve(make_model("corridor"), **arguments)


@pytest.mark.parametrize(("metric", "delay"), [("euclidean", 6), ("manhattan", 9), ("chebyshev", 6)])
def test_a_fleets_certificate_in_closed_form(write, metric, delay):
    fleet = write("f.csv", "name,x,y,z,speed\na,0,0,0,1\nb,3,4,12,1\n")
    result = rp.partition_fleet(fleet, 1, range=1, envelope=2, gamma=0.9, metric=metric)
    assert (result.teams, result.certificate) == ((("a",), ("b",)), pytest.approx(20 * 0.9**delay))


def test_a_pair_table_overrides_single_pairs(write):
    fleet, options = Fleet("abc", [[0, 0], [1, 0], [9, 0]], [0, 0, 0]), {"range": 1, "envelope": 2, "gamma": 0.5}
    assert rp.partition_fleet(fleet, 2, **options).teams == (("a", "b"), ("c",))
    result = rp.partition_fleet(fleet, 2, pairs=write("p.csv", "a,b,range,envelope\nc,a,9,5\n"), **options)
    assert (result.teams, result.certificate, result.optimal) == ((("a", "c"), ("b",)), 4, True)
    for rows, message in (("a,d,1,1", "line 2: unknown agent 'd'"), ("a,b,1,1\nb,a,1,1", "line 3: duplicate pair")):
        with pytest.raises(RcsdError, match=message):
            rp.partition_fleet(fleet, 2, pairs=write("p.csv", f"a,b,range,envelope\n{rows}"), **options)


@pytest.mark.slow
def test_two_thousand_rows_say_that_they_are_not_proved_optimal():
    rng = np.random.default_rng(0)
    fleet = Fleet([f"r{i}" for i in range(2000)], rng.uniform(0, 100, (2000, 2)), rng.uniform(0.5, 1.5, 2000))
    result = rp.partition_fleet(fleet, 4, range=1, envelope=2, gamma=0.9)
    assert sorted(name for team in result.teams for name in team) == sorted(fleet.names)
    assert not result.optimal
    assert 0.99 * result.certificate < result.lower_bound < result.certificate


def test_fleet_numbers_are_checked():
    with pytest.raises(RcsdError, match="not negative"):
        Fleet("a", [[0, 0]], [-1])
    for name, value in (("range", -1), ("envelope", np.nan), ("gamma", 1)):
        with pytest.raises(RcsdError, match=name):
            rp.partition_fleet(EXAMPLES / "fleet.csv", 2, **{"range": 1, "envelope": 1, "gamma": 0.9, name: value})
