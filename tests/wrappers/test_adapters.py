import numpy as np
import pytest

import rcsd_envs
import rcsd_wrappers
from rcsd_wrappers import CutRewardWrapper, SharedRewardWrapper, TeamObservationWrapper
from rcsd_wrappers.team_batch import TeamBatch
from samples import CORRIDOR_TEAMS as TEAMS

ACTIONS = np.random.default_rng(0).integers(3, size=(12, 5))


def through_the_wrappers(reward="cut", **options):
    """The corridor's moves are certain, so these observations and rewards hold for any seed."""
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
