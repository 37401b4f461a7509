"""Zones, fleets and the task `orders`."""

import numpy as np
import pytest

import rcsd_envs
from rcsd_envs import RcsdError, make_model
from samples import EXAMPLES

STAY, UP, DOWN, LEFT, RIGHT = range(5)
LINE = 'map = "....."\n[zones.a]\ncells = [[0, 0], [1, 0]]\nweights = [1, 3]\n[zones.b]\ncells = [[4, 0]]\ndwell = 2\n'


def fleet(write, zones=LINE, keys='count = 2\nerrands = ["a", "b"]', **parameters):
    return make_model(write("t.toml", f"{zones}\n[fleet]\n{keys}"), **parameters)


def following(model, mode, cell, action):
    """Return the chances of the next (mode, cell) on a floor of five cells."""
    row = model.kernel(0)[[(5 * mode + cell) * 5 + action]].tocoo()
    return {divmod(int(state), 5): pytest.approx(chance) for state, chance in zip(row.col, row.data, strict=True)}


def test_a_stop_is_the_move_onto_the_goal_and_the_next_is_drawn_by_weight_after_the_dwell(write):
    model = fleet(write, keys='count = 2\nerrands = ["a", "b"]\nslip = 0.2')
    assert following(model, 1, 2, LEFT) == {(1, 2): 0.2, (2, 1): 0.8}
    assert following(model, 2, 3, RIGHT) == {(2, 3): 0.2, (3, 4): 0.8}
    assert following(model, 3, 4, LEFT) == {(4, 4): 1}
    assert following(model, 4, 4, LEFT) == {(0, 4): 0.25, (1, 4): 0.75}
    assert model.local_reward(0)[5 + 2].tolist() == pytest.approx([0, 0, 0, 0.8, 0])


def test_one_zone_is_enough_and_never_sends_a_robot_to_its_own_cell(write):
    model = fleet(write, 'map = "....."\n[zones.a]\nfrom = [0, 0]\nto = [2, 0]', 'count = 1\nerrands = ["a"]')
    assert following(model, 1, 0, RIGHT) == {(0, 1): 0.5, (2, 1): 0.5}


def test_the_seed_draws_the_starts_and_n_agents_sets_the_count(write):
    starts = {fleet(write, n_agents=4, instance_seed=seed).start for seed in range(5)}
    assert len(starts) == 5
    assert all(len({state % 5 for state in start}) == 4 for start in starts)
    assert {state % 5 for state in fleet(write, keys='count = 2\nerrands = ["b", "a"]\nstart = "a"').start} == {0, 1}


@pytest.mark.parametrize("table", ["x,y,weight\n0,0,1\n1,0,3\n", "Weight;Y;X\r\n0,5;0;0\r\n1,5;0;1\r\n"])
def test_a_zone_in_a_table_is_the_same_zone(write, table):
    write("a.csv", table)
    zones = LINE.replace("cells = [[0, 0], [1, 0]]\nweights = [1, 3]", 'file = "a.csv"')
    assert fleet(write, zones).fingerprint == fleet(write).fingerprint


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (('"....."', '"##..."'), r"\(0, 0\) is inside a wall.*\(1, 0\) is inside a wall"),
        (("[4, 0]", "[9, 0]"), r"\(9, 0\) is outside"),
        (('"....."', '"..#.."'), r"\[4, 0\]"),
        (("[1, 3]", "[1]"), "weight"),
        (("count = 2", "count = 6"), "too few for 6 robots"),
        (("count = 2", 'count = 3\nstart = "a"'), "start zone 'a' has 2 free cells"),
        (('"b"]', '"c"]'), "unknown site or zone 'c'"),
    ],
)
def test_what_is_wrong_is_named(write, change, message):
    with pytest.raises(RcsdError, match=message):
        make_model(write("t.toml", f'{LINE}[fleet]\ncount = 2\nerrands = ["a", "b"]'.replace(*change)))


def test_a_drawing_says_where_robots_start_and_where_goals_are(write):
    model = make_model("orders", map_file=write("floor.txt", "@!$\n@#.\n!!$\n"), n_agents=3)
    assert {tuple(model.positions(i)[state]) for i, state in enumerate(model.start)} == {(0, 0), (0, 1), (2, 1)}
    assert model.n_states[0] == 3 * 8
    assert make_model("orders", map_file=EXAMPLES / "warehouse.map", n_agents=1).agents[0].goals.size > 100


def test_a_fleet_is_stored_once(tmp_path):
    sizes = []
    for count in (1, 40):
        model = make_model("orders", n_agents=count)
        rcsd_envs.save_model(model, tmp_path / "m.npz")
        loaded = rcsd_envs.load_model(tmp_path / "m.npz")
        assert (loaded.fingerprint, len(loaded.distinct)) == (model.fingerprint, 1)
        sizes.append((tmp_path / "m.npz").stat().st_size)
    assert sizes[1] < 1.5 * sizes[0]


def test_a_blocked_move_reaches_no_goal_and_earns_nothing(write):
    model = fleet(write).with_start([5 + 2, 0 + 1])
    env = rcsd_envs.parallel_env(model, solid=True)
    before, _ = env.reset(seed=0)
    after, rewards, *_ = env.step({"agent_0": LEFT, "agent_1": STAY})
    assert rewards["agent_0"] == 0
    assert np.array_equal(before["agent_0"], after["agent_0"])
    assert env.step({"agent_0": LEFT, "agent_1": LEFT})[1] == {"agent_0": 1, "agent_1": 1}


def test_several_fleets_share_the_floor_and_n_agents(write):
    fleets = """[[fleet]]\ncount = 2\nerrands = ["a", "b"]\n[[fleet]]\ncount = 1\nerrands = ["b", "a"]\nstart = "b"
        [[fleet]]\nname = "tug"\ncount = 1\nerrands = ["a"]\nslip = 0.5"""
    for seed in range(5):
        model = make_model(write("t.toml", LINE + fleets), seed)
        assert (model.names, len(model.distinct)) == (("robot_0", "robot_1", "robot_2", "tug_0"), 3)
        assert len({state % 5 for state in model.start}) == 4 and model.start[2] % 5 == 4
    assert make_model(write("t.toml", LINE + fleets), n_agents=5).names[3:] == ("robot_3", "tug_0")
    with pytest.warns(UserWarning, match="line 15: with n_agents = 2, this fleet's share is no robot"):
        assert make_model(write("t.toml", LINE + fleets), n_agents=2).n_agents == 2
    with pytest.raises(RcsdError, match="line 19: unknown key 'slipp'"):
        make_model(write("t.toml", LINE + fleets.replace("slip", "slipp")))
    one = 'count = 2\nerrands = ["a", "b"]'
    assert make_model(write("t.toml", f"{LINE}[[fleet]]\n{one}")).fingerprint == fleet(write).fingerprint
