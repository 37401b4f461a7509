import dataclasses
import functools

import numpy as np
import pytest
import supersuit
from scipy.special import softmax

import rcsd_envs
import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_envs import RcsdError, make_model
from rcsd_envs.envs.views.encoder import Encoder
from rcsd_wrappers import CutRewardWrapper, TeamObservationWrapper

TEAMS = ((0, 2), (1,))


def network(observations):
    return softmax(observations @ np.random.default_rng(0).normal(size=(observations.shape[1], 5)), axis=1)


def greedy(observations):
    return network(observations).argmax(axis=1)


@pytest.mark.parametrize("observation", ["one_hot", "coordinates"])
@pytest.mark.parametrize("teams", [TEAMS, ((0, 1, 2),)])
def test_a_function_is_scored_on_the_very_observations_of_the_env(teams, observation):
    model = make_model("grid_small", n_agents=3)
    env, flat = TeamObservationWrapper(rcsd_envs.parallel_env(model, observation=observation), teams), FlatMDP(model)
    seen = [np.array(list(env.reset(options={"state": state})[0].values())) for state in np.ndindex(model.n_states)]
    for function, chances in ((network, network), (greedy, lambda batch: np.eye(5)[greedy(batch)])):
        table = np.array([functools.reduce(np.kron, chances(batch)) for batch in seen])
        value = rp.evaluate(model, rp.observation_policy(function, env)).value
        assert value == pytest.approx(flat.values(table)[flat.start], abs=1e-9)


def test_a_function_of_the_joint_env():
    model = make_model("grid_small", n_agents=2)
    env, flat = rcsd_envs.joint_env(model), FlatMDP(model)

    def both(observations):
        return np.stack([network(observations), network(-observations)], axis=1)

    seen = np.array([env.reset(options={"state": state})[0] for state in np.ndindex(model.n_states)])
    expected = flat.values(np.array([np.kron(*own) for own in both(seen)]))[flat.start]
    assert rp.evaluate(model, rp.observation_policy(both, env)).value == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
def test_twenty_agents_need_team_observations_to_be_scored_exactly():
    whole = rcsd_envs.parallel_env("grid_large", n_agents=20, max_cycles=60)
    teams = np.arange(20).reshape(10, 2)
    env = CutRewardWrapper(TeamObservationWrapper(whole, teams), teams)
    exact = rp.evaluate(whole.model, rp.observation_policy(greedy, env), teams)

    def actor(observations, rewards):
        return dict(zip(observations, greedy(np.array(list(observations.values()))), strict=True))

    estimate = rp.rollout(env, actor, episodes=60, confidence=0.999)
    assert estimate.low <= exact.cut_value <= estimate.high
    assert exact.gap >= rp.solve(whole.model, 2).value - exact.value
    assert isinstance(rp.observation_policy(greedy, whole), rp.SampledPolicy)


def test_what_cannot_be_scored_exactly_is_refused():
    env, rng = rcsd_envs.parallel_env("grid_small", n_agents=2), np.random.default_rng(0)
    with pytest.raises(RcsdError, match="return probabilities"):
        rp.observation_policy(lambda batch: rng.integers(5, size=len(batch)), env)
    with pytest.raises(RcsdError, match="changes the observations"):
        rp.observation_policy(greedy, supersuit.frame_stack_v1(env))
    with pytest.raises(RcsdError, match="sum to 1"):
        rp.observation_policy(lambda batch: 2 * network(batch), env)


@pytest.mark.slow
def test_a_sweep_carries_a_learned_policy_and_claims_no_regret_bound(tmp_path):
    planner = rp.policy_planner(network, "mine")
    rp.run_sweep(rp.Sweep("grid_small", "0:2", 2, planners=planner), tmp_path, workers=2)
    row = rp.read_sweep(tmp_path).iloc[1]
    solution = rp.solve(make_model("grid_small", 1), 2, planner=planner)
    assert (row["planner"], row["regret"], solution.regret_bound) == ("mine", solution.regret, None)
    assert row["gap"] >= row["regret"] > 0


def test_the_scoreboard():
    planned = rp.solve(make_model("corridor"), 2)
    waiting = rp.Policy.from_actions(planned.model, np.ones((7**5, 5), dtype=int))
    board = rp.scoreboard(planned, {"waiting": waiting})
    assert list(board.scores) == ["waiting", "idle", "random", "blind", "planned teams", "optimum"]
    centralized = {"value": 0, "regret": 14.3542635, "gap": planned.upper_bound}
    assert board.scores["waiting"] == pytest.approx(centralized | {"teams_bound": None, "teams_gap": None})
    bound = planned.teams_bound
    assert board.scores["idle"] == pytest.approx(centralized | {"teams_bound": bound, "teams_gap": bound})
    assert "13.8741" in str(board)
    assert board.scores["waiting"]["gap"] == rp.evaluate(planned.model, waiting).gap
    assert board.scores["planned teams"] == {name: getattr(planned, name) for name in board.scores["idle"]}
    with pytest.raises(RcsdError, match="own row 'random'"):
        rp.scoreboard(planned, {"random": waiting})


def _with_neighbours(observations):
    """A graph network, behind the padding that lets it take any batch."""
    padded = np.pad(observations, ((0, -len(observations) % 3), (0, 0))).reshape(-1, 3, observations.shape[1])
    return greedy((padded + 0.3 * padded.mean(axis=1, keepdims=True)).reshape(-1, padded.shape[2]))[: len(observations)]


@pytest.mark.parametrize(
    "function",
    [_with_neighbours, lambda batch: network(batch - batch.mean(axis=0)), lambda batch: np.arange(len(batch)) % 5],
    ids=["padded graph", "batch norm", "by slot"],
)
@pytest.mark.parametrize("teams", [((0,), (1,), (2,)), ((0, 1, 2),)])
def test_an_answer_that_depends_on_the_other_rows_is_refused(function, teams):
    env = TeamObservationWrapper(rcsd_envs.parallel_env("grid_small", n_agents=3), teams)
    with pytest.raises(RcsdError, match="depends on the other rows"):
        rp.observation_policy(function, env)


@pytest.mark.parametrize("shown", ["one_hot", "coordinates"])
@pytest.mark.parametrize("wanted", ["ego", "local"])
def test_observations_are_translated_into_another_kind(shown, wanted):
    model = make_model("errands", 2)
    states, labels = np.random.default_rng(0).integers(model.n_states, size=(50, 3)), np.array([0, 1, 0])
    given, expected = (np.vstack(Encoder(model, kind).observations(states, labels)) for kind in (shown, wanted))
    assert np.array_equal(Encoder(model, shown).translated(given, Encoder(model, wanted)), expected)


def test_a_policy_still_takes_its_rules_by_name():
    policy = rp.solve(make_model("recycling"), 1).policy
    again = rp.Policy(policy.teams, policy.n_states, policy.n_actions, rules=policy.rules)
    assert again.strategies == policy.strategies == dataclasses.replace(policy, rules=policy.rules[::-1]).rules[::-1]
