"""The planner `lanes`, and giving way in dead ends and round robots that dwell."""

import csv
import json
import warnings

import numpy as np
import pytest
from PIL import Image

import rcsd_planners as rp
from rcsd_envs import RcsdError, make_model
from samples import EXAMPLES

TWO_ROOMS = "....#....\n....#....\n.........\n....#....\n....#...."
SIDES = "zones.a = { from = [0, 0], to = [1, 4] }\nzones.b = { from = [7, 0], to = [8, 4] }\n"


def driven(model, steps, planner="lanes", episodes=2):
    return rp.simulate(rp.solve(model, 1, planner=planner, optimum=False), steps, episodes, solid=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [18, 26])  # A room has 20 cells.
def test_a_door_passes_one_robot_and_nobody_starves_at_it(floor_task, count):
    run = driven(floor_task(TWO_ROOMS, SIDES + 'fleet = { count = 1, errands = ["a", "b"] }', n_agents=count), 1000)
    assert 0.6 < run.stops_per_step.mean < run.stops_bound() < 1.05
    assert set(run.bottlenecks) <= {(3, 2), (4, 2), (5, 2)} and run.bottlenecks
    assert run.stops[:, 500:].sum(axis=1).min() > 5


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("planner", ["vi", "lanes"])
@pytest.mark.parametrize(
    ("floor", "text"),
    [
        (
            "###....\n.......\n###....",
            'sites = { a = [0, 1], b = [6, 0] }\nfleet = { count = 7, errands = ["a", "b"] }',
        ),
        (
            ".#.#.\n.#.#.\n.#.#.\n.....\n.....",
            'zones.a = { from = [0, 0], to = [4, 2] }\nfleet = { count = 6, errands = ["a"], slip = 0.05 }',
        ),
        (
            "#.#\n#.#\n#.#\n...\n...",
            'sites = { a = [1, 0], b = [0, 4] }\nagents = [{ name = "idle", start = [1, 1] }, '
            '{ name = "busy", start = [0, 4], errands = ["a", "b"] }]',
        ),
        (".....\n##.##", 'sites = { a = [0, 0], b = [4, 0] }\nfleet = { count = 2, errands = ["a", "b"] }'),
        (
            "..##...\n.......\n####...",
            "zones.a = { from = [0, 0], to = [1, 1] }\nzones.b.cells = [[6, 0]]\n"
            'fleet = { count = 8, errands = ["a", "a", "a", "b"] }',
        ),
    ],
    ids=["bay", "blind aisles", "idle in the aisle", "no loop", "a full room"],
)
def test_dead_ends_do_not_lock(floor_task, floor, text, planner):
    model = floor_task(floor, text)
    late = driven(model, 600, planner).stops[:, 300:].sum(axis=1)
    assert late[:, [agent.has_errands for agent in model.agents]].min() >= 3


@pytest.mark.slow
def test_lanes_pass_shortest_routes_in_a_crowd_and_are_saved(tmp_path):
    model = make_model("orders", n_agents=60, n_rows=3, rack_length=5)
    plan = rp.solve(model, 1, planner="lanes")
    run = rp.simulate(plan, 300, solid=True)
    assert driven(model, 300, "vi", 4).stops_per_step.high < run.stops_per_step.low < run.stops_bound()
    assert run.rates["blocked"].whole.mean == run.rates["meetings"].whole.mean == run.rates["swaps"].whole.mean == 0
    assert run.value.mean < run.value_bound
    rp.save_plan(plan, tmp_path / "plan.npz")
    assert np.array_equal(rp.simulate(rp.load_plan(tmp_path / "plan.npz"), 300, solid=True).cells, run.cells)


@pytest.mark.parametrize("planner", ["lanes", "vi", "random"])
def test_a_crowd_is_worth_what_its_members_are_one_by_one(planner):
    model = make_model("orders", n_agents=5, n_rows=1, n_columns=1, rack_length=2, slip=0.1, dwell=1)
    plan = rp.solve(model, 1, planner=planner, optimum=False)
    total = 0
    for i, strategy in enumerate(plan.policy.strategies):
        chances, size = strategy.joint_chances(0, (5,)), model.n_states[i]
        moves = np.einsum("sa,sat->st", chances, model.kernel(i).toarray().reshape(size, 5, size))
        rewards = (chances * model.local_reward(i)).sum(axis=1)
        total += np.linalg.solve(np.eye(size) - model.gamma * moves, rewards)[model.start[i]]
    assert plan.value == pytest.approx(total, abs=1e-9)
    assert planner != "vi" or plan.gap < 1e-7


def test_lanes_take_any_errands_and_nothing_else():
    fast = make_model("errands", speeds=2)
    assert rp.solve(fast, 1, planner="lanes").value > rp.solve(fast, 1, planner="idle").value
    with pytest.raises(RcsdError, match="is for errands"):
        rp.solve(make_model("corridor"), 1, planner="lanes")


@pytest.mark.slow
def test_stops_are_arrivals_at_the_goal_that_was_known_and_robots_dwell(tmp_path):
    run = driven(make_model("orders", n_agents=20, dwell=2, slip=0.1), 150)
    arrives = (run.cells[:, 1:] == run.goals[:, :-1]).all(axis=3)
    assert np.array_equal(arrives, run.stops) and arrives.sum() > 100
    for episode, step, robot in np.argwhere(arrives):
        assert len(np.unique(run.cells[episode, step + 1 : step + 4, robot], axis=0)) == 1
    assert run.rates["reward"].whole.mean == pytest.approx(run.stops_per_step.mean)
    run.write(tmp_path / "routes.csv")
    with (tmp_path / "routes.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["stop"]) for row in rows[20:]] == arrives[0].ravel().tolist()
    assert [int(row["goal_x"] or -1) for row in rows] == run.goals[0, :, :, 0].ravel().tolist()


@pytest.mark.slow
def test_the_command_needs_a_map_zones_and_a_count(rcsd, tmp_path):
    command = ["simulate", EXAMPLES / "store.toml", "--solid", "--steps", 100, "--seconds-per-step", 2]
    few, many = json.loads(rcsd(*command, "--n-agents", "12,3", "--json", "--plot", tmp_path / "sizes.png"))["runs"]
    assert (few["n_agents"], many["n_agents"]) == (3, 12)
    assert few["stops_per_hour"]["mean"] == pytest.approx(1800 * few["rates"]["stops"]["whole"]["mean"])
    assert few["stops_per_hour"]["mean"] < many["stops_per_hour"]["mean"] < many["stops_per_hour_bound"]
    assert json.loads(rcsd(*command, "--n-agents", 3, "--json")) == few
    with Image.open(tmp_path / "sizes.png") as picture:
        assert len(picture.getcolors(10**6)) > 10


RING = ".........\n.#######.\n........."


def test_a_robot_goes_round_one_that_picks_also_under_a_saved_plan(floor_task, tmp_path):
    text = """sites = { west = [0, 0], east = [8, 0] }
        zones.shelf = { cells = [[4, 0]], dwell = 200 }
        agents = [{ name = "picker", start = [4, 0], errands = ["shelf"] },
                  { name = "runner", start = [8, 0], errands = ["west", "east"] }]"""
    model = floor_task(RING, text)
    rp.save_plan(rp.solve(model, 1, planner="lanes", optimum=False), tmp_path / "plan.npz")
    for given in (model, rp.load_plan(tmp_path / "plan.npz")):
        assert rp.simulate(given, 301, 1, solid=True).stops[0, :, 1].sum() == 300 // 12  # the long way round


def test_a_robot_waits_where_that_is_quicker_than_going_round(floor_task):
    text = """zones = { shelf = { cells = [[4, 0]], dwell = 2 }, east.cells = [[8, 0]], far.cells = [[8, 1]] }
        agents = [{ name = "picker", start = [3, 0], errands = ["shelf", "far"] },
                  { name = "runner", start = [2, 0], errands = ["east"] }]"""
    run = rp.simulate(floor_task(RING, text), 9, 1, solid=True)
    assert (run.cells[0, :, 1, 1] == 0).all() and run.stops[0, :, 1].argmax() == 7


@pytest.mark.slow
def test_a_pinned_robot_is_never_pushed_and_any_other_is_named(floor_task):
    def parked(speed, goal="[8, 0]"):
        robots = 'fleet = { count = 2, errands = ["a", "b"], slip = 0.1 }'
        agent = f'agents = [{{ name = "parked", start = [4, 0], speed = {speed} }}]'
        return floor_task(RING, f"zones = {{ a.cells = [[0, 0]], b.cells = [{goal}] }}\n{agent}\n{robots}")

    assert rp.simulate(parked(1), 50, solid=True).displaced == ("parked",)
    for router in ("lanes", "pibt"):
        with warnings.catch_warnings(action="ignore"):
            run = rp.simulate(parked(0), 50, solid=True, router=router)
        assert (run.cells[:, :, 0] == (4, 0)).all() and run.displaced == ()
    assert run.sustained_bound <= 2 * 0.9 / 12 + 1e-9
    with pytest.warns(UserWarning, match=r"pinned robots keep 'robot_0' from \[4, 0\]"):
        rp.simulate(parked(0, "[4, 0]"), 5, 1, solid=True)
