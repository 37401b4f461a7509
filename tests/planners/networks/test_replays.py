"""A function is scored only if it acts in the user's own stack as its table does."""

import itertools
import logging
import pickle
import random

import gymnasium
import numpy as np
import pytest
import supersuit
from gymnasium.wrappers import StickyAction, TransformAction, TransformObservation

import rcsd_envs
import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_envs import RcsdError, make_model
from rcsd_wrappers import CutRewardWrapper, TeamObservationWrapper, pymarl_env

MODEL = make_model("grid_small", 2, n_agents=2)
LONE = ((0,), (1,))
BEST = rp.optimum(MODEL)
TABLE = np.array([BEST.policy.act(state) for state in np.ndindex(MODEL.n_states)]).reshape(*MODEL.n_states, 2)


def optimal(states):
    return TABLE[tuple(np.asarray(states).reshape(len(states), 2, -1).argmax(axis=2).T)]


class Logging(gymnasium.Wrapper):
    def __init__(self, env, file):
        super().__init__(env)
        self.file, self.steps = file, 0

    def step(self, action):
        self.steps += 1
        self.file.write(f"{random.random()} {np.random.random()}\n")
        return self.env.step(action)


class Late(gymnasium.ActionWrapper):
    """Stops the first agent late in an episode."""

    def action(self, action):
        return action * [self.unwrapped.simulation.step_count < 90, 1]


def test_unknown_wrappers_are_named_and_left_as_they_were(tmp_path):
    with (tmp_path / "log").open("w") as file:
        env = Logging(gymnasium.wrappers.RecordEpisodeStatistics(rcsd_envs.joint_env(MODEL, max_cycles=7)), file)
        env = gymnasium.wrappers.DtypeObservation(env, np.float64)
        env.reset(seed=3)
        env.step(np.array([1, 2]))
        before = pickle.dumps((env.unwrapped, random.getstate(), np.random.get_state()))
        with pytest.warns(UserWarning, match=r"\(DtypeObservation, Logging\), so the value is that of the function"):
            value = rp.evaluate(MODEL, rp.observation_policy(optimal, env)).value
        assert pickle.dumps((env.unwrapped, random.getstate(), np.random.get_state())) == before
    flat = FlatMDP(MODEL)
    assert value == pytest.approx(flat.optimal_values()[flat.start], abs=1e-8)
    assert env.get_wrapper_attr("steps") == len((tmp_path / "log").read_text().splitlines()) == 1


@pytest.mark.filterwarnings("error:rcsd cannot tell")
def test_a_replay_records_no_video(tmp_path):
    env = gymnasium.wrappers.RecordVideo(rcsd_envs.joint_env(MODEL, render_mode="rgb_array"), tmp_path / "films")
    assert rp.evaluate(MODEL, rp.observation_policy(optimal, env)).value == pytest.approx(BEST.value)
    assert not list((tmp_path / "films").iterdir())


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        *((lambda env, p=p: StickyAction(env, p), r"StickyAction.* agent_\d chose") for p in (0.01, 0.05, 0.5)),
        (lambda env: TransformAction(env, lambda action: action[::-1], None), "TransformAction.* changes the actions"),
        (Late, "Late.* changes the actions"),
        (lambda env: gymnasium.wrappers.MaxAndSkipObservation(env, 2), "MaxAndSkipObservation"),
        (lambda env: TransformObservation(env, lambda seen: seen + 0.001, None), "feature 0 is 0.001, not 0"),
        (lambda env: gymnasium.wrappers.DelayObservation(env, 1), "changes the observations"),
        (lambda env: gymnasium.wrappers.FrameStackObservation(env, 3), "it shows 48 numbers"),
        (lambda env: TransformObservation(env, lambda seen: {"all": seen}, None), "into another form"),
        (lambda env: TransformAction(env, lambda action: 1 / 0, None), "fails at step 0 .*ZeroDivisionError"),
    ],
)
def test_a_wrapper_that_changes_the_policy_is_named_with_the_way_out(wrap, cause):
    env = wrap(rcsd_envs.joint_env(MODEL))
    for score in (lambda: rp.observation_policy(optimal, env), lambda: rp.rollout(env, rp.Recurrent(print))):
        with pytest.raises(RcsdError, match=f"{cause}.*beneath the wrapper"):
            score()


def test_a_wrapper_that_cannot_be_copied_hides_no_other(tmp_path):
    with (tmp_path / "log").open("w") as file, pytest.raises(RcsdError, match="StickyAction"):
        rp.observation_policy(optimal, Logging(StickyAction(rcsd_envs.joint_env(MODEL), 0.5), file))


def test_a_replay_writes_nothing_to_a_log(caplog):
    def noted(action):
        logging.getLogger("run").warning("a step")
        return action

    env = TransformAction(rcsd_envs.joint_env(MODEL), noted, None)
    with pytest.warns(UserWarning, match="TransformAction"):
        rp.observation_policy(optimal, env)
    env.reset()
    env.step(np.array([0, 0]))
    assert len(caplog.records) == 1


def test_code_that_peeks_at_the_live_environment_is_refused():
    env = rcsd_envs.joint_env(MODEL)
    env.reset()
    with pytest.raises(RcsdError, match="such as the live environment"):
        rp.observation_policy(lambda states: optimal(states) * (env.simulation.step_count > 3), env)
    peeking = TransformAction(env, lambda action: action * (env.local_states == MODEL.start), None)
    with pytest.raises(RcsdError, match="changes the actions"):
        rp.observation_policy(optimal, peeking)
    assert (env.local_states, env.simulation.step_count) == (MODEL.start, 0)


def own_part(seen):
    return optimal(seen[:, :-2])[np.arange(len(seen)), seen[:, -2:].argmax(axis=1)]


def slots():
    vector = supersuit.pettingzoo_env_to_vec_env_v1(rcsd_envs.parallel_env(MODEL))
    return supersuit.concat_vec_envs_v1(vector, 2, base_class="gymnasium")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("function", "make"),
    [
        (optimal, lambda: gymnasium.vector.SyncVectorEnv([lambda: rcsd_envs.joint_env(MODEL)] * 2)),
        (optimal, lambda: gymnasium.wrappers.vector.RecordEpisodeStatistics(rcsd_envs.batched_env(MODEL, 2))),
        (optimal, lambda: gymnasium.make("rcsd/grid_small-v0", instance_seed=2, n_agents=2, max_episode_steps=9)),
        (own_part, slots),
        (own_part, lambda: pymarl_env(MODEL)),
    ],
)
def test_known_stacks_are_scored_quietly(function, make):
    assert rp.evaluate(MODEL, rp.observation_policy(function, make())).value == pytest.approx(BEST.value)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_batch_tells_whom_its_agents_saw_or_warns():
    batch = rcsd_envs.batched_env(MODEL, 2)
    with pytest.warns(UserWarning, match="taken to see everyone"):
        assert len(rp.observation_policy(own_part, batch).teams) == 1
    batch.reset(seed=0)
    batch.agent_observations(LONE)
    assert rp.observation_policy(own_part, batch).teams == LONE


def test_a_callable_that_keeps_statistics_is_refused_untouched():
    class Centring:
        total = 0

        def __call__(self, seen):
            self.total = self.total + seen.mean(axis=0)
            return (seen - self.total).argmax(axis=1) * int(self.total.sum()) % 5

    network = Centring()
    with pytest.raises(RcsdError, match="two answers"):
        rp.observation_policy(network, rcsd_envs.parallel_env(MODEL))
    assert network.total == 0


@pytest.mark.trainers
def test_a_refusal_leaves_batch_normalization_as_it_was():
    import torch

    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.BatchNorm1d(18), torch.nn.Linear(18, 5), torch.nn.Softmax(1))
    with pytest.raises(RcsdError, match="evaluation mode"):
        rp.observation_policy(lambda seen: network(torch.as_tensor(seen)), rcsd_envs.parallel_env(MODEL))
    assert not network[0].running_mean.any() and network[0].num_batches_tracked == 0


def test_sticky_actions_can_be_scored_as_the_refusal_says():
    rng = np.random.default_rng(0)

    def sticky(seen, last):
        chosen = optimal(seen[:, 0, :-2])
        return (
            actions := chosen if last is None else np.where(rng.random((len(seen), 1)) < 0.4, last, chosen)
        ), actions

    env, returns = StickyAction(rcsd_envs.joint_env(MODEL), 0.4), np.zeros(300)
    for episode in range(len(returns)):
        seen = env.reset(seed=episode)[0]
        for t in range(50):
            seen, reward, *_ = env.step(optimal(seen[None])[0])
            returns[episode] += MODEL.gamma**t * reward
    estimate = rp.rollout(env.unwrapped, rp.Recurrent(sticky), 4000)
    assert abs(estimate.value - returns.mean()) < 4 * returns.std() / 300**0.5
    assert estimate.high < BEST.value


def test_a_function_that_counts_its_calls_is_refused():
    calls = itertools.count()
    with pytest.raises(RcsdError, match=r"in the state .* takes the action 1, but .* action 0.*Recurrent"):
        rp.observation_policy(lambda seen: np.full(len(seen), int(next(calls) > 50)), rcsd_envs.parallel_env(MODEL))


def test_a_function_may_squeeze_its_answer():
    policy = rp.observation_policy(lambda states: optimal(states).squeeze(), rcsd_envs.joint_env(MODEL))
    assert rp.evaluate(MODEL, policy).value == pytest.approx(BEST.value)


def follow_route(seen):
    shortens = seen[..., -6:-2]
    return np.where(shortens.any(axis=-1), 1 + shortens.argmax(axis=-1), 0)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_table_knows_what_its_network_saw(tmp_path):
    here, there = (make_model("errands", seed, n_agents=2) for seed in (1, 2))
    planned = rp.solve(here, 1, planner=rp.policy_planner(follow_route, observation="local", view_radius=1))
    rp.save_plan(planned, tmp_path / "plan.npz")
    lone = rp.observation_policy(follow_route, rcsd_envs.parallel_env(here.restrict([1]), observation="local"))
    joined = rp.Policy.product(here, {(0,): rp.Policy.uniform(here.restrict([0])), (1,): lone})
    for policy in (planned.policy, rp.load_plan(tmp_path / "plan.npz").policy, pickle.loads(pickle.dumps(joined))):
        for alike in (make_model("errands", 1, n_agents=2), here.cut(LONE), here.with_start((3, 4))):
            rp.evaluate(alike, policy)
        for use in (rp.evaluate, lambda *given: rp.rollout(*given, 2)):
            with pytest.warns(UserWarning, match="another instance"):
                use(there, policy)
    with pytest.warns(UserWarning, match="another instance"):
        assert "'mine' is a network's table" in str(rp.scoreboard(rp.solve(there, 2), {"mine": planned.policy}))

    # One-hot observations are the same on every instance.
    rp.evaluate(there, rp.observation_policy(lambda seen: seen.argmax(axis=1) % 5, rcsd_envs.parallel_env(here)))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_recurrent_policy_sees_no_more_than_in_its_own_environment():
    def step(seen, memory):
        return (seen @ np.arange(seen.shape[2])).astype(int) % 5, None

    def env(teams=LONE, observation="ego", model=MODEL):
        return TeamObservationWrapper(rcsd_envs.parallel_env(model, observation=observation), teams)

    lone, seeing = rp.Recurrent(step, env()), rp.Recurrent(step, env([[0, 1]]))
    expected = rp.rollout(env(), rp.Recurrent(step), 20)
    assert expected.observed == LONE and rp.rollout(MODEL, seeing, 20).value != expected.value
    assert rp.rollout(MODEL, lone, 20) == rp.rollout(env(), seeing, 20) == expected
    for other in (env([[0, 1]]), env(observation="one_hot")):
        with pytest.warns(UserWarning, match="see as in their own"):
            assert rp.rollout(other, lone, 20) == expected
    unseen = make_model("grid_small", 3, n_agents=2)
    assert rp.rollout(unseen, lone, 20) == rp.rollout(env(model=unseen), rp.Recurrent(step), 20)
    with pytest.raises(RcsdError, match=r"shape \(2, 18\)"):
        rp.rollout(make_model("grid_small", n_agents=3), lone)


class Elsewhere(rcsd_envs.envs.parallel.ParallelEnv):
    def reset(self, seed=None, options=None):
        return super().reset(seed, {"state": (0, 0)})


def test_an_estimate_has_a_regret_only_in_its_own_model():
    model = make_model("errands", n_agents=2)
    planned, env = rp.solve(model, 1, optimum=True, effort=0), rcsd_envs.parallel_env(model, max_cycles=30)
    sources = {
        "without the rewards across teams": CutRewardWrapper(env, LONE),
        "another model": make_model("errands", 1, n_agents=2),
        "blocked each other": rcsd_envs.parallel_env(model, solid=True),
        "changed the rewards": supersuit.clip_reward_v0(env, 0, 0.5),
        "began in other states": Elsewhere(model),
    }
    for cause, source in sources.items():
        board = rp.scoreboard(planned, {"mine": rp.rollout(source, planned.policy, 3)})
        assert board.scores["mine"]["regret"] is None and cause in board.notes[0]
    usual, even = (rp.rollout(env, planned.policy, 3, confidence=level) for level in (0.95, 0.5))
    board = rp.scoreboard(planned, {"usual": usual, "even": even})
    assert board.scores["even"]["regret"] == planned.optimal_value - even.value and not board.notes
    assert "95% interval: 'usual'" in str(board) and "50% interval: 'even'" in str(board)
