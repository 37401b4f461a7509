"""The planner `lanes`, giving way in dead ends, and the ceiling on a solid floor."""

import csv
import itertools
import json
import math

import numpy as np
import pytest
from PIL import Image

import rcsd_planners as rp
from rcsd_envs import RcsdError, make_model
from rcsd_planners.mapf import ceiling, induction
from samples import EXAMPLES

PLUS = "#.#\n...\n#.#"
TWO_ROOMS = "....#....\n....#....\n.........\n....#....\n....#...."
SIDES = "zones.a = { from = [0, 0], to = [1, 4] }\nzones.b = { from = [7, 0], to = [8, 4] }\n"


@pytest.fixture
def task(write):
    return lambda floor, text, **parameters: make_model(
        write("t.toml", f"map = {json.dumps(floor)}\n{text}"), **parameters
    )


def driven(model, steps, planner="lanes", episodes=2):
    return rp.simulate(rp.solve(model, 1, planner=planner, optimum=False), steps, episodes, solid=True)


def unblocked(here, there):
    while clashing := {
        i
        for i, j in itertools.permutations(range(len(here)), 2)
        if there[i] != here[i] and (there[i] == there[j] or (there[i], there[j]) == (here[j], here[i]))
    }:
        there = [here[i] if i in clashing else cell for i, cell in enumerate(there)]
    return there


def most_stops_of_any_controller(model, steps):
    """Backward induction over the joint states of a solid floor."""
    n_cells, agents = model.agents[0].n_cells, model.agents
    outcomes = [
        [[(state, chance) for state, chance in enumerate(row) if chance] for row in model.kernel(i).toarray().tolist()]
        for i in range(model.n_agents)
    ]
    number, states, entries = {model.start: 0}, [model.start], []
    for origin, state in enumerate(states):
        here = [own % n_cells for own in state]
        choices = [{tuple(rows[5 * own + a]) for a in range(5)} for rows, own in zip(outcomes, state, strict=True)]
        for action, rows in enumerate(itertools.product(*choices)):
            for drawn in itertools.product(*rows):
                there = unblocked(here, [target % n_cells for target, _ in drawn])
                following, stops = [], 0
                for agent, own, (target, _), cell in zip(agents, state, drawn, there, strict=True):
                    keeps_goal = agent.has_orders and cell != target % n_cells
                    following.append(own if keeps_goal else target - target % n_cells + cell)
                    stops += agent.goals[own // n_cells] == (cell if agent.has_orders else own % n_cells)
                if number.setdefault(tuple(following), len(states)) == len(states):
                    states.append(tuple(following))
                chance = math.prod(own for _, own in drawn)
                entries.append((origin * 125 + action, number[tuple(following)], stops, chance))
    row, target, stops, chance = map(np.array, zip(*entries, strict=True))
    values = np.zeros(len(states))
    for _ in range(steps):
        values = np.bincount(row, chance * (stops + values[target]), 125 * len(states)).reshape(-1, 125).max(axis=1)
    return values[0]


@pytest.mark.filterwarnings("ignore:giving way")
@pytest.mark.parametrize(
    ("floor", "text"),
    [
        (PLUS, 'sites = { a = [0, 1], b = [2, 1] }\nfleet = { count = 3, errands = ["a", "b"] }'),
        (PLUS, 'zones.a.cells = [[0, 1], [1, 0], [2, 1]]\nfleet = { count = 3, errands = ["a"] }'),
        (
            "..\n..",
            "zones.a = { cells = [[0, 0]], dwell = 3 }\nzones.b.cells = [[1, 1], [0, 1]]\n"
            'fleet = { count = 2, errands = ["a", "b"], slip = 0.1 }',
        ),
    ],
)
def test_the_ceiling_heeds_bottlenecks_and_is_never_below_the_optimum(task, floor, text):
    model = task(floor, text)
    run = driven(model, 200, episodes=1)
    for steps in (1, 2, 7, 200):
        assert most_stops_of_any_controller(model, steps) <= steps * run.stops_bound(steps)
    assert run.stops_bound() < 0.9 * rp.simulate(rp.solve(model, 1, optimum=False), 200, 1).stops_bound()
    assert run.bottlenecks[0] == ((1, 1) if floor == PLUS else (0, 0))


def test_a_bound_that_is_carried_on_stays_just_above_the_full_one(monkeypatch):
    full = ceiling.most_stops(make_model("orders"), 600, False, threads=1).alone
    monkeypatch.setattr(induction, "_EXACT_WORK", 0)
    excess = ceiling.most_stops(make_model("orders"), 600, False, threads=1).alone - full
    assert excess.min() >= -1e-9
    assert 1e-6 < excess.max() < 0.03


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [18, 26])  # A room has 20 cells.
def test_a_door_passes_one_robot_and_nobody_starves_at_it(task, count):
    run = driven(task(TWO_ROOMS, SIDES + 'fleet = { count = 1, errands = ["a", "b"] }', n_agents=count), 1000)
    assert 0.6 < run.stops_per_step.mean < run.stops_bound() < 1.05
    assert set(run.bottlenecks) <= {(3, 2), (4, 2), (5, 2)} and run.bottlenecks
    assert run.stops[:, 500:].sum(axis=1).min() > 5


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
def test_dead_ends_do_not_lock(task, floor, text, planner):
    model = task(floor, text)
    late = driven(model, 600, planner).stops[:, 300:].sum(axis=1)
    assert late[:, [agent.has_errands for agent in model.agents]].min() >= 3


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


def test_the_command_needs_a_map_zones_and_a_count(rcsd, tmp_path):
    command = ["simulate", EXAMPLES / "store.toml", "--solid", "--steps", 100, "--seconds-per-step", 2]
    few, many = json.loads(rcsd(*command, "--n-agents", "12,3", "--json", "--plot", tmp_path / "sizes.png"))["runs"]
    assert (few["n_agents"], many["n_agents"]) == (3, 12)
    assert few["stops_per_hour"]["mean"] == pytest.approx(1800 * few["rates"]["stops"]["whole"]["mean"])
    assert few["stops_per_hour"]["mean"] < many["stops_per_hour"]["mean"] < many["stops_per_hour_bound"]
    assert json.loads(rcsd(*command, "--n-agents", 3, "--json")) == few
    with Image.open(tmp_path / "sizes.png") as picture:
        assert len(picture.getcolors(10**6)) > 10
