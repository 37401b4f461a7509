"""Deviation gains against backward induction on the flat model."""

import itertools
import json

import numpy as np
import pytest
from PIL import Image

import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_envs import FactoredMDP, RcsdError, TooLargeError, make_model
from rcsd_planners.evaluation import deviations
from rcsd_planners.evaluation.one_deviator import best_deviation
from rcsd_planners.policies.strategies import MixedStrategy, PureStrategy
from rcsd_planners.runtime import progress
from samples import any_model, random_teams


def random_policy(model, parts, kind, rng):
    strategies = []
    for part in parts:
        own = model.restrict(part)
        size, n_joint = np.prod(own.n_states), np.prod(own.n_actions)
        if kind == "timed":
            when = np.argwhere(rng.random((4, size)) < 0.4)
            exceptions = np.column_stack([when, rng.integers(n_joint, size=len(when))])
            strategies.append(PureStrategy.of(rng.integers(n_joint, size=size), own.n_actions, exceptions))
        else:
            counts = [n_joint] if kind == "correlated" else own.n_actions
            tables = [rng.dirichlet(np.full(count, 0.3), size) for count in counts]
            strategies.append(MixedStrategy.of(tables, correlated=kind == "correlated"))
    return rp.Policy(parts, model.n_states, model.n_actions, tuple(strategies))


def brute_force_gains(model, policy, teams):
    """At each step, an agent picks its best action for each state of its team, averaging over all the other states.

    Outsiders move independently of the team, so their distribution at a step is the policy's own, whatever it does.
    """
    flat, n = FlatMDP(model), model.n_agents
    horizon = int(np.log(1e-9) / np.log(model.gamma))
    rewards = flat.action_values(np.zeros(flat.size))
    moves = np.stack([flat.action_values(unit) - rewards for unit in np.eye(flat.size)], axis=2) / model.gamma

    def chances_at(step):
        table = np.ones(model.n_states + model.n_actions)
        for part, strategy in zip(policy.teams, policy.strategies, strict=True):
            own = strategy.joint_chances(step, tuple(model.n_actions[i] for i in part))
            table *= own.reshape([size if i % n in part else 1 for i, size in enumerate(table.shape)])
        return table

    chances = [chances_at(step) for step in range(5)]
    masses, value = [np.eye(flat.size)[flat.start]], 0
    for step in range(horizon):
        visits = masses[-1][:, None] * chances[min(step, 4)].reshape(rewards.shape)
        value += model.gamma**step * (visits * rewards).sum()
        masses.append(np.tensordot(visits, moves, 2))

    gains = []
    for agent in range(n):
        team = next(team for team in teams if agent in team)
        outsiders, others = tuple(set(range(n)) - set(team)), tuple(n + i for i in range(n) if i != agent)
        values = np.zeros(flat.size)
        for step in reversed(range(horizon)):
            theirs = chances[min(step, 4)].sum(axis=n + agent, keepdims=True)
            worth = (theirs * flat.action_values(values).reshape(chances[0].shape)).sum(axis=others)
            where = masses[step].reshape(model.n_states).sum(axis=team, keepdims=True)
            best = (where[..., None] * worth).sum(axis=outsiders, keepdims=True).argmax(axis=-1)
            values = np.take_along_axis(worth, np.broadcast_to(best, model.n_states)[..., None], -1).ravel()
        gains.append(max(0, values[flat.start] - value))
    return gains


SMALL = [seed for seed in range(40) if np.prod(any_model(seed).n_states) * np.prod(any_model(seed).n_actions) <= 5000]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["timed", "independent", "correlated"])
@pytest.mark.parametrize("seed", SMALL[:12])
def test_the_gains_are_those_of_brute_force(seed, kind):
    model, rng = any_model(seed), np.random.default_rng(seed)
    everyone, lone = (tuple(range(model.n_agents)),), tuple(zip(range(model.n_agents)))
    teams = [random_teams(model.n_agents, seed), everyone, lone][seed % 3]
    for parts in {teams, lone}:
        policy = random_policy(model, parts, kind, rng)
        found = rp.diagnose(model, policy, teams)
        assert found.deviation_gains == pytest.approx(brute_force_gains(model, policy, teams), abs=1e-6)
        assert found.gains_error < 1e-6


def test_no_agent_gains_over_the_optimum_or_a_settled_best_response():
    model = make_model("errands", 1, n_agents=2)
    assert rp.diagnose(model, rp.optimum(model).policy).deviation_gains == pytest.approx([0, 0], abs=1e-7)
    plan = rp.solve(model, 1, planner="best_response", effort=0.1)
    assert max(rp.diagnose(model, plan.policy).deviation_gains) < 2e-3 * plan.value


def meeting(rewards):
    """Two agents with one state and two actions, paid `rewards[a, b]` in each step."""
    pair = {(0, 1): np.reshape(rewards, (1, 2, 1, 2))}
    tables = [np.ones((1, 2, 1))] * 2, [np.zeros((1, 2))] * 2
    return FactoredMDP.from_arrays(*tables, pair, positions=[[0], [0]], start=(0, 0), gamma=0.5)


@pytest.mark.parametrize(
    ("actions", "reading", "gains", "recoverable"),
    [((1, 1), "optimal", (0, 0), 0), ((0, 0), "uncoordinated", (0, 0), 4), ((0, 1), "unlearned", (6, 2), 6)],
)
def test_the_readings_of_a_coordination_game(actions, reading, gains, recoverable):
    model = meeting([[1, 0], [0, 3]])
    policy = rp.Policy.product(
        model, {(i,): rp.Policy.from_actions(model.restrict([i]), [[actions[i]]]) for i in (0, 1)}
    )
    found = rp.diagnose(model, policy, effort=0.1)
    assert (found.reading, found.limit_cost) == (reading, pytest.approx(0, abs=1e-6))
    assert (*found.deviation_gains, found.recoverable) == pytest.approx((*gains, recoverable), abs=1e-6)


def test_a_saved_plan_whose_teams_are_its_only_fault(rcsd, tmp_path):
    plan, picture = tmp_path / "plan.npz", tmp_path / "why.png"
    rcsd("solve", "recycling", "--capacity", 1, "--planner", "best_response", "--out", plan)
    published = {"value": 31.9291, "optimal_value": 33.8479, "limit_cost": 1.9188, "recoverable": 0}
    figures = json.loads(rcsd("diagnose", plan, "--json"))
    assert {key: figures[key] for key in published} == pytest.approx(published, abs=1e-3)
    text = rcsd("diagnose", plan, "--out", picture)
    assert "cost at least 1.91 of the regret" in text and "done what these teams allow" in text
    assert max(map(len, text.splitlines())) <= 100 and Image.open(picture).width > 500


def test_a_hundred_lone_agents():
    model = make_model("crews", n_agents=100)
    gains = rp.diagnose(model, rp.solve(model, 1).policy).deviation_gains
    for crew in itertools.islice(model.components, 3):
        own = model.restrict(crew)
        expected = brute_force_gains(own, rp.solve(own, 1).policy, [(0,), (1,)])
        assert [gains[member] for member in crew] == pytest.approx(expected, abs=1e-6)


def test_what_cannot_be_diagnosed_is_refused():
    model = make_model("calls")
    with pytest.raises(RcsdError, match="with memory has no table"):
        rp.diagnose(model, rp.Recurrent(print))
    with pytest.raises(RcsdError, match="sees across"):
        rp.diagnose(model, rp.solve(model, teams=[[0, 1], [2, 3]], optimum=False).policy, [[0, 2], [1, 3]])
    large = make_model("grid_large", n_agents=30)
    with pytest.raises(TooLargeError, match="deviation gains"):
        rp.diagnose(large, rp.Policy.uniform(large), [range(30)])


def deterministic_pair(seed, gamma, leak=0.0):
    """Two agents on a few states, who earn 1 while they share one. A row's chances sum to 1 - `leak`."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 6))
    successors, rewards = rng.integers(size, size=(2, size, 2)), rng.integers(-2, 3, (2, size, 2))
    meeting = {(0, 1): np.eye(size)[:, None, :, None] * np.ones((1, 2, 1, 2))}
    model = FactoredMDP.from_arrays(
        (1 - leak) * np.eye(size)[successors], rewards, meeting, positions=[range(size)] * 2, start=(0, 0), gamma=gamma
    )
    return model, rng.integers(2, size=(size, size, 2))


def best_reply_by_policy_iteration(model, actions, agent):
    flat = FlatMDP(model)
    rewards = flat.action_values(np.zeros(flat.size))
    moves = np.stack([flat.action_values(unit) - rewards for unit in np.eye(flat.size)], axis=2)
    rows, theirs = np.arange(flat.size), actions.reshape(-1, 2)[:, 1 - agent, None]
    open_to_it = 2 * np.arange(2) + theirs if agent == 0 else 2 * theirs + np.arange(2)
    values = np.zeros(flat.size)
    for _ in range(25):
        worth = np.take_along_axis(rewards + moves @ values, open_to_it, axis=1)
        joint = open_to_it[rows, worth.argmax(axis=1)]
        values = np.linalg.solve(np.eye(flat.size) - moves[rows, joint], rewards[rows, joint])
    return values[flat.start]


@pytest.mark.parametrize(("gamma", "leak", "n_pairs"), [(0.95, 0, 150), (0.99, 0, 150), (0.99, 5e-10, 10)])
def test_a_deviation_is_within_its_stated_error_on_deterministic_pairs(gamma, leak, n_pairs):
    for seed in range(n_pairs):
        model, actions = deterministic_pair(seed, gamma, leak)
        strategies = {(0, 1): rp.Policy.from_actions(model, actions).strategies[0]}
        nothing_outside = [np.zeros((model.rules.n_events, 1))] * 2
        for agent in (0, 1):
            value, error = best_deviation(model, agent, strategies, nothing_outside, 1e-9)
            assert abs(value - best_reply_by_policy_iteration(model, actions, agent)) <= error < 1e-8


def test_the_error_of_the_gains_covers_the_steps_after_the_horizon(monkeypatch):
    """One agent blinks for ever. The other could blink with it, and earn 1 in each odd step."""
    monkeypatch.setattr(deviations, "horizon_of", lambda model: 40)
    monkeypatch.setattr(deviations, "known_marginals", lambda model: lambda strategy: {})
    model = FactoredMDP.from_functions(
        [0, 1],
        ["hold", "flip"],
        lambda agent, state, action: {state ^ (action == "flip"): 1},
        pair_reward=lambda agent, other, state, others_state: agent == 1 and state == others_state == 1,
        start=[0, 0],
        gamma=0.9,
    )
    parts = {(i,): rp.Policy.from_actions(model.restrict([i]), np.full((2, 1), 1 - i)) for i in (0, 1)}
    found = rp.diagnose(model, rp.Policy.product(model, parts))
    assert 1e-3 < abs(found.deviation_gains[1] - 0.9 / (1 - 0.9**2)) <= found.gains_error


@pytest.mark.slow
def test_a_diagnosis_and_a_scoreboard_prove_the_same_bound(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    model = make_model("crews", n_agents=6)
    planned = rp.solve(model, 1)
    with rp.show_progress():
        board = rp.scoreboard(planned, {}, effort=0.1)
    assert "bounding" in capsys.readouterr().err
    bound = rp.diagnose(model, planned.policy, effort=0.1).teams_bound
    assert board.scores["planned teams"]["teams_bound"] == bound < 0.9 * planned.optimal_value


def test_a_policy_that_closed_eyes_beat_has_not_done_what_it_can():
    model = make_model("calls", 1, n_agents=3)
    planned = rp.solve(model, 1, planner="idle", effort=0.2)
    blind = rp.solve(model, 1, planner="blind", effort=0.2).value
    board = rp.scoreboard(planned, {"blind": planned.policy}).scores
    found = rp.diagnose(model, planned.policy, effort=0.2)
    assert board["blind (built in)"]["value"] == found.blind_value == pytest.approx(blind)
    assert board["blind"]["value"] == found.value < blind - 0.5
    assert found.reading in ("unlearned", "uncoordinated")
    assert "has not shown that it gains by looking" in " ".join(str(found).split())
