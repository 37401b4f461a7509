import itertools
import math

import numpy as np
import pytest

import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_envs import RcsdError, make_model
from rcsd_planners.planners import assignment
from samples import random_model


@pytest.mark.parametrize("seed", range(20))
def test_the_mip_matches_enumeration(seed):
    rng = np.random.default_rng(seed)
    ends = np.cumsum([0, *rng.integers(1, 5, 6)])
    spans = [slice(low, high) for low, high in itertools.pairwise(ends)]
    upper = np.triu(rng.normal(size=(ends[-1],) * 2) * (rng.random((ends[-1],) * 2) < rng.random()))
    utility = upper + np.triu(upper, 1).T
    best = max(upper[np.ix_(c, c)].sum() for c in itertools.product(*(range(s.start, s.stop) for s in spans)))
    for solve in (assignment.by_mip, assignment.by_enumeration):
        result = solve(utility, spans)
        assert result.value == pytest.approx(best, abs=1e-9)
        assert result.gap < 1e-8
    assert assignment.by_ascent(utility, spans).value <= best + 1e-12


@pytest.mark.parametrize("seed", range(12))
def test_a_users_library_against_brute_force(seed):
    model, rng = random_model(seed), np.random.default_rng(seed)
    library = [
        rng.integers(actions, size=(3, states)) for states, actions in zip(model.n_states, model.n_actions, strict=True)
    ]
    solution = rp.solve(model.with_controllers(library), 2, planner="waypoint")

    def best(flat):
        choices = (np.ravel_multi_index(np.ix_(*own), model.n_actions).ravel() for own in itertools.product(*library))
        return max(flat.values(actions)[flat.start] for actions in choices)

    assert solution.regret_against == "library"
    assert solution.optimal_value == pytest.approx(best(FlatMDP(model)), abs=1e-9)
    assert solution.cut_value == pytest.approx(best(FlatMDP(model.cut(solution.teams))), abs=1e-9)
    assert solution.regret <= solution.regret_bound == 2 * solution.certificate + solution.planning_error


def test_a_fast_agent_stops_on_the_nearest_cell_that_it_can_reach(write):
    task = 'map = "......."\ngamma = 0.5\n[sites]\ns = [{}, 0]\n'
    task += '[[agents]]\nname = "a"\nstart = [0, 0]\nspeed = 2\nsite_rewards = {{ s = 1 }}'
    assert rp.solve(make_model(write("t.toml", task.format(4))), 1, planner="waypoint").value == pytest.approx(0.5)
    policy = rp.solve(make_model(write("t.toml", task.format(3))), 1, planner="waypoint").policy
    assert [policy.act([cell]) for cell in (0, 2)] == [(4,), (0,)]


def test_a_model_without_a_library_says_so():
    with pytest.raises(RcsdError, match="no controller library"):
        rp.solve(make_model("corridor"), 2, planner="waypoint")


@pytest.mark.parametrize("seed", range(40))
def test_the_gap_covers_the_shortfall_for_any_spread_of_magnitudes(seed):
    rng, spans = np.random.default_rng(seed), [slice(k, k + 3) for k in range(0, 18, 3)]
    upper = np.triu(rng.random((18, 18)) * (10 ** rng.uniform(-6, 12, (18, 18)) if seed % 4 == 0 else 1))
    if seed % 4:
        upper[rng.integers(9, size=seed % 4), rng.integers(9, 18, size=seed % 4)] = -1e10 if seed % 8 < 6 else 1e12
    utility = upper + np.triu(upper, 1).T

    def worth(choices):
        chosen = np.arange(0, 18, 3) + choices
        return math.fsum(upper[np.ix_(chosen, chosen)].ravel())

    best = max(map(worth, itertools.product(range(3), repeat=6)))
    for solve in (assignment.by_mip, assignment.by_enumeration):
        result = solve(utility, spans)
        assert best - worth(result.choices) <= result.gap
        assert best - worth(result.choices) <= 1e-9 * best


def test_the_ascent_ends_where_no_agent_gains_and_usually_at_the_best():
    spans, found = [slice(4 * k, 4 * k + 4) for k in range(7)], 0
    for seed in range(10):
        utility = np.random.default_rng(seed).normal(size=(28, 28))
        utility += utility.T
        ours, best = assignment.by_ascent(utility, spans), assignment.by_enumeration(utility, spans)
        chosen = np.arange(0, 28, 4) + ours.choices
        for agent, span in enumerate(spans):
            gains = utility.diagonal()[span] + utility[span, np.delete(chosen, agent)].sum(axis=1)
            assert gains.argmax() == ours.choices[agent]
        assert ours.value <= best.value + 1e-9
        found += ours.choices == best.choices
    assert found > 5
