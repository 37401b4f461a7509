"""The regret that environments record, against the flat solver."""

import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest

import rcsd_envs
import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_envs import RcsdError, TooLargeError, make_model
from rcsd_wrappers import CutRewardWrapper
from samples import any_model, random_teams


@pytest.mark.parametrize("copies", [1, 40])
@pytest.mark.parametrize("seed", range(12))
def test_each_step_loses_what_the_flat_solver_says(seed, copies):
    model = any_model(seed)
    flat, teams = FlatMDP(model), random_teams(model.n_agents, seed)
    best = flat.optimal_values()
    lost = best[:, None] - flat.action_values(best)
    recording, plain = (rcsd_envs.batched_env(model, copies, teams=teams, record_regret=on) for on in (True, False))
    for env in (recording, plain):
        env.reset(seed=seed)
    rng, total = np.random.default_rng(seed), 0
    for t in range(6):
        states, actions = recording.local_states, rng.integers(model.n_actions, size=(copies, model.n_agents))
        seen, rewards, *_, info = recording.step(actions)
        expected = lost[
            np.ravel_multi_index(states.T, model.n_states), np.ravel_multi_index(actions.T, model.n_actions)
        ]
        total += model.gamma**t * expected
        assert np.array([info["regret"], info["episode_regret"]]) == pytest.approx(
            np.array([expected, total]), abs=1e-8
        )
        assert all(map(np.array_equal, (seen, rewards), plain.step(actions)))


def test_the_mean_sum_is_the_policys_regret():
    plan = rp.solve(make_model("recycling"), 1)
    env = rcsd_envs.batched_env(plan.model, 4000, record_regret=True, max_cycles=150)
    table = np.array([plan.policy.act(state) for state in np.ndindex(2, 2)]).reshape(2, 2, 2)
    env.reset(seed=0)
    for _ in range(150):
        sums = env.step(table[tuple(env.local_states.T)])[4]["episode_regret"]
    assert abs(sums.mean() - plan.regret) <= 4 * sums.std() / 4000**0.5 + 1e-4 < 0.1 * plan.regret


def test_every_interface_reports_the_same_plain_numbers():
    actions = [0, 2, 1, 0, 2]
    joint = gymnasium.make("rcsd/corridor-v0", record_regret=True, per_agent=True, max_episode_steps=2)
    parallel = CutRewardWrapper(rcsd_envs.parallel_env("corridor", record_regret=True), [[0, 1], [2, 3, 4]])
    aec = rcsd_envs.aec_env("corridor", record_regret=True)
    for env in (joint, parallel, aec):
        env.reset()
    for _ in range(2):
        *_, truncated, info = joint.step(actions)
        parallel = pickle.loads(pickle.dumps(parallel))
        infos = parallel.step(dict(zip(parallel.agents, actions, strict=True)))[4]
        for action in actions:
            aec.step(action)
    assert truncated and info["episode_regret"] > info["regret"] > 0
    for own in (info, infos["agent_3"], aec.infos["agent_0"]):
        assert type(own["regret"]) is type(own["episode_regret"]) is float
        assert [own["regret"], own["episode_regret"]] == pytest.approx([info["regret"], info["episode_regret"]])
    assert parallel.reset()[1]["agent_0"]["episode_regret"] == 0


def test_it_needs_no_import_but_gymnasiums():
    program = """
import sys, gymnasium
gymnasium.make("rcsd_envs:rcsd/recycling-v0").reset()
assert "rcsd_planners" not in sys.modules
env = gymnasium.make("rcsd_envs:rcsd/recycling-v0", record_regret=True)
env.reset()
assert env.step([0, 0])[4]["regret"] > 0
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_what_has_no_known_optimum_is_refused_with_the_way_out():
    with pytest.raises(TooLargeError, match=r"record_regret needs the centralized optimum.*fewer agents"):
        rcsd_envs.parallel_env("grid_large", record_regret=True)
    with pytest.raises(RcsdError, match="leave solid off"):
        rcsd_envs.parallel_env("errands", record_regret=True, solid=True)
