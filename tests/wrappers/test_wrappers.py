import copy
import functools
import itertools
import pickle

import numpy as np
import pytest
import supersuit
from pettingzoo import test as official
from pettingzoo.utils import parallel_to_aec

import rcsd_envs
from rcsd_envs import RcsdError
from rcsd_wrappers import CutRewardWrapper, SharedRewardWrapper, TeamObservationWrapper, TruncationInfoWrapper, team_env
from samples import pair_payments

TEAMS = ((0, 2), (1, 3))
TOGETHER = np.equal.outer([0, 1, 0, 1], [0, 1, 0, 1])
WRAPPERS = [
    functools.partial(CutRewardWrapper, teams=TEAMS),
    functools.partial(TeamObservationWrapper, teams=TEAMS),
    functools.partial(SharedRewardWrapper, teams=TEAMS),
]


def wrapped(*wrappers, **options):
    return functools.reduce(lambda env, wrap: wrap(env), wrappers, rcsd_envs.parallel_env("grid_small", **options))


def episode(env, steps=400):
    env.unwrapped.max_cycles = steps + 1
    env.reset(seed=4)
    plan = np.random.default_rng(0).integers(5, size=(steps, 4))
    return [(env.unwrapped.local_states, row, env.step(dict(zip(env.agents, row, strict=True)))) for row in plan]


def test_the_cut_removes_exactly_the_rewards_across_teams():
    env, whole, lost = wrapped(WRAPPERS[0]), wrapped(), 0
    for (state, actions, cut), (_, _, plain) in zip(episode(env), episode(whole), strict=True):
        removed = (pair_payments(whole.model, state, actions) * ~TOGETHER).sum(axis=1)
        np.testing.assert_equal(cut[0], plain[0])
        assert list(cut[1].values()) == pytest.approx(np.array(list(plain[1].values())) - removed)
        assert [info["removed_reward"] for info in cut[4].values()] == pytest.approx(removed)
        lost += removed.sum()
    assert lost > 0
    assert env.model.fingerprint == whole.model.cut(TEAMS).fingerprint
    assert env.unwrapped.model.fingerprint == whole.model.fingerprint
    assert env.reset()[1]["agent_0"] == {"removed_reward": 0}


@pytest.mark.parametrize("observation", ["one_hot", "coordinates"])
def test_an_agent_sees_its_team_and_nothing_else(observation):
    env = wrapped(WRAPPERS[1], observation=observation)

    def seen(*state):
        return env.reset(options={"state": state})[0]["agent_0"].tolist()

    assert seen(0, 1, 2, 3) == seen(0, 7, 2, 5) != seen(0, 1, 4, 3)
    assert env.observation_space("agent_0") == env.observation_space("agent_1")


@pytest.mark.parametrize(("teams", "mean", "mixing"), [(TEAMS, False, TOGETHER), (None, True, np.full((4, 4), 0.25))])
def test_shared_rewards(teams, mean, mixing):
    env = SharedRewardWrapper(wrapped(), teams, mean=mean)
    for (*_, shared), (*_, own) in zip(episode(env), episode(wrapped()), strict=True):
        assert list(shared[1].values()) == pytest.approx(mixing @ list(own[1].values()))


@pytest.mark.parametrize("theirs", [supersuit.frame_stack_v1, lambda env: supersuit.dtype_v0(env, np.float64)])
def test_order_does_not_matter_even_among_supersuits_wrappers(theirs):
    layers = [*WRAPPERS, theirs]
    expected = [step[:4] for *_, step in episode(wrapped(*layers), 12)]
    for order in itertools.permutations(layers):
        np.testing.assert_equal([step[:4] for *_, step in episode(wrapped(*order), 12)], expected)


def test_a_cut_outside_a_reward_clip_still_cuts_first():
    def clip(env):
        return supersuit.clip_reward_v0(env, -0.3, 0.3)

    inner, outer = (
        [step[1] for *_, step in episode(wrapped(*order))] for order in itertools.permutations([WRAPPERS[0], clip])
    )
    assert inner == outer


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layers", [[wrap] for wrap in (*WRAPPERS, TruncationInfoWrapper)] + [WRAPPERS])
def test_conformance(layers):
    official.parallel_api_test(wrapped(*layers), num_cycles=120)
    official.parallel_seed_test(lambda: wrapped(*layers))
    official.api_test(parallel_to_aec(wrapped(*layers, max_cycles=10)), num_cycles=30)


def test_max_cycles_can_be_set_through_wrappers_and_the_last_step_is_flagged():
    env = wrapped(*WRAPPERS, TruncationInfoWrapper)
    env.max_cycles = 3
    env.reset()
    infos = [env.step(dict.fromkeys(env.agents, 0))[4]["agent_1"] for _ in range(3)]
    assert ["TimeLimit.truncated" in info for info in infos] == [False, False, True]


def test_a_wrapped_env_copies_mid_episode():
    env = wrapped(*WRAPPERS)
    episode(env, 5)
    env.max_cycles = 100
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for action in (1, 2, 3, 4) * 4:
        actions = dict.fromkeys(env.agents, action)
        np.testing.assert_equal([twin.step(actions) for twin in twins], [env.step(actions)] * 2)


def test_supersuits_vector_env_runs():
    vector = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(wrapped(*WRAPPERS)), 2)
    assert vector.reset(seed=0)[0].shape == vector.step(np.zeros(8, dtype=int))[0].shape == (8, 36)


def test_a_teams_own_environment():
    whole = wrapped(max_cycles=7)
    own = team_env(whole, (1, 3))
    assert (own.possible_agents, own.max_cycles) == (["agent_0", "agent_1"], 7)
    assert own.model.fingerprint == whole.model.restrict((1, 3)).fingerprint


@pytest.mark.parametrize("wrapper", [CutRewardWrapper, TeamObservationWrapper, SharedRewardWrapper])
def test_bad_input(wrapper):
    with pytest.raises(RcsdError, match="overlap"):
        wrapper(wrapped(), [(0, 1), (1, 2, 3)])
    with pytest.raises(RcsdError, match="omit"):
        wrapper(wrapped(), [(0, 1)])
    with pytest.raises(RcsdError, match="parallel"):
        wrapper(rcsd_envs.aec_env("grid_small"), TEAMS)
