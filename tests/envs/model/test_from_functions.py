"""A model from a user's own functions, and its picture."""

import numpy as np
import pytest

import rcsd_envs
import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_envs import FactoredMDP, RcsdError
from rcsd_envs.rendering.state_graphs import state_graph

CELLS = list("abcdefgh")
DRAWS = np.random.default_rng(0)


def step(agent, state, action):
    return {CELLS[(CELLS.index(state) + action) % 8]: 0.75, state: 0.25} if action else {state: 1}


def ring(**changes):
    parts = {
        "states": CELLS,
        "actions": [-1, 0, 1],
        "transition": step,
        "reward": lambda agent, state, action: -0.1 * abs(action) * (1 + agent),
        "pair_reward": lambda agent, other, mine, theirs: (1 + agent) * (mine == "c" and theirs == "d"),
        "start": ["a", "f"],
        "gamma": 0.9,
    }
    return FactoredMDP.from_functions(**parts | changes)


def test_it_is_the_model_that_the_same_tables_give():
    kernel = np.stack([0.75 * np.roll(np.eye(8), k, axis=1) + 0.25 * np.eye(8) for k in (-1, 0, 1)], axis=1)
    meeting, costs = np.zeros((8, 3, 8, 3)), np.tile([-0.1, 0, -0.1], (8, 1))
    meeting[2, :, 3, :] = 1
    pairs = {(0, 1): meeting, (1, 0): 2 * meeting}
    tables = FactoredMDP.from_arrays(
        [kernel] * 2, [costs, 2 * costs], pairs, positions=[range(8)] * 2, start=(0, 5), gamma=0.9
    )
    flat = FlatMDP(tables)
    assert rp.optimum(ring()).value == pytest.approx(flat.optimal_values()[flat.start])
    assert ring().pair_reward(1, 0).toarray() == pytest.approx(2 * meeting.reshape(24, 24))


def test_distances_are_moves_unless_positions_are_given():
    assert (ring().distances()[0, 1], ring().speeds.tolist(), ring().ranges[0, 1]) == (3, [1, 1], 1)
    placed = ring(position=lambda state: (CELLS.index(state), 0))
    assert (placed.distances()[0, 1], placed.speeds.tolist()) == (5, [7, 7])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transition": lambda agent, state, action: {"z": 1}}, r"transition\(0, 'a', -1\) leads to 'z', which is not"),
        ({"transition": lambda agent, state, action: {state: 0.7}}, r"transition\(0, 'a', -1\) .* sum to 0.7"),
        ({"transition": lambda agent, state, action: {"a": -1, "b": 2}}, "gives 'a' the chance -1"),
        ({"transition": lambda agent, state, action: state}, "must return a dict"),
        ({"transition": lambda state, action: {}}, r"transition\(0, 'a', -1\) raised TypeError"),
        ({"reward": lambda agent, state, action: None if state == "c" else 0}, r"reward\(0, 'c', -1\) returns None"),
        ({"pair_reward": lambda *call: np.nan}, r"pair_reward\(0, 1, 'a', 'a'\) returns nan"),
        ({"position": lambda state: (0, 0) if state < "e" else 1}, r"position\('e'\) returns 1"),
        ({"start": ["a", "A"]}, "start holds 'A', which is not among the states"),
        ({"start": {"a": 0.5, "b": 0.5}}, "start must be a list .* not a dict"),
        ({"start": {"a", "b"}}, "start must be a list .* not a set"),
        ({"transition": lambda agent, state, action: {}}, "let a terminal state lead to itself"),
        ({"transition": lambda *call: {"ab"[DRAWS.random() < 0.05]: 1}}, "do not draw the outcome"),
        ({"transition": lambda *call: {"a": 1.001, "b": -0.001}}, "the chance 1.001"),
        ({"start": []}, "at least one agent"),
        ({"states": [*CELLS, "a"]}, "states holds 'a' twice"),
        ({"states": [[0, 1]]}, "not hashable"),
        ({"actions": {-1, 1}}, "must be a list"),
        ({"names": ["only"]}, "one entry for each"),
        ({"states": range(5000), "start": [0, 1]}, "calls of pair_reward"),
    ],
)
def test_a_mistake_is_named_in_the_users_terms(changes, message):
    with pytest.raises(RcsdError, match=message):
        ring(**changes)


def test_a_picture_uses_the_positions_that_are_given():
    graph = state_graph(ring(position=lambda state: CELLS.index(state) // 2))
    assert graph.points[:, 0] == pytest.approx(0.5 + 1.6 * np.repeat(range(4), 2)) and np.ptp(graph.points[:, 1]) == 0
    assert list(graph.captions.values()) == ["0", "1", "2", "3"]


def test_a_ring_is_drawn_as_a_ring_with_its_names_also_once_saved(tmp_path):
    rcsd_envs.save_model(ring(), tmp_path / "ring.npz")
    env = rcsd_envs.parallel_env(tmp_path / "ring.npz", render_mode="ansi")
    points = state_graph(env.model).points
    for lengths in (points - points.mean(axis=0), points - np.roll(points, 1, axis=0)):
        assert np.hypot(*lengths.T) == pytest.approx(np.hypot(*lengths[0]), rel=0.01)
    env.reset(seed=0)
    assert [line[-3:] for line in env.render().splitlines()[1:]] == [": a", ": f"]


def test_a_reward_that_draws_is_named():
    with pytest.warns(UserWarning, match=r"reward\(.*keeps one draw for ever"):
        ring(reward=lambda *call: DRAWS.normal())


def test_a_state_is_no_dict():
    with pytest.raises(RcsdError, match="not a dict"):
        ring().with_start({0: 2, 1: 2})


@pytest.mark.parametrize("row", [np.array([0.9, 0.1, 1 - 0.9 - 0.1]), np.float32([0.1, 0.2, 0.7])])
def test_rounded_chances_and_numpys_scalars_are_taken(row):
    functions = FactoredMDP.from_functions(
        np.arange(3),
        [0],
        lambda agent, state, action: {target: np.array(chance) for target, chance in enumerate(row)},
        lambda agent, state, action: np.where(state == 1, 1, 0),
        start=[np.array(0)],
        gamma=np.array(0.5),
        position=np.array,
    )
    arrays = FactoredMDP.from_arrays(
        [np.tile(row, (3, 1, 1))], [np.eye(3)[:, [1]]], positions=[range(3)], start=np.array([0]), gamma=np.float32(0.5)
    )
    for model in (functions, arrays):
        kernel = model.kernel(0).toarray()
        assert kernel.min() >= 0 and kernel.sum(axis=1) == pytest.approx(1, abs=1e-15)
        assert rp.optimum(model).value == pytest.approx(row[1], abs=1e-6)


@pytest.mark.parametrize(("n_states", "n_actions"), [(1500, 9000), (10**9, 2), (10**30, 2)])
def test_an_oversized_task_is_refused_before_any_call(n_states, n_actions):
    calls = []
    with pytest.raises(rcsd_envs.TooLargeError):
        ring(states=range(n_states), actions=range(n_actions), pair_reward=lambda *call: calls.append(call))
    assert not calls


def test_one_agent_has_no_pairs_to_tabulate():
    lone = ring(states=range(30_000), actions=[0], transition=lambda agent, state, action: {state: 1}, start=[7])
    assert lone.n_states == (30_000,)
