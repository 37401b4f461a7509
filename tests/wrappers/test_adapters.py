import inspect

import numpy as np
import pytest

import rcsd_envs
import rcsd_wrappers
from rcsd_wrappers import CutRewardWrapper, SharedRewardWrapper, TeamObservationWrapper
from rcsd_wrappers.team_batch import TeamBatch
from samples import CORRIDOR_TEAMS as TEAMS

ACTIONS = np.random.default_rng(0).integers(3, size=(12, 5))


def through_the_wrappers(reward="cut", **options):
    """The corridor's moves are deterministic, so these observations and rewards hold for any seed."""
    env = rcsd_envs.parallel_env("corridor", **options)
    env = TeamObservationWrapper(CutRewardWrapper(env, TEAMS) if reward == "cut" else env, TEAMS)
    env = SharedRewardWrapper(env, TEAMS if reward == "cut" else None, mean=True)
    env.reset(seed=0)
    steps = [env.step(dict(zip(env.agents, own, strict=True))) for own in ACTIONS]
    return [(np.array(list(seen.values())), list(earned.values())) for seen, earned, *_ in steps]


@pytest.mark.parametrize("reward", ["cut", "true"])
@pytest.mark.parametrize("observation", ["one_hot", "local"])
def test_the_batch_gives_what_the_wrappers_do(reward, observation):
    batch = TeamBatch("corridor", 2, TEAMS, reward, observation=observation)
    batch.reset(0)
    for actions, (seen, earned) in zip(ACTIONS, through_the_wrappers(reward, observation=observation), strict=True):
        assert batch.step(np.tile(actions, (2, 1)))[0][1] == pytest.approx(earned, abs=1e-6)
        assert np.array_equal(batch.observations()[1], seen)


@pytest.mark.trainers
def test_torchrl():
    import torch
    from torchrl.envs.utils import check_env_specs

    env = rcsd_wrappers.torchrl_env("corridor", 2, teams=TEAMS, max_cycles=12)
    check_env_specs(env)
    state = env.reset()
    for actions, (seen, earned) in zip(ACTIONS, through_the_wrappers(), strict=True):
        state = env.step(state.set(("agent", "action"), torch.tensor(np.tile(actions, (2, 1)))))["next"]
        assert np.array_equal(state["agent", "observation"][1], seen)
        assert state["agent", "reward"][1].ravel().tolist() == pytest.approx(earned, abs=1e-6)
    assert state["truncated"].all()
    assert not state["terminated"].any()


@pytest.mark.trainers
def test_stable_baselines():
    env = rcsd_wrappers.sb3_vec_env("corridor", 2, teams=TEAMS, max_cycles=12)
    first, expected = env.reset(), through_the_wrappers()
    for actions, (_, earned) in zip(ACTIONS, expected, strict=True):
        seen, rewards, done, infos = env.step(np.tile(actions, 2))
        assert rewards[5:] == pytest.approx(earned, abs=1e-6)
    assert done.all()
    assert all(info["TimeLimit.truncated"] for info in infos)
    assert np.array_equal([info["terminal_observation"] for info in infos[5:]], expected[-1][0])
    assert np.array_equal(seen, first)


@pytest.mark.trainers
def test_stable_baselines_options_and_indices():
    env = rcsd_wrappers.sb3_vec_env("corridor", 2, solid=True)
    env.set_options([{"state": (0, 1, 2, 3, 4)}] * 5 + [{}] * 5)
    env.reset()
    assert env.get_attr("local_states")[0].tolist() == [[0, 1, 2, 3, 4], [0, 1, 3, 5, 6]]
    assert [info["blocked"] for info in env.step(np.tile([2, 1, 1, 1, 2], 2))[3][:5]] == [True] + [False] * 4
    env.reset()
    assert env.get_attr("local_states")[0].tolist() == [[0, 1, 3, 5, 6]] * 2
    with pytest.raises(rcsd_envs.RcsdError, match="some indices"):
        env.set_attr("max_cycles", 5, indices=[0])
    env.set_options([{"state": (k, 1, 2, 3, 4)} for k in (0, 5)] * 5)
    with pytest.raises(rcsd_envs.RcsdError, match="one copy"):
        env.reset()


@pytest.mark.trainers
def test_torchrl_takes_a_seed_at_reset():
    from torchrl.envs.utils import check_env_specs

    env = rcsd_wrappers.torchrl_env("errands", 50, random_starts=1, solid=True)
    check_env_specs(env)
    first, again, other = (env.reset(seed=seed)["state"].tolist() for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.trainers
def test_benchmarls_copies_have_their_own_noise():
    task = rcsd_wrappers.benchmarl_task("errands", pettingzoo=True, random_starts=1)
    first, again = (task.get_env_fun(4, False, 0, "cpu")().reset()["state"] for _ in range(2))
    assert len(first.unique(dim=0)) == 4
    assert first.equal(again)


@pytest.mark.trainers
@pytest.mark.parametrize("gamma", [0.95, 0.99])
def test_benchmarl_is_warned_of_another_discount(gamma, tmp_path, recwarn):
    from benchmarl.algorithms import IppoConfig
    from benchmarl.experiment import Experiment, ExperimentConfig
    from benchmarl.models import MlpConfig

    config = ExperimentConfig.get_from_yaml()
    config.gamma, config.loggers, config.save_folder = gamma, [], tmp_path
    task = rcsd_wrappers.benchmarl_task("errands")
    Experiment(task, IppoConfig.get_from_yaml(), MlpConfig.get_from_yaml(), 0, config).close()
    assert any("is scored at 0.95" in str(warning.message) for warning in recwarn) == (gamma != 0.95)


OPTIONS = {
    "instance_seed": 3,
    "instance_seeds": None,
    "random_starts": 0.25,
    "max_cycles": 7,
    "observation": "local",
    "view_radius": 2,
    "render_mode": "ansi",
    "solid": False,
    "record_regret": False,
}
MAKERS = {
    "aec_env": lambda **options: rcsd_envs.aec_env("errands", **options),
    "joint_env": lambda **options: rcsd_envs.joint_env("errands", **options),
    "batched_env": lambda **options: rcsd_envs.batched_env("errands", 2, **options),
    "torchrl_env": lambda **options: rcsd_wrappers.torchrl_env("errands", 2, **options).source.batch,
    "benchmarl_task": lambda **options: rcsd_wrappers.benchmarl_task("errands", **options).source.batch,
    "sb3_vec_env": lambda **options: rcsd_wrappers.sb3_vec_env("errands", 2, **options).source.batch,
}
ADAPTERS = ("torchrl_env", "benchmarl_task", "sb3_vec_env")


@pytest.mark.parametrize("switch", ["solid", "record_regret"])
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.trainers] * (name in ADAPTERS)) for name in MAKERS]
)
def test_every_form_names_and_heeds_the_options_of_the_parallel_environment(name, switch):
    named = inspect.signature(getattr(rcsd_wrappers if name in ADAPTERS else rcsd_envs, name)).parameters
    usual = inspect.signature(rcsd_envs.parallel_env).parameters
    options = OPTIONS | {switch: True}
    assert list(usual)[1:-1] == list(options)
    if name in ("torchrl_env", "benchmarl_task"):
        with pytest.warns(UserWarning, match="render_mode has no effect"):
            MAKERS[name](render_mode=options.pop("render_mode"))
    assert [named[option] for option in options] == [usual[option] for option in options]

    made = MAKERS[name](n_agents=2, **options).simulation
    assert made.model.fingerprint == rcsd_envs.make_model("errands", 3, n_agents=2).fingerprint
    assert made.settings() == {"max_cycles": 7, "observation": "local", "view_radius": 2, "solid": switch == "solid"}
    assert (made.meter is not None) == (switch == "record_regret")
    assert made.random_starts == 0.25
    assert made.render_mode == options.get("render_mode")


@pytest.mark.trainers
def test_each_copy_of_a_vec_env_takes_its_own_options():
    env = rcsd_wrappers.sb3_vec_env("errands", 2, instance_seeds=range(4), n_agents=2)
    env.set_options([{"instance_seed": 3, "state": (0, 1)}] * 2 + [{"instance_seed": 1}] * 2)
    env.reset()
    assert [info["instance_seed"] for info in env.reset_infos] == [3, 3, 1, 1]
    start = rcsd_envs.make_model("errands", 1, n_agents=2).start
    assert env.source.batch.local_states.tolist() == [[0, 1], list(start)]
    for seeds, cause in (
        ([0, 1, 2, 2], "slots 0 to 1 are one copy"),
        ([0, 0, None, None], "2 to 3 have no instance_seed"),
    ):
        env.set_options([{} if seed is None else {"instance_seed": seed} for seed in seeds])
        with pytest.raises(rcsd_envs.RcsdError, match=cause):
            env.reset()
