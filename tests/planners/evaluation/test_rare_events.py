"""Intervals hold however rare an event is, from one that every run meets to one that none does."""

import numpy as np
import pytest

import rcsd_envs
import rcsd_planners as rp
from flat_mdp import FlatMDP

RARITIES = [3e-2, 3e-3, 1e-3, 1e-4, 1e-9]
RUNS = 30


def require_coverage(estimate, exact, widest):
    """Intervals that hold 95% of the time miss five of thirty once in sixty tests."""
    estimates = [estimate(seed) for seed in range(RUNS)]
    assert sum(not own.low <= exact <= own.high for own in estimates) < 5
    assert np.median([own.high - own.low for own in estimates]) < widest


def machine(chance, later_reward, lasts):
    """It earns 1 for working, and may fall into a second state, which it leaves again with the chance 1 - `lasts`."""
    kernel = np.array([[[1 - chance, chance], [1 - 0.7 * chance, 0.7 * chance]], [[1 - lasts, lasts]] * 2])
    rewards = [[0, 1.0], [later_reward, later_reward - 2]]
    return rcsd_envs.FactoredMDP.from_arrays([kernel], [rewards], positions=[[0, 0]], start=(0,), gamma=0.7)


@pytest.mark.slow
@pytest.mark.parametrize("chance", RARITIES)
@pytest.mark.parametrize(("later_reward", "lasts"), [(-4, 0), (-4, 1), (6, 1)], ids=["hitch", "trap", "jackpot"])
@pytest.mark.parametrize("working", [0.5, 1])
def test_a_rare_move(chance, later_reward, lasts, working):
    model, chances = machine(chance, later_reward, lasts), np.array([1 - working, working])
    exact = FlatMDP(model).values(np.tile(chances, (2, 1)))[0]
    actor = rp.Recurrent(lambda seen, memory: (np.tile(chances, (len(seen), 1, 1)), None))
    require_coverage(lambda seed: rp.rollout(model, actor, 200, seed=seed), exact, widest=1.5)


@pytest.mark.slow
@pytest.mark.parametrize("chance", [1e-2, 1e-3, 1e-7])
def test_a_rare_trap_without_the_control_variate(chance):
    model = machine(chance, -4, 1)
    policy, env = rp.Policy.from_actions(model, [[1], [1]]), rcsd_envs.parallel_env(model, max_cycles=25)
    exact = FlatMDP(model).values(np.array([1, 1]))[0]
    require_coverage(lambda seed: rp.rollout(env, policy, 25, seed=seed), exact, widest=6)


@pytest.mark.slow
@pytest.mark.parametrize("chance", RARITIES)
@pytest.mark.parametrize("samples_itself", [False, True])
def test_rare_mistakes(chance, samples_itself):
    model = rcsd_envs.make_model("recycling")
    best, rng = rp.optimum(model).policy, np.random.default_rng(0)
    table = np.array([best.act(state) for state in np.ndindex(model.n_states)])
    chances = (1 - chance) * np.eye(3)[table] + chance / 3
    flat = FlatMDP(model)
    exact = flat.values(np.array([np.kron(*own) for own in chances]))[flat.start]

    def step(seen, memory):
        state = 2 * seen[:, 0, :2].argmax(axis=1) + seen[:, 0, 2:4].argmax(axis=1)
        drawn = np.where(rng.random((len(seen), 2)) < chance, rng.integers(3, size=(len(seen), 2)), table[state])
        return drawn if samples_itself else chances[state], None

    require_coverage(lambda seed: rp.rollout(model, rp.Recurrent(step), 100, seed=seed), exact, widest=1.2)
