"""An environment of many instances, against environments of one."""

import copy
import itertools
import pickle

import gymnasium
import numpy as np
import pettingzoo
import pytest
import yaml
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test

import rcsd_envs
import rcsd_planners as rp
import rcsd_wrappers
from rcsd_envs import RcsdError, make_model
from rcsd_wrappers import CutRewardWrapper, SharedRewardWrapper, TeamObservationWrapper, pymarl_env, team_env
from samples import TASKS, random_model

TEAMS = [[0, 2], [1]]
CASES = [
    *(("errands", {"observation": kind, "record_regret": True}) for kind in ("one_hot", "coordinates", "ego")),
    ("errands", {"observation": "local", "view_radius": 2, "width": 4, "obstacles": (0, 0.4), "ranges": [0, 1]}),
    ("errands", {"solid": True, "head_on_penalty": 0.1}),
    ("crews", {"n_agents": 3, "record_regret": True}),
    ("orders", TASKS["orders"] | {"solid": True, "view_radius": 1}),
]


@pytest.mark.parametrize(("task", "options"), CASES)
def test_each_copy_runs_as_an_environment_of_its_instance_alone(task, options):
    batch = rcsd_envs.batched_env(task, 6, instance_seeds=range(3, 8), random_starts=0.5, teams=TEAMS, **options)
    seeds = batch.reset(seed=list(range(6)))[1]["instance_seed"].tolist()
    singles = [rcsd_envs.joint_env(task, instance_seed=seed, teams=TEAMS, per_agent=True, **options) for seed in seeds]
    assert len(set(seeds)) > 1
    for single, state, generator, model in zip(
        singles, batch.local_states, batch._own_generators, batch.models, strict=True
    ):
        single.reset(options={"state": state})
        single.np_random = copy.deepcopy(generator)
        assert model.fingerprint == single.model.fingerprint
    for actions in np.random.default_rng(0).integers(5, size=(25, 6, 3)):
        info = batch.step(actions)[4]
        seen, rewards, _, _, infos = zip(*map(type(singles[0]).step, singles, actions), strict=True)
        assert np.array_equal(batch.agent_observations(TEAMS), seen) and np.array_equal(info["agent_rewards"], rewards)
        for key in infos[0]:
            assert info[key] == pytest.approx(np.array([own[key] for own in infos]), abs=1e-12)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_spreads_its_copies_anew_at_each_reset(mode):
    options = {"instance_seeds": "0:8", "max_cycles": 1, "autoreset_mode": mode}
    batch = gymnasium.make_vec("rcsd/errands-v0", 20, **options)
    draws = [batch.reset(seed=0)[1]["instance_seed"]]
    for _ in range(4):
        draws.append(batch.step(batch.action_space.sample())[4]["instance_seed"])
        assert [model.fingerprint for model in batch.models[:2]] == [
            make_model("errands", seed).fingerprint for seed in draws[-1][:2]
        ]
    assert all(set(np.bincount(own)) == {2, 3} for own in draws) and len(np.unique(draws, axis=0)) > 2
    assert np.array_equal(batch.reset(seed=0)[1]["instance_seed"], draws[0])
    with pytest.raises(RcsdError, match="`models` has each copy's"):
        _ = batch.model


def test_the_model_is_always_the_episodes_own():
    env = pettingzoo.make("parallel", "rcsd/errands-v0", instance_seeds=range(4))
    wrapped = SharedRewardWrapper(TeamObservationWrapper(CutRewardWrapper(env, TEAMS), TEAMS))
    for own in (env.unwrapped, wrapped):
        with pytest.raises(RcsdError, match="no model until then"):
            _ = own.model
    drawn = set()
    for seed in range(40):
        drawn.add(instance := wrapped.reset(seed=seed)[1]["agent_1"]["instance_seed"])
        model = make_model("errands", instance)
        assert env.unwrapped.local_states == model.start and wrapped.model.fingerprint == model.cut(TEAMS).fingerprint
    assert drawn == {0, 1, 2, 3}
    assert wrapped.reset(options={"instance_seed": 2})[1]["agent_0"] == {"instance_seed": 2, "removed_reward": 0}
    assert pickle.loads(pickle.dumps(wrapped)).model.fingerprint == wrapped.model.fingerprint

    policy = rp.Policy.uniform(model)
    for use in (rp.observation_policy, lambda _, env: rp.rollout(env, policy), lambda _, env: team_env(env, [0])):
        with pytest.raises(RcsdError, match="a result is for one instance"):
            use(print, wrapped)


def test_the_libraries_own_checks_pass():
    options = yaml.safe_load("{instance_seeds: [1, 5, 9], random_starts: 0.5, max_cycles: 10}")
    check_env(gymnasium.make("rcsd/calls-v0", **options).unwrapped, skip_render_check=True)
    parallel_api_test(rcsd_envs.parallel_env("calls", **options), 30)
    api_test(rcsd_envs.aec_env("calls", **options), 30)
    env = gymnasium.make(rcsd_envs.joint_env("calls", n_agents=2, **options).spec)
    assert {env.reset(seed=seed)[1]["instance_seed"] for seed in range(12)} == {1, 5, 9} and env.action_space.shape == (
        2,
    )
    env = pymarl_env("calls", **options)
    assert env.step([0] * 4)[2]["instance_seed"] in (1, 5, 9)


def test_random_starts_serve_every_reset_but_no_rollout():
    env = gymnasium.make("rcsd/errands-v0", random_starts=0.3).unwrapped
    env.reset(seed=0)
    moved = [env.reset() and env.local_states != env.model.start for _ in range(400)]
    assert np.mean(moved) == pytest.approx(0.3, abs=0.07)
    plan = rp.solve(make_model("corridor"), 2)
    estimate = rp.rollout(rcsd_envs.parallel_env("corridor", random_starts=1), plan.policy, 2)
    assert estimate.value == pytest.approx(plan.value, abs=1e-4)


@pytest.mark.parametrize(
    ("task", "options", "cause"),
    [
        ("grid_large", {}, "different observation spaces; use observation='coordinates' or 'local'"),
        ("grid_large", {"observation": "ego"}, "different observation spaces"),
        (lambda instance_seed: random_model(instance_seed), {}, "instances 0 and 1 have different action spaces"),
        (lambda instance_seed: make_model("calls", gamma=0.9 - instance_seed / 10), {}, "different discounts"),
        ("calls", {"instance_seed": 2}, "not both"),
        ("calls", {"instance_seeds": []}, "at least one"),
        ("calls", {"instance_seeds": "all"}, "START:END"),
        ("calls", {"instance_seeds": range(10**6)}, "more than the limit"),
        ("calls", {"random_starts": 2}, "between 0 and 1"),
    ],
)
def test_what_cannot_go_together_is_refused(task, options, cause):
    with pytest.raises(RcsdError, match=cause):
        rcsd_envs.parallel_env(task, **{"instance_seeds": range(5)} | options)


def test_the_ways_out_work_and_one_instance_is_noticed():
    for kind in ("coordinates", "local"):
        env = rcsd_envs.parallel_env("grid_large", instance_seeds=range(5), observation=kind)
        for seed in range(5):
            seen = env.reset(options={"instance_seed": seed})[0]
            assert seen["agent_0"] in env.observation_space("agent_0") and env.state() in env.state_space
    with pytest.raises(RcsdError, match="7 is not among"):
        env.reset(options={"instance_seed": 7})
    with pytest.warns(UserWarning, match="same instance"):
        rcsd_envs.joint_env("recycling", instance_seeds=range(3))


@pytest.mark.trainers
def test_the_trainers_adapters():
    from stable_baselines3 import PPO
    from torchrl.envs.utils import check_env_specs

    options = {"instance_seeds": range(4), "observation": "ego", "max_cycles": 5}
    check_env_specs(rcsd_wrappers.torchrl_env("errands", 4, record_regret=True, **options))
    for pettingzoo_route in (False, True):
        task = rcsd_wrappers.benchmarl_task("errands", pettingzoo=pettingzoo_route, **options)
        steps = task.get_env_fun(8, False, 0, "cpu")().rollout(3)
        assert len(steps["next", "agent", "info", "instance_seed"].unique()) > 1

    env = rcsd_wrappers.sb3_vec_env("errands", 4, **options)
    env.reset()
    assert sorted(info["instance_seed"] for info in env.reset_infos) == sorted([0, 1, 2, 3] * 3)
    learner = PPO("MlpPolicy", env, n_steps=16).learn(200)
    with pytest.raises(RcsdError, match="a result is for one instance"):
        rp.trained_policy(learner)
    unseen = rcsd_envs.parallel_env("errands", instance_seed=9, observation="ego")
    policy = rp.trained_policy(learner, unseen)
    for state in itertools.product([0, 7, 20], repeat=3):
        seen = np.array(list(unseen.reset(options={"state": state})[0].values()))
        assert policy.act(state) == tuple(learner.predict(seen, deterministic=True)[0])


def test_a_same_step_reset_does_not_pair_a_new_instance_with_old_regrets():
    options = {"autoreset_mode": "SameStep", "instance_seeds": "0:3", "record_regret": True, "max_cycles": 1}
    env = rcsd_envs.batched_env("corridor", 3, **options)
    first = env.reset(seed=0)[1]["instance_seed"]
    info = env.step(np.zeros((3, 5), int))[4]
    assert not [key for key in info if "regret" in key]
    assert "episode_regret" in info["final_info"] and np.array_equal(info["final_info"]["instance_seed"], first)
