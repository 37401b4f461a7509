import multiprocessing
import subprocess
import sys

import numpy as np
import pytest

import rcsd_envs
from rcsd_envs import RcsdError
from rcsd_wrappers import pymarl_env
from samples import random_model


@pytest.mark.parametrize("teams", [None, [[0, 3], [1, 2]]])
def test_it_steps_as_the_joint_environment_does(teams):
    options = {"max_cycles": 6, "record_regret": True, "teams": teams, "n_agents": 4}
    env, joint = pymarl_env(task="crews", seed=1, **options), rcsd_envs.joint_env("crews", per_agent=True, **options)
    joint.reset(seed=1)
    for episode in np.random.default_rng(0).integers(5, size=(2, 6, 4)):
        seen, state = env.reset()
        assert np.array_equal(seen, joint.reset()[0]) and len(state) == env.get_env_info()["state_shape"]
        for step, actions in enumerate(episode, 1):
            seen, rewards, _, _, expected = joint.step(actions)
            reward, is_over, info = env.step(actions[:, None])
            assert (reward, is_over) == (pytest.approx(sum(rewards)), step == env.episode_limit)
            assert info == pytest.approx({key: expected[key] for key in info}) and "episode_regret" in info
            assert info.get("episode_limit", False) == is_over
            assert np.array_equal(env.get_obs(), seen) and np.array_equal(env.get_state(), joint.state())
    assert env.get_env_info() == {"state_shape": 48, "obs_shape": 52, "n_actions": 5, "n_agents": 4, "episode_limit": 6}


def test_agents_with_fewer_actions_have_the_others_masked():
    model = next(model for model in map(random_model, range(9)) if len(set(model.n_actions)) > 1)
    available = np.array(pymarl_env(model).get_avail_actions())
    assert available.shape[1] == max(model.n_actions) and tuple(available.sum(axis=1)) == model.n_actions


def test_a_forks_map_name_is_a_label_or_the_task():
    assert pymarl_env(task="calls", map_name="trial").n_agents == 4
    assert pymarl_env(map_name="crews").n_agents == 16
    for options, cause in (({}, "give a task"), ({"task": "calls", "max_cycles": None}, "episodes that end")):
        with pytest.raises(RcsdError, match=cause):
            pymarl_env(**options)


def test_workers_with_one_seed_have_their_own_luck():
    context = multiprocessing.get_context("fork")
    results = context.SimpleQueue()

    def first_state():
        results.put(tuple(pymarl_env("crews", seed=1, random_starts=1).reset()[1]))

    first_state()
    first_state()
    for worker in [context.Process(target=first_state) for _ in range(2)]:
        worker.start()
        worker.join()
    assert len({results.get() for _ in range(4)}) == 3


def test_it_loads_no_trainer():
    program = "import sys, rcsd_wrappers; rcsd_wrappers.pymarl_env('calls'); assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_rewards_are_joined_as_epymarl_asks():
    def rewards(**options):
        env = pymarl_env("crews", seed=1, n_agents=4, **options)
        return np.array([env.step(actions)[0] for actions in np.random.default_rng(0).integers(5, size=(30, 4))])

    each = rewards(common_reward=False, reward_scalarisation="sum")
    assert each.shape == (30, 4) and each.any()
    assert rewards(common_reward=True, reward_scalarisation="sum") == pytest.approx(each.sum(axis=1))
    assert rewards(common_reward=True, reward_scalarisation="mean") == pytest.approx(each.mean(axis=1))
    with pytest.raises(RcsdError, match="unknown reward_scalarisation 'max'"):
        rewards(reward_scalarisation="max")


def test_reading_the_seed_leaves_the_episode_alone():
    env = pymarl_env("calls", seed=4, max_cycles=2)
    env.step([0] * 4)
    assert env.seed() == 4 and env.step([0] * 4)[1]


def test_a_range_that_yaml_read_as_a_number_is_named():
    with pytest.warns(UserWarning, match="instance_seeds=93 is one instance alone.*quote it in YAML"):
        pymarl_env("errands", instance_seeds=93)
