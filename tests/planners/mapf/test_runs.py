import itertools
import json
import re

import numpy as np
import pytest
from PIL import Image

import rcsd_envs
import rcsd_planners as rp
from rcsd_envs import RcsdError, make_model
from rcsd_planners.policies.actors import Actor
from rcsd_planners.policies.strategies import PureStrategy
from samples import EXAMPLES, any_model, random_teams


def shuttles(write, floor, *routes, more=""):
    """Each robot begins on the second of its two stops."""
    sites = {f"s{x}_{y}": [x, y] for route in routes for x, y in route}
    text = f"map = {json.dumps(floor)}\n{more}\n[sites]\n" + "".join(f"{name} = {at}\n" for name, at in sites.items())
    for k, route in enumerate(routes):
        text += f'[[agents]]\nname = "r{k}"\nstart = {list(route[1])}\nerrands = {[f"s{x}_{y}" for x, y in route]}\n'
    return rp.solve(make_model(write("t.toml", text)), 1)


def clashes(cells):
    """Count the pairs on one cell and the swaps, one by one."""
    meetings = swaps = 0
    for episode in cells.tolist():
        for now, then in itertools.pairwise(episode):
            for i, j in itertools.combinations(range(len(now)), 2):
                meetings += now[i] == now[j]
                swaps += now[i] != now[j] and (now[i], now[j]) == (then[j], then[i])
    return meetings, swaps


@pytest.mark.parametrize("seed", range(10))
def test_the_actor_does_what_the_policy_does(seed):
    model, rng = any_model(seed), np.random.default_rng(seed)
    policy = rp.solve(model, teams=random_teams(model.n_agents, seed), planner="best_response", effort=0.1).policy
    states = rng.integers(model.n_states, size=(30, model.n_agents))
    for t in (0, 1, 3, 10**6):
        assert Actor(policy).act(states, t, rng).tolist() == [list(policy.act(state, t)) for state in states]


@pytest.mark.filterwarnings("ignore:giving way")
@pytest.mark.parametrize("planner", ["vi", "random"])
@pytest.mark.parametrize("seed", range(4))
def test_giving_way_leaves_nothing_to_block_unless_somebody_slips(planner, seed):
    model = make_model("errands", seed, n_agents=9, width=5, height=4, obstacles=0.2, slip=0)
    solution = rp.solve(model, 1, planner=planner, optimum=False)
    run = rp.simulate(solution, 80, 2, solid=True, seed=seed)
    assert run.cells.shape == (2, 81, 9, 2)
    assert clashes(run.cells) == (0, 0)
    assert np.abs(np.diff(run.cells, axis=1)).sum(axis=3).max() == 1
    assert run.rates["blocked"].whole.mean == 0 < run.rates["gave_way"].whole.mean
    assert rp.simulate(solution, 80, 2, solid=True, give_way=False).rates["blocked"].whole.mean > 0
    assert np.array_equal(run.cells, rp.simulate(solution, 80, 2, solid=True, seed=seed).cells)


def test_a_run_that_is_not_solid_samples_the_exact_value_and_counts_its_clashes():
    solution = rp.solve(make_model("errands", head_on_penalty=0.3), 2)
    run = rp.simulate(solution, 250, 400)
    assert abs(run.value.mean - solution.value) < run.value.high - run.value.low < 0.2 * solution.upper_bound
    few = rp.simulate(solution, 100, 3)
    assert clashes(few.cells) == pytest.approx([300 * few.rates[name].whole.mean for name in ("meetings", "swaps")])
    assert min(clashes(few.cells)) > 0


def test_the_bounds_are_met_by_a_robot_alone(write):
    run = rp.simulate(shuttles(write, "....", [(3, 0), (0, 0)]), 600, 1, solid=True)
    assert run.stops_per_step.mean == pytest.approx(199 / 600) == pytest.approx(run.stops_bound())
    assert run.value.mean == pytest.approx(0.95**3 / (1 - 0.95**3)) == pytest.approx(run.value_bound)
    assert (run.largest_group, run.slowest[0].stops) == (1, 199)


@pytest.mark.parametrize("seed", range(6))
def test_the_most_stops_against_a_backup_over_all_states(seed):
    model = make_model("errands", seed, n_agents=1, width=5, height=4, obstacles=0.2, speeds=1 + seed % 2)
    at_stop, values = model.local_reward(0)[:, 0], np.zeros(model.n_states[0])
    for _ in range(40):
        values = at_stop + (model.kernel(0) @ values).reshape(-1, 5).max(axis=1)
    assert 40 * rp.simulate(rp.solve(model, 1), 40, 1).stops_bound() == pytest.approx(values[model.start[0]])


def test_a_robot_that_is_paid_to_push_stays_within_the_bound(write):
    agents = '{ name = "a", start = [1, 1], move_cost = -1, site_rewards = { s = 5 } }, '
    agents += '{ name = "b", start = [0, 1] }'
    model = make_model(write("t.toml", f'gamma = 0.5\nmap = "#.#\\n...\\n#.#"\nsites.s = [1, 1]\nagents = [{agents}]'))
    pushing = rp.evaluate(model, rp.Policy.from_function(model, lambda state: (3, 0)))
    run = rp.simulate(pushing, 60, 1, solid=True, give_way=False)
    assert rp.upper_bound(model) < run.value.mean == pytest.approx(12) == pytest.approx(run.value_bound)


def test_a_jam_is_reported_with_its_robots_and_place(write):
    lane = shuttles(write, "......", [(5, 0), (0, 0)], [(0, 0), (5, 0)])
    with pytest.warns(UserWarning, match=r"did not clear a jam: r0, r1 near .*\[[0-5], 0\]"):
        run = rp.simulate(lane, 200, 2, solid=True)
    assert [jam.robots for jam in run.jams] == [("r0", "r1")] * 2
    assert rp.simulate(lane, 200, 1).rates["swaps"].whole.mean == pytest.approx(0.2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_robots_take_turns_in_a_dead_end(write, seed):
    plan = shuttles(write, "..####\n......\n..####", [(5, 1), (0, 0)], [(5, 1), (0, 2)], [(5, 1), (1, 0)])
    run = rp.simulate(plan, 400, 2, solid=True, seed=seed)
    assert clashes(run.cells) == (0, 0)
    assert min(robot.stops for robot in run.slowest) > 10


def test_the_command_and_its_files(rcsd, tmp_path):
    plan = tmp_path / "plan.npz"
    rcsd("solve", EXAMPLES / "warehouse.toml", "--capacity", 1, "--no-upper-bound", "--out", plan)
    command = ["simulate", plan, "--solid", "--steps", 60, "--seed", 3]
    assert "beyond the teams' limit" in rcsd(*command, "--out", tmp_path / "routes.txt")
    run = rp.simulate(rp.load_plan(plan), 60, solid=True, seed=3)
    assert json.loads(rcsd(*command, "--json"))["value"]["mean"] == run.value.mean < run.value_bound
    lines = (tmp_path / "routes.txt").read_text().splitlines()
    assert [[[int(x), int(y)] for x, y in re.findall(r"\((\d+),(\d+)\),", line)] for line in lines] == run.cells[
        0
    ].tolist()
    assert lines[7].startswith("7:(")
    assert np.array_equal(
        *(rcsd_envs.read_map(path).free for path in (tmp_path / "routes.map", EXAMPLES / "warehouse.map"))
    )
    rcsd("render", plan, "--solid", "--steps", 3, "--out", tmp_path / "run.gif")
    with Image.open(tmp_path / "run.gif") as moving:
        assert moving.n_frames == 4
    with pytest.raises(RcsdError, match="no scale in metres"):
        _ = run.metres


@pytest.mark.filterwarnings("error")
def test_a_queue_is_no_jam_and_neither_is_a_robot_that_steps_aside(write):
    floor = "...###...\n...###...\n.........\n...###...\n...###..."
    plan = shuttles(write, floor, *([(8 - x, y), (x, y)] for x in range(3) for y in range(5)))
    run = rp.simulate(plan, 300, 8, solid=True)
    assert run.jams == () and run.rates["stops"].late.low > 0

    agents = '{ name = "a", start = [0, 0], errands = ["b", "a"] }, { name = "b", start = [2, 0], site_rewards.d = 1 }'
    sites = "sites = { a = [0, 0], b = [4, 0], d = [2, 0] }"
    model = make_model(write("p.toml", f'map = ".....\\n..#.."\n{sites}\nagents = [{agents}]'))
    assert rp.simulate(rp.solve(model, 1), 300, solid=True).stops_per_step.low > 0


@pytest.mark.parametrize("teams", [[[0], [1]], [[0, 1]]])
def test_robots_that_stop_working_after_a_while_are_named(write, teams):
    plan = shuttles(write, "...\n...", [(2, 0), (0, 0)], [(2, 1), (0, 1)])
    working = np.array([plan.policy.act(state) for state in np.ndindex(plan.model.n_states)])
    if len(teams) == 1:
        busy, late, counts = working @ [5, 1], working @ [5, 0], (5, 5)
    else:
        busy, late, counts = plan.policy.strategies[1].actions, np.zeros(12, dtype=int), (5,)
    exceptions = np.array([(t, state, action) for t in range(20) for state, action in enumerate(busy)])
    strategies = (*plan.policy.strategies[: len(teams) - 1], PureStrategy.of(late, counts, exceptions))
    policy = rp.Policy(tuple(map(tuple, teams)), plan.model.n_states, plan.model.n_actions, strategies)
    with pytest.warns(UserWarning, match="1 of the 2 robots stop working for good: r1"):
        run = rp.simulate(rp.evaluate(plan.model, policy), 200, 1)
    assert (run.retired, run.slowest[0].name, run.slowest[0].stops) == (("r1",), "r1", 10)
    assert rp.simulate(plan, 200, 1).retired == ()


def test_solid_robots_are_not_granted_what_needs_one_cell():
    run = rp.simulate(rp.solve(make_model("corridor"), 2), 300, 1, solid=True, give_way=False)
    assert run.value.mean <= run.value_bound == pytest.approx(0, abs=1e-9)


def test_the_closest_that_two_centres_come_is_what_the_manual_says(write):
    cells = rp.simulate(shuttles(write, "..\n#.\n#.", [(1, 2), (0, 0)], [(1, 1), (1, 0)]), 30, 1, solid=True).cells[0]
    apart = cells[:, 0] - cells[:, 1]
    closest = min(np.hypot(*(share * apart[1:] + (1 - share) * apart[:-1]).T).min() for share in np.linspace(0, 1, 11))
    assert closest == pytest.approx(0.5**0.5)


def test_another_floors_map_beside_the_routes(write, tmp_path):
    run = rp.simulate(shuttles(write, "...", [(2, 0), (0, 0)]), 3, 1)
    other = write("routes.map", ".#.")
    with pytest.warns(UserWarning, match="not these routes' floor"):
        run.write(tmp_path / "routes.txt")
    assert other.read_text() == ".#."
