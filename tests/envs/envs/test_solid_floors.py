import itertools

import gymnasium
import numpy as np
import pytest

import rcsd_envs
import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_envs import RcsdError, make_model
from rcsd_wrappers import team_env
from rcsd_wrappers.team_batch import TeamBatch
from samples import local_payments, pair_payments

STEPS = np.array([(0, 0), (0, -1), (0, 1), (-1, 0), (1, 0)])


def places(model, state):
    return [tuple(model.positions(i)[local]) for i, local in enumerate(state)]


def by_the_rules(here, there):
    """Cancel a move if another agent would end on the same cell, or if two would swap. Repeat until none is."""
    while True:
        pairs = itertools.permutations(range(len(here)), 2)
        clashing = {i for i, j in pairs if there[i] == there[j] or (there[i], there[j]) == (here[j], here[i])}
        if all(there[i] == here[i] for i in clashing):
            return there
        there = [here[i] if i in clashing else there[i] for i in range(len(here))]


@pytest.mark.parametrize("seed", range(6))
def test_blocking_against_the_rules_on_the_same_slips(seed):
    model = make_model("errands", seed, n_agents=7, width=4, height=3, obstacles=0.1, head_on_penalty=0.2)
    solid, free = (rcsd_envs.joint_env(model, solid=flag) for flag in (True, False))
    rng, state, n_blocked = np.random.default_rng(seed), model.start, 0
    for step in range(150):
        actions, rewards = rng.integers(5, size=7), []
        for env in (solid, free):
            env.reset(seed=step, options={"state": state})
            rewards.append(env.step(actions)[1])
        unblocked = places(model, free.local_states)
        assert places(model, solid.local_states) == by_the_rules(places(model, state), unblocked)
        assert np.array_equal(*(np.array(env.local_states) // model.agents[0].n_cells for env in (solid, free)))
        assert rewards[0] == rewards[1]
        state, n_blocked = solid.local_states, n_blocked + (solid.local_states != free.local_states)
    assert n_blocked > 50


def test_four_turn_in_a_ring_in_every_environment(write):
    agents = "".join(
        f'[[agents]]\nname = "{k}"\nstart = {list(at)}\n' for k, at in enumerate([(0, 0), (1, 0), (1, 1), (0, 1)])
    )
    model = make_model(write("t.toml", f'map = "..\\n.."\n{agents}'))
    for actions, expected in (([4, 2, 3, 1], (1, 3, 2, 0)), ([4, 2, 3, 0], model.start), ([4, 3, 0, 0], model.start)):
        parallel, aec = rcsd_envs.parallel_env(model, solid=True), rcsd_envs.aec_env(model, solid=True)
        joint, batch = rcsd_envs.joint_env(model, solid=True), rcsd_envs.batched_env(model, 2, solid=True)
        for env in (parallel, aec, joint, batch):
            env.reset()
        parallel.step(dict(zip(parallel.agents, actions, strict=True)))
        for action in actions:
            aec.step(action)
        joint.step(np.array(actions))
        batch.step(np.array([actions] * 2))
        ends = [parallel.local_states, aec.unwrapped.local_states, joint.local_states, tuple(batch.local_states[1])]
        assert ends == [expected] * 4


def test_random_starts_are_distinct():
    batch = TeamBatch("errands", 50, random_starts=1, solid=True)
    batch.reset(0)
    assert all(len(set(places(batch.model, state))) == 3 for state in batch.batch.local_states)


@pytest.mark.parametrize(
    ("task", "options", "cause"),
    [
        ("errands", {"speeds": 2}, "speed 2"),
        ("calls", {}, "starts must differ"),
        ("recycling", {}, "needs a floor"),
        ("meeting_grid", {}, "astray"),
    ],
)
def test_what_cannot_be_solid(task, options, cause):
    with pytest.raises(RcsdError, match=cause):
        gymnasium.make(f"rcsd/{task}-v0", solid=True, **options)


def test_nothing_exact_is_claimed_but_rollouts_work():
    env = rcsd_envs.parallel_env("errands", solid=True, max_cycles=20)
    for own in (env, team_env(env, (0, 1)), rcsd_envs.joint_env("errands", solid=True)):
        with pytest.raises(RcsdError, match="no value is exact"):
            rp.observation_policy(lambda seen: np.zeros(len(seen), dtype=int), own)
    with pytest.raises(RcsdError, match="starts must differ"):
        env.reset(options={"state": (0, 8, 1)})
    random = rp.Policy.uniform(env.model)
    assert rp.rollout(env, random, 30).value > rp.evaluate(env.model, random).value + 5  # Nobody ever meets.


HEAD_ON = """gamma = 0.8
map = "...\\n.#."
sites = { a = [0, 1], b = [2, 1] }
defaults.pair = { value = -0.1, head_on = -0.7 }
pairs = [{ agents = ["p", "r"], range = 2, head_on = 0.3 }]
agents = [
  { name = "p", start = [0, 0], slip = 0.3, errands = ["b", "a"] },
  { name = "q", start = [1, 0], calls = ["a"] },
  { name = "r", start = [2, 0], speed = 2, site_rewards = { a = 0.2 } },
]
"""


def test_head_on_is_paid_for_facing_moves_whether_or_not_they_slip(write):
    model, rng = make_model(write("t.toml", HEAD_ON)), np.random.default_rng(0)
    head_on, reach = (
        np.array([[0, -0.7, 0.3], [-0.7, 0, -0.7], [0.3, -0.7, 0]]),
        np.array([[-1, 0, 2], [0, -1, 0], [2, 0, -1]]),
    )
    env, n_facing = rcsd_envs.joint_env(model), 0
    for _ in range(250):
        state, actions = rng.integers(model.n_states), rng.integers(5, size=3)
        here = np.array(places(model, state))
        aims = ((here + STEPS[actions])[:, None] == here).all(axis=2) & (actions > 0)[:, None]
        expected = head_on * (aims & aims.T) - 0.1 * (np.abs(here[:, None] - here).sum(axis=2) <= reach)
        assert pair_payments(model, state, actions) == pytest.approx(expected)
        env.reset(options={"state": state})
        assert env.step(actions)[1] == pytest.approx(expected.sum() + local_payments(model, state, actions).sum())
        n_facing += (aims & aims.T).any()
    assert n_facing > 3
    assert model.ranges.tolist() == [[0, 1, 2], [1, 0, 1], [2, 1, 0]]


@pytest.mark.filterwarnings("ignore")
def test_values_stay_exact_with_head_on(write, tmp_path):
    model = make_model(write("t.toml", HEAD_ON))
    flat, solution = FlatMDP(model), rp.solve(model, 2)
    assert solution.optimal_value == pytest.approx(flat.optimal_values()[flat.start], abs=1e-9)
    assert solution.value == pytest.approx(flat.values(flat.actions_of(solution.policy))[flat.start], abs=1e-9)
    rcsd_envs.save_model(model, tmp_path / "m.npz")
    assert make_model(tmp_path / "m.npz").fingerprint == model.fingerprint
    assert make_model("errands", head_on_penalty=0).fingerprint == make_model("errands").fingerprint


def test_the_infos_say_who_was_blocked():
    actions = [2, 1, 0, 2, 2]  # The first walks into the second, and the fourth into the last, who faces the wall.
    env, joint = rcsd_envs.parallel_env("corridor", solid=True), rcsd_envs.joint_env("corridor", solid=True)
    assert env.reset()[1]["agent_0"] == {"blocked": False}
    infos = env.step(dict(zip(env.agents, actions, strict=True)))[4]
    joint.reset()
    expected = [True, False, False, True, False]
    assert [info["blocked"] for info in infos.values()] == joint.step(actions)[4]["blocked"].tolist() == expected
