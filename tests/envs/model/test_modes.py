import itertools

import numpy as np
import pytest

import rcsd_envs
import rcsd_planners as rp
from rcsd_envs import RcsdError, make_model
from samples import EXAMPLES, pair_payments

HEAD = """gamma = 0.9
map = "...."
[sites]
a = [0, 0]
b = [3, 0]
c = [1, 0]
[[agents]]
name = "x"
start = [0, 0]
"""
HELPER = '[[agents]]\nname = "y"\nstart = [3, 0]\n'
STAY = 0


def next_states(model, state, action=STAY):
    row = model.kernel(0)[[state * model.n_actions[0] + action]]
    return dict(zip(row.indices.tolist(), row.data.tolist(), strict=True))


def test_a_shuttle_earns_its_closed_form(write):
    """It is paid on arriving, at steps 3, 6, 9 and so on."""
    model = make_model(write("t.toml", HEAD + 'errands = ["b", "a"]\nerrand_reward = 2\n'))
    for planner in ("vi", "waypoint", "best_response"):
        assert rp.solve(model, 1, planner=planner).value == pytest.approx(2 * 0.9**3 / (1 - 0.9**3), abs=1e-9)
    assert model.n_states == (8,)


@pytest.mark.parametrize(("order", "after"), [("cycle", {4: 1}), ("random", {4: 0.5, 8: 0.5})])
def test_an_errand_ends_in_the_step_that_begins_on_its_goal(write, order, after):
    model = make_model(write("t.toml", HEAD + f'errands = ["a", "b", "c"]\nerrand_order = "{order}"\n'))
    assert (next_states(model, 0), next_states(model, 2)) == (after, {2: 1})
    assert np.flatnonzero(model.local_reward(0)[:, STAY]).tolist() == [0, 4 + 3, 8 + 1]


def test_a_call_comes_goes_and_pays_only_the_caller_on_its_site(write):
    calls = 'calls = ["a", "b"]\ncall_rate = 0.2\ncall_end = 0.25\n'
    model = make_model(write("t.toml", HEAD + calls + HELPER + "[defaults.pair]\nvalue = 1\non_call = true\n"))
    assert next_states(model, 1) == pytest.approx({1: 0.8, 5: 0.1, 9: 0.1})
    assert next_states(model, 5) == pytest.approx({1: 0.25, 5: 0.75})
    paid = {state: pair_payments(model, state, (STAY, STAY)).tolist() for state in np.ndindex(12, 4)}
    assert {state: table for state, table in paid.items() if np.any(table)} == {
        (4, 0): [[0, 1], [0, 0]],
        (11, 3): [[0, 1], [0, 0]],
    }


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('errands = ["a", "d"]', r"10.*site 'd'"),
        ('errands = ["a", "a"]', r"10.*two or more different sites"),
        ('errands = ["a", "b"]\ncalls = ["a"]', r"11.*not both"),
        ('calls = ["a"]\ncall_rate = 1.5', r"11.*call_rate"),
        ('errands = ["a", "b"]\nerrand_order = "shuffle"', r"11.*errand_order"),
    ],
)
def test_a_bad_key_gets_its_file_line_and_cause(write, keys, cause):
    with pytest.raises(RcsdError, match=rf"t\.toml\D+{cause}"):
        make_model(write("t.toml", HEAD + keys))


def test_a_key_without_effect_is_pointed_out(write):
    with pytest.warns(UserWarning, match="call_rate has no effect"):
        make_model(write("t.toml", HEAD + "call_rate = 0.5"))


def test_coordinates_show_the_goal(write):
    env = rcsd_envs.parallel_env(write("t.toml", HEAD + 'errands = ["b", "c"]\n'))
    assert env.reset(seed=0)[0]["agent_0"] == pytest.approx([0.05, 0.05, 0.95, 0.05, 1])


@pytest.mark.parametrize("task", ["errands", "calls"])
def test_the_families_scale_and_take_a_map(task):
    model = make_model(task, 1, n_agents=6, width=6, height=5, obstacles=0.1)
    assert (model.n_agents, model.scene.free.shape, int(model.scene.free.sum())) == (6, (5, 6), 27)
    on_a_map = make_model(task, n_agents=2, map_file=EXAMPLES / "depot.map")
    assert len(np.unique(on_a_map.positions(0), axis=0)) == 38


def test_errands_shuttle_between_a_scenarios_goal_and_start(write):
    floor = write("m.map", "type octile\nheight 1\nwidth 5\nmap\n.....\n")
    rows = write("m.scen", "version 1\n0\tm.map\t5\t1\t1\t0\t4\t0\t3\n")
    model = make_model("errands", n_agents=1, map_file=floor, scenario_file=rows, slip=0, move_cost=0)
    assert rp.optimum(model).value == pytest.approx(0.95**3 / (1 - 0.95**3), abs=1e-9)


def test_a_rule_that_all_pairs_share_is_one_table():
    model = make_model("errands", n_agents=40, width=12, height=12)
    (rule,) = model.rules
    assert sorted(zip(rule.earners, rule.partners, strict=True)) == list(itertools.permutations(range(40), 2))
