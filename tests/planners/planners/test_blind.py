import itertools

import numpy as np
import pytest

import rcsd_planners as rp
from flat_mdp import FlatMDP
from instances import signed_model
from rcsd_envs import FactoredMDP, make_model


@pytest.mark.parametrize("seed", range(4))
def test_it_finds_the_best_of_all_sequences(seed):
    whole = signed_model(seed, [3, 2], [2, 2], slip=True)
    pairs = {(0, 1): whole.pair_reward(0, 1), (1, 0): whole.pair_reward(1, 0)}
    kernels, rewards, positions = (
        [table(0), table(1)] for table in (whole.kernel, whole.local_reward, whole.positions)
    )
    model = FactoredMDP.from_arrays(kernels, rewards, pairs, positions=positions, start=whole.start, gamma=0.3)
    flat, best = FlatMDP(model), -np.inf
    tails = [flat.values(np.full(flat.size, action)) for action in range(4)]
    for values, sequence in itertools.product(tails, itertools.product(range(4), repeat=4)):
        for action in sequence:
            values = flat.action_values(values)[:, action]
        best = max(best, values[flat.start])
    plan = rp.solve(model, 2, planner="blind", effort=0.2)
    assert best - 2e-3 <= plan.value <= rp.upper_bound(model, capacity=1)


def test_it_sees_only_the_step():
    model = make_model("errands", n_agents=2)
    plan = rp.solve(model, 2, planner="blind", effort=0.05)
    states = np.random.default_rng(0).integers(model.n_states, size=(10, 2))
    by_step = [{plan.policy.act(state, step) for state in states} for step in range(200)]
    assert {len(actions) for actions in by_step} == {1} and len(set().union(*by_step)) > 1
    assert rp.solve(model, 1, planner="idle").value < plan.value < 0.6 * plan.optimal_value
    assert plan.regret_bound is None


def test_the_corridor_needs_no_observation():
    plan = rp.solve(make_model("corridor"), 1, planner="blind", effort=0.2)
    assert plan.value >= 0.999 * plan.optimal_value
