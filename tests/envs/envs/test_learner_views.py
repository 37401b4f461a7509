import gymnasium
import numpy as np
import pytest

import rcsd_envs
import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_envs import RcsdError, make_model
from rcsd_wrappers import TeamObservationWrapper
from samples import random_model

TASK = '''map = """
.#...
.....
"""
[sites]
a = [2, 0]
b = [0, 0]
[[agents]]
name = "x"
start = [1, 1]
errands = ["a", "b"]
[[agents]]
name = "y"
start = [2, 1]
[[agents]]
name = "z"
start = [4, 1]
'''
LOCAL = {"observation": "local", "view_radius": 1}


def test_a_local_view_by_hand(write):
    env = rcsd_envs.parallel_env(write("t.toml", TASK), **LOCAL)
    seen = env.reset(seed=0)[0]["agent_0"]
    walls, sites, agents, callers = seen[:36].reshape(4, 3, 3).tolist()
    assert walls == [[0, 1, 0], [0, 0, 0], [1, 1, 1]]
    assert sites == [[1, 0, 1], [0, 0, 0], [0, 0, 0]]
    assert agents == [[0, 0, 0], [0, 0, 0.25], [0, 0, 0]]
    assert not np.any(callers)
    assert seen[36:39].tolist() == [1, 0, 0]
    (way,) = np.flatnonzero(seen[39:43])
    env.step({"agent_0": way + 1, "agent_1": 0, "agent_2": 0})
    assert env.model.positions(0)[env.local_states[0]].tolist() == [2, 1]


def test_a_local_view_hides_other_teams(write):
    for teams, count in (([(0, 1), (2,)], 1), ([(0, 2), (1,)], 0)):
        env = TeamObservationWrapper(rcsd_envs.parallel_env(write("t.toml", TASK), **LOCAL), teams)
        assert np.count_nonzero(env.reset(seed=0)[0]["agent_0"][18:27]) == count


def test_its_size_depends_on_neither_the_floor_nor_the_fleet():
    sizes = ({}, {"n_agents": 30, "width": 20, "height": 9})
    envs = [rcsd_envs.parallel_env(task, **size, **LOCAL) for task in ("errands", "calls") for size in sizes]
    assert {env.observation_space("agent_0").shape for env in envs} == {(45,)}
    with pytest.raises(RcsdError, match="needs a floor"):
        rcsd_envs.parallel_env(random_model(0), observation="local")


def test_a_local_policy_is_scored_as_the_flat_solver_scores_what_it_does():
    model = make_model("errands", width=4, height=1, n_stops=2)
    env = TeamObservationWrapper(rcsd_envs.parallel_env(model, **LOCAL), [(0, 2), (1,)])

    def careful(seen):  # Head for the goal, unless someone is just to the right.
        return np.where(seen[:, 18 + 5] > 0, 0, 1 + seen[:, 39:43].argmax(axis=1))

    views = (env.reset(options={"state": state})[0] for state in np.ndindex(model.n_states))
    actions = np.array([careful(np.array(list(seen.values()))) for seen in views])
    flat = FlatMDP(model)
    expected = flat.values(np.ravel_multi_index(actions.T, model.n_actions))[flat.start]
    assert (actions[:, [0, 2]] == 0).any()
    assert (actions[:, 1] != 0).all()  # It is alone in its team.
    assert rp.evaluate(model, rp.observation_policy(careful, env)).value == pytest.approx(expected, abs=1e-9)


def test_the_per_agent_form_is_what_epymarl_expects():
    env, peer = gymnasium.make("rcsd/calls-v0", per_agent=True), rcsd_envs.parallel_env("calls")
    env.reset(seed=3), peer.reset(seed=3)
    assert env.unwrapped.n_agents == len(env.action_space) == len(env.observation_space) == 4
    for step in range(30):
        actions = [(step + k) % 5 for k in range(4)]
        seen, rewards, terminated, truncated, _ = env.step(actions)
        theirs, earned, *_ = peer.step(dict(zip(peer.agents, actions, strict=True)))
        assert np.array_equal(seen, list(theirs.values()))
        assert (type(seen), rewards) == (tuple, list(earned.values()))
        assert terminated is truncated is False


@pytest.mark.parametrize("teams", [[(0, 1, 2, 3)], [(0, 2, 3), (1,)]])
def test_an_ego_view_has_its_own_block_first_and_then_its_teammates_in_rotation(teams):
    batch = rcsd_envs.batched_env("calls", 20, observation="ego")
    states = np.random.default_rng(0).integers(12, size=(20, 4))
    batch.reset(options={"state": states})
    blocks = np.concatenate([np.eye(3)[states % 3], np.eye(4)[states // 3][..., 1:]], axis=2)
    assert np.array_equal(batch.state(), blocks.reshape(20, -1))
    for team in teams:
        for k, viewer in enumerate(team):
            shown = blocks[:, team[k:] + team[:k]].reshape(20, -1)
            expected = np.hstack([shown, np.zeros((20, 24 - shown.shape[1])), np.eye(4)[[viewer] * 20]])
            assert np.array_equal(batch.agent_observations(teams)[:, viewer], expected)


def test_a_policy_on_ego_views_is_scored_exactly():
    env = TeamObservationWrapper(rcsd_envs.parallel_env("errands", observation="ego", max_cycles=150), [(0, 2), (1,)])
    weights = np.random.default_rng(0).normal(size=(51, 5))
    exact = rp.evaluate(env.model, rp.observation_policy(lambda seen: (seen @ weights).argmax(axis=1), env)).value
    sampled = rp.rollout(
        env, lambda seen, rewards: {agent: (own @ weights).argmax() for agent, own in seen.items()}, 60
    )
    assert sampled.low <= exact <= sampled.high


def test_epymarl_is_told_that_the_limit_is_no_end():
    env = rcsd_envs.joint_env("errands", per_agent=True, max_cycles=2)
    env.reset()
    assert [env.step((0, 0, 0))[4].get("episode_limit", False) for _ in range(2)] == [False, True]


@pytest.mark.parametrize("observation", ["one_hot", "coordinates", "ego", "local"])
def test_a_stop_that_is_listed_twice_can_be_told_apart(write, observation):
    agent = '{ name = "van", start = [1, 0], errands = ["hub", "a", "hub", "a", "hub", "b"] }'
    task = write("t.toml", f'map = "...."\nsites = {{ hub = [1, 0], a = [0, 0], b = [3, 0] }}\nagents = [{agent}]')
    env = rcsd_envs.parallel_env(task, observation=observation)
    seen = [env.reset(options={"state": [state]})[0]["agent_0"] for state in range(24)]
    assert len(np.unique(seen, axis=0)) == 24
    assert all(env.observation_space("agent_0").contains(own) for own in seen)
