import csv
import json
import subprocess

import pytest
from PIL import Image

import rcsd_planners as rp
from rcsd_envs import make_model
from samples import EXAMPLES, RCSD

FLEET_OPTIONS = ("--capacity", 2, "--range", 1, "--envelope", 2, "--gamma", 0.9)


def test_solve(rcsd):
    result = json.loads(rcsd("solve", "corridor", "--capacity", 2, "--json"))
    assert result["teams"] == [[0, 2], [1], [3, 4]]
    expected = {"certificate": 30.4696557, "regret_bound": 60.9393114, "value": 13.8740514, "cut_value": 10.9450843}
    expected |= {"optimal_value": 14.3542635, "regret": 0.4802121}
    assert {key: result[key] for key in expected} == pytest.approx(expected, abs=1e-6)
    assert result["gap"] == pytest.approx(result["upper_bound"] - result["value"])
    assert all(
        part in rcsd("solve", "corridor", "--capacity", 2) for part in ("{0, 2} {1} {3, 4}", "30.4697", "0.4802")
    )


@pytest.mark.parametrize("arguments", [("corridor", "--no-optimum"), ("map", "--map-file", EXAMPLES / "depot.map")])
def test_the_optimum_is_null_where_it_is_not_computed(rcsd, arguments):
    result = json.loads(rcsd("solve", *arguments, "--capacity", 2, "--json"))
    assert (result["optimal_value"], result["regret"]) == (None, None)


def test_library_regret_is_labelled_everywhere(rcsd):
    task = ("grid_large", "--planner", "waypoint")
    assert json.loads(rcsd("solve", *task, "--capacity", 2, "--json"))["regret_against"] == "library"
    for command, *option in (("solve", "--capacity", 2), ("compare", "--capacity", 2), ("capacity", "--tolerance", 1)):
        assert "controller library" in rcsd(command, *task, *option)


def test_compare_and_capacity(rcsd):
    results = json.loads(rcsd("compare", "corridor_control", "--capacity", 2, "--json"))["results"]
    assert [row["selector"] for row in results if "note" in row] == ["visibility"]
    assert min(row.get("regret", 99) for row in results) == results[-1]["regret"]
    assert "uniform (mean)" in rcsd("compare", "corridor", "--capacity", 2)
    assert json.loads(rcsd("capacity", "corridor", "--tolerance", 45, "--json"))["capacity"] == 3
    assert "<-" in rcsd("capacity", "corridor", "--tolerance", 45).splitlines()[4]


def test_save_a_plan_and_render_it(rcsd, tmp_path):
    assert "day nurse" in rcsd(
        "solve", EXAMPLES / "clinic.toml", "--capacity", 2, "--no-optimum", "--out", tmp_path / "p.npz"
    )
    assert rp.load_plan(tmp_path / "p.npz").model.n_agents == 4
    for source in ([tmp_path / "p.npz"], ["corridor", "--capacity", 2]):
        rcsd("render", *source, "--out", tmp_path / "run.gif", "--steps", 4)
        with Image.open(tmp_path / "run.gif") as animation:
            assert animation.n_frames == 5


def test_a_users_names_stay_text(rcsd, write, tmp_path):
    names = ["=1+1", "[bold]x[/]", "$\\oops$", "Zoë"]
    fleet = write("f.csv", "name,x,y,speed\n" + "".join(f"{name},{x},0,1\n" for x, name in enumerate(names)))
    shown = rcsd("partition", fleet, *FLEET_OPTIONS, "--out", tmp_path / "t.csv", "--plot", tmp_path / "t.png")
    assert all(text in shown for text in (*names, "proved optimal"))
    rows = list(csv.reader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines()))
    assert rows == [["name", "team"], ["'=1+1", "1"], [names[1], "1"], [names[2], "2"], ["Zoë", "2"]]
    assert (tmp_path / "t.png").stat().st_size > 1000
    assert json.loads(rcsd("partition", fleet, *FLEET_OPTIONS, "--json"))["teams"] == [names[:2], names[2:]]


def test_an_input_is_never_overwritten(rcsd, write):
    fleet = write("f.csv", "name,x,y,speed\na,0,0,1\n")
    assert "is an input" in rcsd("partition", fleet, *FLEET_OPTIONS, "--out", fleet, status=2)
    assert fleet.read_text().startswith("name,x")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve coridor --capacity 2", "did you mean 'corridor'"),
        ("solve corridor", "--capacity"),
        ("solve corridor --capacity 0", "capacity"),
        ("solve corridor --capacity two", "--capacity"),
        ("solve corridor --capacity 2 --n-agents 3", "n_agents"),
        ("solve corridor --capacity 2 --planner waypoint", "no controller library"),
        ("solve corridor --teams [[0,1]]", "omit"),
        ("solve missing.toml --capacity 2", "missing.toml"),
        ("solve grid_large --capacity 2 --optimum", "teams of"),
        ("solve grid_large --capacity 4 --memory-limit 20MB", "memory limit"),
        ("solve grid_large --capacity 2 --n-agents 30 --selector oracle", "partitions"),
        ("solve corridor --capacity 2 --out missing/plan.npz", "cannot be written"),
        ("capacity corridor --tolerance nan", "tolerance"),
        ("render corridor --capacity 2 --out run.png", ".gif"),
        ("report missing", "no sweep"),
        ("sweep corridor --seeds 5:5 --capacity 2 --out unused", "seeds"),
        ("slove", "slove"),
    ],
)
def test_a_mistake_exits_2_with_one_line(rcsd, command, cause):
    (line,) = [line for line in rcsd(*command.split(), status=2).splitlines() if "compiling" not in line]
    assert cause in line


@pytest.mark.slow
@pytest.mark.parametrize(("agents", "way_out"), [("1000000000", "rcsd partition"), ("20", "waypoint planner")])
def test_oversized_jobs_are_refused_under_a_memory_cap(agents, way_out):
    command = ["sh", "-c", 'ulimit -v 4000000; exec "$@"', "sh", RCSD, "solve", "grid_large", "--capacity", "10"]
    done = subprocess.run([*command, "--n-agents", agents], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert way_out in done.stderr


def test_results_print_the_commands_tables(rcsd):
    assert f"{rp.solve(make_model('corridor'), 2)}\n" == rcsd("solve", "corridor", "--capacity", 2)
    run = rp.simulate(make_model("orders"), 50, solid=True, router="pibt")
    assert f"{run}\n" == rcsd("simulate", "orders", "--solid", "--steps", 50, "--router", "pibt")
