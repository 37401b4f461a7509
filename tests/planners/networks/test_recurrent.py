"""Policies with memory, and policies that pass messages."""

import functools

import numpy as np
import pytest
import supersuit
from scipy.special import softmax

import rcsd_envs
import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_envs import RcsdError, make_model
from rcsd_wrappers import CutRewardWrapper, TeamObservationWrapper


def talking(observations):
    messages = observations + observations.mean(axis=1, keepdims=True)
    return softmax(3 * messages @ np.random.default_rng(0).normal(size=(observations.shape[2], 5)), axis=2)


def following(policy, model):
    """Return an actor that reads the state from one-hot observations, and counts the steps."""
    states = list(np.ndindex(model.n_states))
    table = functools.cache(lambda t: np.array([policy.act(state, t) for state in states]))

    def step(observations, t):
        blocks = np.split(observations[:, 0], np.cumsum(model.n_states), axis=1)[:-1]
        state = np.ravel_multi_index([block.argmax(axis=1) for block in blocks], model.n_states)
        return table(t or 0)[state], (t or 0) + 1

    return rp.Recurrent(step)


def test_a_network_that_passes_messages_gets_the_flat_solvers_value():
    model = make_model("grid_small", n_agents=3)
    env, flat = TeamObservationWrapper(rcsd_envs.parallel_env(model), [[0], [1], [2]]), FlatMDP(model)
    seen = np.array([list(env.reset(options={"state": state})[0].values()) for state in np.ndindex(model.n_states)])
    expected = flat.values(np.array([functools.reduce(np.kron, own) for own in talking(seen)]))[flat.start]
    policy = rp.observation_policy(talking, env, jointly=True)
    assert rp.evaluate(model, policy).value == pytest.approx(expected, abs=1e-9)
    estimate = rp.rollout(env, rp.Recurrent(lambda seen, memory: (talking(seen), None)), 500, confidence=0.999)
    assert estimate.low <= expected <= estimate.high


def test_what_messages_have_bought():
    planned = rp.solve(make_model("recycling"), 1)
    best = rp.optimum(planned.model).policy

    def shouting(observations):
        return following(best, planned.model).step(observations.sum(axis=1, keepdims=True), None)[0]

    env = TeamObservationWrapper(rcsd_envs.parallel_env(planned.model), planned.teams)
    board = rp.scoreboard(planned, {"mine": rp.observation_policy(shouting, env, jointly=True)})
    published = 31.9291
    assert board.scores["mine"]["silent_bound"] == pytest.approx(published, abs=1e-3)
    assert board.scores["mine"]["communication_gain"] == pytest.approx(planned.optimal_value - published, abs=1e-3)
    assert board.scores["mine"]["teams_bound"] is None and "communication gain" in str(board)


@pytest.mark.slow
def test_the_intervals_cover_at_their_stated_rate_and_luck_is_taken_out():
    model = make_model("errands", 1, n_agents=2, gamma=0.6, width=3, height=1, n_stops=2)
    plan = rp.solve(model, 1, planner="best_response", effort=0.1)
    actor, env = following(plan.policy, model), rcsd_envs.parallel_env(model)
    estimates = [rp.rollout(env, actor, 200, seed=seed, confidence=0.8) for seed in range(150)]
    # Three standard deviations of a binomial, and above that what the allowance for the tail adds.
    assert 0.7 < np.mean([own.low <= plan.value <= own.high for own in estimates]) < 0.97
    values = np.array([own.value for own in estimates])
    assert abs(values.mean() - plan.value) <= 3 * values.std() / 150**0.5 + estimates[0].truncation
    plain = rp.rollout(model, plan.policy, 200, confidence=0.8)
    assert estimates[0].high - estimates[0].low < 0.7 * (plain.high - plain.low)


@pytest.mark.slow
def test_the_scoreboard_and_a_cut_environment():
    planned = rp.solve(make_model("calls", n_agents=2), 1, effort=0.1)
    env = rcsd_envs.parallel_env(planned.model, max_cycles=5)
    actor = following(planned.policy, planned.model)
    cut = rp.rollout(CutRewardWrapper(env, planned.teams), actor, 1000, confidence=0.999)
    assert cut.low <= planned.cut_value <= cut.high < planned.value
    board = rp.scoreboard(planned, {"mine": rp.Recurrent(actor.step, env), "blind": actor, "cut": cut}, episodes=1000)
    row = board.scores["mine"]
    assert abs(row["value"] - planned.value) < row["high"] - row["low"] < 0.1 * planned.value
    assert board.scores["cut"]["low"] == cut.low and "'blind' names no environment" in str(board)
    with pytest.raises(RcsdError, match="another model"):
        rp.scoreboard(planned, {"mine": rp.Recurrent(actor.step, rcsd_envs.parallel_env("calls", n_agents=3))})


@pytest.mark.parametrize(("task", "options"), [("grid_large", {}), ("errands", {"solid": True})])
def test_with_no_optimum_at_hand_the_returns_serve(task, options):
    env = rcsd_envs.parallel_env(task, **options)
    idle = rp.Recurrent(lambda seen, memory: (np.zeros(seen.shape[:2], dtype=int), memory))
    estimate = rp.rollout(env, idle, 30)
    assert estimate.low <= rp.solve(env.model, 1, planner="idle").value <= estimate.high < estimate.low + 1e-4


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (lambda seen, memory: np.zeros(seen.shape[:2], dtype=int), "a tuple"),
        (lambda seen, memory: (np.zeros(len(seen), dtype=int), memory), "integers of shape"),
        (lambda seen, memory: (np.full(seen.shape[:2], 9), memory), "no action 9"),
        (lambda seen, memory: (2 * talking(seen), memory), "sum to 1"),
    ],
)
def test_a_bad_answer_is_named(step, cause):
    with pytest.raises(RcsdError, match=cause):
        rp.rollout(make_model("errands"), rp.Recurrent(step))


def test_a_wrapper_that_the_batch_would_miss_is_refused():
    with pytest.raises(RcsdError, match="changes the observations"):
        rp.rollout(supersuit.frame_stack_v1(rcsd_envs.parallel_env("errands")), rp.Recurrent(print))
