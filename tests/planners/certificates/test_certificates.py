import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_envs import FactoredMDP, make_model
from samples import random_model, random_teams

seeds = st.integers(0, 10**6)


def standing(positions, speeds, reach):
    return FactoredMDP.from_arrays(
        [np.ones((1, 1, 1))] * 2,
        [np.zeros((1, 1))] * 2,
        positions=[[x] for x in positions],
        start=(0, 0),
        gamma=0.5,
        speeds=speeds,
        ranges=reach,
        envelopes=[[0, 1], [2, 0]],
    )


@pytest.mark.parametrize(
    ("positions", "speeds", "reach", "time"),
    [
        ((0, 5), (1, 1), 0, 3),
        ((0, 5), (1, 1), 1, 2),
        ((0, 5), (0, 1), 0, 5),
        ((0, 5), (0, 0), 5, 0),
        ((0, 5), (0, 0), 4, np.inf),
        ((0, 0.1 + 0.2), (0.1, 0), 0, 3),
        ((0, 0.1 + 0.2), (0, 0), 0.3, 0),
        ((1e9, 1e9 + 0.1 + 0.2), (0.1, 0), 0, 3),
    ],
)
def test_contact_times_and_affinities(positions, speeds, reach, time):
    model = standing(positions, speeds, reach)
    assert rp.contact_times(model)[0, 1] == time
    assert rp.affinity(model).tolist() == [[0, 6 * 0.5**time], [6 * 0.5**time, 0]]
    assert (rp.certificate(model, [(0,), (1,)]), rp.certificate(model, [(0, 1)])) == (6 * 0.5**time, 0)


@given(seeds)
def test_no_pair_is_paid_before_its_contact_time(seed):
    model = random_model(seed)
    times = rp.contact_times(model)
    for i, j in itertools.permutations(range(model.n_agents), 2):
        reached = {k: np.arange(model.n_states[k]) == model.start[k] for k in (i, j)}
        for _ in range(int(min(times[i, j], 8))):
            rows = {k: reached[k].repeat(model.n_actions[k]) for k in (i, j)}
            assert not model.pair_reward(i, j).toarray()[np.ix_(rows[i], rows[j])].any()
            reached = {k: rows[k] @ model.kernel(k) > 0 for k in (i, j)}


@given(seeds)
def test_both_of_the_papers_bounds_and_the_pair_optimal_one(seed):
    model = random_model(seed)
    teams = random_teams(model.n_agents, seed)
    solution = rp.solve(model, teams=teams, certificate="pair_optimal")
    whole, cut = FlatMDP(model), FlatMDP(model.cut(teams))
    most, least = (whole.optimal_values(sign * (whole.reward - cut.reward))[whole.start] for sign in (1, -1))
    assert max(most, least) <= solution.certificate + 1e-9  # so for every policy
    assert most + least - 1e-9 <= solution.pair_optimal_bound <= 2 * solution.certificate + 1e-12
    regret = (whole.optimal_values() - whole.values(whole.actions_of(solution.policy)))[whole.start]
    assert solution.regret == pytest.approx(regret, abs=2e-9)
    assert regret <= solution.regret_bound + 1e-12
    if model.n_agents == 2 and len(teams) == 2:
        assert solution.pair_optimal_bound == pytest.approx(most + least, abs=1e-8)


def test_the_pair_optimal_bound_knows_of_walls(write):
    agents = "".join(f'[[agents]]\nname = "{x}"\nstart = [{x}, 0]\n' for x in (0, 2))
    model = make_model(write("t.toml", f'map = ".#."\n[defaults.pair]\nrange = 1\nvalue = 1\n{agents}'))
    assert rp.pair_optimal_bound(model, [(0,), (1,)]) < 1e-8 < 1 < rp.certificate(model, [(0,), (1,)])
