import copy
import pickle

import gymnasium
import numpy as np
import pytest
from scipy import stats

import rcsd_envs
from rcsd_envs import RcsdError
from samples import local_payments, pair_payments, random_model, random_teams


def by_agent(actions):
    return {f"agent_{i}": action for i, action in enumerate(actions)}


@pytest.mark.parametrize("seed", range(6))
def test_rewards_are_for_the_state_before_the_move(seed):
    model, rng = random_model(seed), np.random.default_rng(seed)
    parallel, joint = rcsd_envs.parallel_env(model), rcsd_envs.joint_env(model)
    parallel.reset(seed=seed), joint.reset(seed=seed)
    for _ in range(20):
        state, actions = parallel.local_states, rng.integers(model.n_actions)
        expected = local_payments(model, state, actions) + pair_payments(model, state, actions).sum(axis=1)
        assert list(parallel.step(by_agent(actions))[1].values()) == pytest.approx(expected)
        assert joint.step(actions)[1] == pytest.approx(expected.sum())
        assert joint.local_states == parallel.local_states


@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_the_batch_samples_the_product_kernel_and_applies_a_cut(seed):
    model, rng, copies = random_model(seed), np.random.default_rng(seed), 20_000
    teams = random_teams(model.n_agents, seed)
    together = np.array(
        [[any({i, j} <= {*t} for t in teams) for j in range(model.n_agents)] for i in range(model.n_agents)]
    )
    batch = rcsd_envs.batched_env(model, copies, teams=teams)
    for trial in range(5):
        state, actions = rng.integers(model.n_states), rng.integers(model.n_actions)
        batch.reset(seed=trial, options={"state": state})
        _, rewards, _, _, info = batch.step(np.tile(actions, (copies, 1)))
        pairs = pair_payments(model, state, actions)
        assert np.allclose(
            info["agent_rewards"], local_payments(model, state, actions) + (pairs * together).sum(axis=1)
        )
        assert np.allclose(info["removed_reward"], (pairs * ~together).sum(axis=1))
        assert np.allclose(rewards, info["agent_rewards"].sum(axis=1))
        chances = np.ones(1)
        for i in range(model.n_agents):
            chances = np.kron(chances, model.kernel(i).toarray()[state[i] * model.n_actions[i] + actions[i]])
        counts = np.bincount(np.ravel_multi_index(batch.local_states.T, model.n_states), minlength=len(chances))
        low, high = stats.binom.interval(1 - 1e-7, copies, np.minimum(chances, 1))
        assert ((low <= counts) & (counts <= high)).all()


def test_observations_show_the_joint_state_and_who_looks():
    env = rcsd_envs.parallel_env("corridor")
    seen = env.reset(options={"state": (6, 0, 0, 2, 3)})[0]["agent_3"]
    assert seen.dtype == np.float32
    assert np.flatnonzero(seen).tolist() == [6, 7, 14, 23, 31, 38]
    assert np.array_equal(env.state(), seen[:35])
    scaled = rcsd_envs.parallel_env("corridor", observation="coordinates").reset()[0]["agent_0"]
    assert scaled == pytest.approx([0.05, 0.2, 0.5, 0.8, 0.95, 1, 0, 0, 0, 0])


def test_the_reset_seed_changes_the_noise_only():
    env, ends = rcsd_envs.parallel_env("grid_large"), set()
    for seed in range(5):
        env.reset(seed=seed)
        assert env.local_states == env.model.start
        for action in (1, 3, 2, 4):
            env.step(dict.fromkeys(env.agents, action))
        ends.add(env.local_states)
    assert len(ends) > 1


def test_episodes_truncate_and_never_terminate():
    env = rcsd_envs.parallel_env("corridor", max_cycles=3)
    env.reset()
    steps = [env.step(by_agent([np.int8(1), np.array(1), 1, 1, 1])) for _ in range(3)]
    assert [(any(step[2].values()), all(step[3].values())) for step in steps] == [(0, 0), (0, 0), (0, 1)]
    assert env.agents == []
    with pytest.raises(RcsdError, match="reset"):
        env.step(by_agent([1] * 5))


@pytest.mark.parametrize("actions", [[0, 0, 0, 5], [0, 0, 0, -1], [0, 0, 0, 1.5], [0, 0, 0], [0] * 5, [0, 0, 0, None]])
def test_a_bad_step_raises_and_changes_nothing(actions):
    for make, form in ((rcsd_envs.parallel_env, by_agent), (rcsd_envs.joint_env, np.array)):
        env, twin = make("grid_small"), make("grid_small")
        env.reset(seed=1), twin.reset(seed=1)
        with pytest.raises(RcsdError):
            env.step(form(actions))
        with pytest.raises(RcsdError, match="no state 8"):
            env.reset(seed=2, options={"state": (0, 0, 0, 8)})
        for action in (1, 2, 3, 4) * 3:
            np.testing.assert_equal(env.step(form([action] * 4)), twin.step(form([action] * 4)))


def test_an_aec_agent_is_refused_on_its_own_turn():
    env = rcsd_envs.aec_env("corridor")
    env.reset()
    with pytest.raises(RcsdError, match="agent_0 has no action 3"):
        env.step(3)
    assert env.agent_selection == "agent_0"


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    ("make", "form"),
    [
        (lambda: rcsd_envs.parallel_env("grid_small"), lambda action: by_agent([action] * 4)),
        (lambda: rcsd_envs.aec_env("grid_small"), lambda action: action),
        (lambda: gymnasium.make("rcsd/grid_small-v0"), lambda action: np.full(4, action)),
        (lambda: gymnasium.make_vec("rcsd/grid_small-v0", 3), lambda action: np.full((3, 4), action)),
    ],
)
def test_a_copy_continues_identically(make, form, clone):
    env = make()
    env.reset(seed=3)
    for action in (1, 2, 3, 4, 1):
        env.step(form(action))
    twin = clone(env)
    for action in (2, 4, 3, 1, 4) * 6:
        np.testing.assert_equal(env.step(form(action)), twin.step(form(action)))
        assert np.array_equal(env.unwrapped.state(), twin.unwrapped.state())


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_autoreset_matches_gymnasiums_own_loop(mode):
    native = gymnasium.make_vec("rcsd/corridor-v0", 3, max_cycles=4, autoreset_mode=mode)
    looped = gymnasium.make_vec("rcsd/corridor-v0", 3, "sync", {"autoreset_mode": mode}, max_cycles=4)
    assert not isinstance(native, gymnasium.vector.SyncVectorEnv)
    np.testing.assert_equal(native.reset(seed=0)[0], looped.reset(seed=0)[0])
    for actions in np.random.default_rng(0).integers(3, size=(14, 3, 5)):
        ours, theirs = native.step(actions), looped.step(actions)
        np.testing.assert_equal(ours[:4], theirs[:4])
        assert ("final_obs" in ours[4]) == ("final_obs" in theirs[4])
        if "final_obs" in ours[4]:
            np.testing.assert_equal(list(ours[4]["final_obs"]), list(theirs[4]["final_obs"]))


def test_without_autoreset_a_finished_batch_refuses_to_step():
    batch = rcsd_envs.batched_env("corridor", 2, max_cycles=1, autoreset_mode="Disabled")
    batch.reset()
    batch.step(np.ones((2, 5), dtype=int))
    with pytest.raises(RcsdError, match="reset"):
        batch.step(np.ones((2, 5), dtype=int))


def test_the_batchs_agent_observations_are_the_parallel_envs():
    batch = rcsd_envs.batched_env("grid_small", 2)
    batch.reset()
    expected = list(rcsd_envs.parallel_env("grid_small").reset()[0].values())
    assert np.array_equal(batch.agent_observations(), [expected] * 2)


def length(env):
    env.reset(seed=0)
    return next(step for step in range(1, 999) if np.all(env.step(env.action_space.sample())[3]))


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({}, 100),
        ({"max_cycles": 170}, 170),
        ({"max_episode_steps": 7}, 7),
        ({"max_cycles": None, "max_episode_steps": 150}, 150),
    ],
)
def test_gymnasiums_own_limit_and_the_wrapper_that_reads_it(options, steps):
    env = gymnasium.wrappers.TimeAwareObservation(gymnasium.make("rcsd/corridor-v0", **options))
    assert length(env) == env.max_timesteps == length(gymnasium.make_vec("rcsd/corridor-v0", 2, **options)) == steps


def test_a_list_of_seeds_gives_each_copy_its_own_trajectory():
    native, looped = (gymnasium.make_vec("rcsd/grid_small-v0", 3, mode, max_cycles=9) for mode in (None, "sync"))
    native.reset(seed=[5, 1, 5]), looped.reset(seed=[5, 1, 5])
    for actions in np.random.default_rng(0).integers(5, size=(25, 3, 4)):
        np.testing.assert_equal(native.step(actions)[:4], looped.step(actions)[:4])


def test_a_misspelt_reset_option():
    with pytest.warns(UserWarning, match="'states' has no effect"):
        rcsd_envs.parallel_env("recycling").reset(options={"states": (1, 1)})
