import functools
import subprocess
import sys

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo import test as official

import rcsd_envs
from rcsd_envs.registration import TASKS as REGISTRY
from samples import PUBLISHED, random_model
from samples import TASKS as GENERATED

TASKS = GENERATED | PUBLISHED | {"card": {"row": "signals", "level": 3}}

pytestmark = pytest.mark.filterwarnings("error")


def maker(kind, task, **options):
    return functools.partial(pettingzoo.make, kind, f"rcsd/{task}-v0", **TASKS[task], **options)


def test_every_built_in_task_is_covered():
    assert set(REGISTRY.names()) - set(REGISTRY.added_names()) == set(TASKS)


@pytest.mark.parametrize("task", TASKS)
def test_parallel(task):
    official.parallel_api_test(maker("parallel", task)(), num_cycles=120)
    official.parallel_seed_test(maker("parallel", task), num_cycles=50)


@pytest.mark.parametrize("task", TASKS)
def test_aec(task):
    official.api_test(maker("aec", task, max_cycles=20)(), num_cycles=50)
    official.seed_test(maker("aec", task), num_cycles=50)
    official.state_test(maker("aec", task)(), maker("parallel", task)())


@pytest.mark.parametrize("task", TASKS)
def test_gymnasium(task):
    check_env(gymnasium.make(f"rcsd/{task}-v0", **TASKS[task]).unwrapped)


def test_render_modes():
    official.render_test(maker("aec", "grid_small"))


@pytest.mark.parametrize("observation", ["one_hot", "coordinates", "ego"])
@pytest.mark.parametrize("task", TASKS)
def test_whole_episodes_stay_in_their_spaces_and_follow_the_seed(task, observation):
    envs = [maker("parallel", task, max_cycles=30, observation=observation)() for _ in range(2)]
    for env in envs:
        env.reset(seed=5)
    while envs[0].agents:
        actions = {agent: envs[0].action_space(agent).sample() for agent in envs[0].agents}
        one, two = (env.step(actions) for env in envs)
        np.testing.assert_equal(one, two)
        assert all(envs[0].observation_space(agent).contains(seen) for agent, seen in one[0].items())
        assert envs[0].state_space.contains(envs[0].state())


def test_a_users_model_conforms():
    official.parallel_api_test(rcsd_envs.parallel_env(random_model(1)), num_cycles=120)
    check_env(rcsd_envs.joint_env(random_model(1)), skip_render_check=True)


def test_a_hundred_agents_have_a_joint_action_space():
    assert gymnasium.make("rcsd/grid_large-v0", n_agents=100).action_space.shape == (100,)


def test_importing_registers_the_ids_and_loads_nothing_heavy():
    program = """
import sys, gymnasium, rcsd_envs, rcsd_planners.cli.main
assert not {"numba", "matplotlib", "highspy", "pandas", "pyarrow", "torch", "dask"} & set(sys.modules)
print(gymnasium.make("rcsd_envs:rcsd/corridor-v0", instance_seed=7).action_space)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "MultiDiscrete([3 3 3 3 3])\n"
