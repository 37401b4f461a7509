"""Routers: ours and a user's, through the same protocol."""

import json
import runpy

import numpy as np
import pytest
from PIL import Image

import rcsd_planners as rp
from rcsd_envs import RcsdError, make_model
from rcsd_envs.model import tabulation
from rcsd_planners.mapf import legs
from rcsd_planners.mapf.adapter import value_bounds
from rcsd_planners.plugins.registries import ROUTERS
from samples import EXAMPLES

PAIR = """map = "...\\n#.."
zones.end = { cells = [[2, 0]], dwell = 2 }
zones.home.cells = [[0, 0]]
agents = [{ name = "a", start = [1, 0], errands = ["end", "home"] }, { name = "b", start = [1, 1], errands = ["home"] }]
"""


def scripted(*moves, seen=None):
    class Scripted:
        def __init__(self, free):
            assert free.tolist() == [[True] * 3, [False, True, True]]
            self.moves = iter(moves)

        def step(self, cells, goals, held):
            if seen is not None:
                seen.append((cells.tolist(), goals.tolist(), held.tolist()))
            return next(self.moves, cells)

    return Scripted


def test_a_router_sees_places_goals_and_how_long_a_robot_is_held(write):
    seen = []
    run = rp.simulate(make_model(write("t.toml", PAIR)), 4, 1, solid=True, router=scripted([[2, 0], [1, 1]], seen=seen))
    assert [cells[0] for cells, _, _ in seen] == [[1, 0], [2, 0], [2, 0], [2, 0]]
    assert [goals[0] for _, goals, _ in seen] == [[2, 0], [2, 0], [2, 0], [0, 0]]
    assert [held for _, _, held in seen] == [[0, 0], [2, 0], [1, 0], [0, 0]]
    assert (run.router, run.stops.sum(), run.largest_group) == ("Scripted", 1, None)
    assert run.waits[0].T.tolist() == [[False, False, False, True], [True] * 4]


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        ([[[1, 1], [1, 1]]], r"step 0 of episode 0: 'a' and 'b' would share the cell \[1, 1\]"),
        ([[[1, 0], [1, 1]], [[1, 1], [1, 0]]], r"step 1 .*'a' and 'b' would swap the cells \[1, 0\] and \[1, 1\]"),
        ([[[1, 0], [0, 1]]], r"'b' goes from \[1, 1\] to \[0, 1\], which is no free cell beside it"),
        ([[[2, 1], [1, 1]]], r"'a' goes from \[1, 0\] to \[2, 1\]"),
        ([[[1, -1], [1.5, 1]]], r"'a' goes from .*, 'b' goes from"),
        ([[[2, 0], [1, 1]], [[2, 1], [1, 1]]], r"step 1 .*'a' goes from \[2, 0\] to \[2, 1\], though it is held"),
        ([[[1, 0]]], r"an \[x, y\] for each of the 2 robots, not an array of shape \(1, 2\)"),
        ([None], "not None"),
        ([[[1, 0], [1]]], "for each of the 2 robots"),
    ],
)
def test_an_illegal_move_names_the_step_and_the_robots(write, moves, message):
    with pytest.raises(RcsdError, match=message):
        rp.simulate(make_model(write("t.toml", PAIR)), 5, solid=True, router=scripted(*moves))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        make_model("orders", n_agents=20, slip=0.1, dwell=1),
        make_model("errands", n_agents=6, width=7, height=5),
        make_model("errands", n_agents=6, width=7, height=5, errand_order="cycle"),
    ],
)
def test_the_router_lanes_drives_as_the_plan_lanes_does_but_needs_no_kernel(model, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(tabulation, "blocks_of", None)
        patch.setattr(value_bounds, "_MOST_TRANSITIONS", 0)
        patch.setattr("rcsd_envs.envs.dynamics._MOST_WRITTEN_OUT", 0)
        routed = rp.simulate(model, 150, solid=True, seed=2)
        figures = routed.to_dict()
    planned = rp.simulate(rp.solve(model, 1, planner="lanes", optimum=False), 150, solid=True, seed=2)
    assert np.array_equal(routed.cells, planned.cells)
    assert figures == planned.to_dict() | {"router": "lanes", "value_bound": None}
    assert rp.simulate(model, 150, 1, solid=True, router="pibt").value_bound == planned.value_bound


@pytest.mark.slow
def test_lanes_from_a_sample_of_the_goals_are_about_as_good_and_the_ceiling_uses_none(monkeypatch):
    def driven():
        return rp.simulate(make_model("orders", n_agents=60, n_rows=4, n_columns=3, rack_length=4), 300, solid=True)

    whole = driven()
    ceiling = whole.stops_bound()
    monkeypatch.setattr(legs, "_SAMPLED_WORK", 0)
    sampled = driven()
    plain = rp.simulate(whole.model, 300, solid=True, router="pibt")
    assert not np.array_equal(whole.cells, sampled.cells)
    assert plain.stops_per_step.high < sampled.stops_per_step.mean == pytest.approx(whole.stops_per_step.mean, rel=0.05)
    assert sampled.stops_bound() == ceiling


def test_what_a_router_cannot_use_is_refused():
    model = make_model("orders")
    for given, options, message in [
        (model, {}, "pass solid=True"),
        (model, {"solid": True, "give_way": False}, "leave give_way on"),
        (model, {"solid": True, "router": "lane"}, "unknown router 'lane'"),
        (model, {"solid": True, "router": lambda free: None}, "no method step"),
        (model, {"solid": True, "router": lambda floor: None}, "unknown input 'floor'"),
        (model, {"solid": True, "steps": 10**9}, "use fewer steps"),
        (make_model("corridor"), {"solid": True}, "is for errands"),
        (rp.solve(model, 1), {"solid": True, "router": "pibt"}, "takes the place of a plan"),
    ]:
        with pytest.raises(RcsdError, match=message):
            rp.simulate(given, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:giving way")
def test_the_example_gets_routes_pictures_and_the_ceiling_from_the_command(rcsd, tmp_path, monkeypatch):
    example = EXAMPLES / "own_router.py"
    assert len(example.read_text().splitlines()) < 40
    monkeypatch.setattr(ROUTERS, "_entries", {name: ROUTERS.get(name) for name in ROUTERS.names()})
    rp.register_router("greedy")(runpy.run_path(example)["Greedy"])
    options = ["orders", "--solid", "--router", "greedy", "--steps", 20]
    assert "greedy" in rcsd("list")
    figures = json.loads(rcsd("simulate", *options, "--json", "--out", tmp_path / "routes.csv"))
    assert figures["router"] == "greedy"
    assert 0 < figures["rates"]["stops"]["whole"]["mean"] < figures["stops_bound"]
    assert len((tmp_path / "routes.csv").read_text().splitlines()) == 1 + 21 * 8
    rcsd("render", *options[:-1], 2, "--out", tmp_path / "run.gif")
    with Image.open(tmp_path / "run.gif") as film:
        assert film.n_frames == 3
    assert "omit --capacity" in rcsd("simulate", *options, "--capacity", 1, status=2)
    assert "add --solid" in rcsd("simulate", "orders", "--router", "pibt", status=2)
