"""A plugin of any kind may be named in its file, on the command line alone."""

import json

import pytest

import rcsd_planners as rp
from rcsd_envs import RcsdError

PLUGINS = """
import rcsd_envs, rcsd_planners as rp
def task(instance_seed=0, size=3):
    return rcsd_envs.make_model("corridor", instance_seed).restrict(range(size))
def selector(n_agents): return [[i] for i in range(n_agents)]
def solver(weights): return [[i] for i in range(len(weights))]
def planner(model): return rp.Policy.uniform(model)
"""


@pytest.mark.parametrize("kind", ["selector", "solver", "planner"])
def test_each_kind_is_solved_and_swept(rcsd, write, tmp_path, kind):
    path = write("mine.py", PLUGINS)
    given = [f"{path}:task", "--param", "size=2", "--capacity", 2, f"--{kind}", f"{path}:{kind}"]
    solved = json.loads(rcsd("solve", *given, "--json"))
    assert solved[kind] == kind and sum(map(len, solved["teams"])) == 2
    rcsd("sweep", *given, "--seeds", 0, "--out", tmp_path / "run")
    assert rp.read_sweep(tmp_path / "run")[["task", kind, "value"]].to_numpy().tolist() == [
        ["task", kind, solved["value"]]
    ]


def test_the_other_commands_take_them(rcsd, write, tmp_path):
    path = write("mine.py", PLUGINS)
    task = f"{path}:task"
    assert "size" in rcsd("list", task)
    assert "selector" in json.dumps(
        rcsd("compare", task, "--capacity", 2, "--selector", f"rcsd,{path}:selector", "--json")
    )
    assert "capacity" in rcsd("capacity", task, "--planner", f"{path}:planner", "--plan")
    assert "regret" in rcsd("diagnose", task, "--capacity", 1, "--planner", f"{path}:planner")
    assert "3 robots" in rcsd("simulate", task, "--capacity", 1, "--steps", 5, "--out", tmp_path / "routes.csv")
    rcsd("solve", task, "--capacity", 1, "--out", tmp_path / "plan.npz")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def mane(): pass", "did you mean 'mane'"),
        ("mine = 3", "mine is of the type int"),
        ("\n1 / 0", "line 2: it fails as it is loaded (ZeroDivisionError"),
        ("\n\ndef mine(:", "line 3: it fails as it is loaded (SyntaxError"),
    ],
)
def test_a_fault_in_the_file_is_named(rcsd, write, source, cause):
    assert cause in rcsd("solve", "corridor", "--capacity", 1, "--planner", f"{write('p.py', source)}:mine", status=2)


@pytest.mark.parametrize("keys", ['tasks = "p.py:mine"', 'tasks = "corridor"\nplanners = "p.py:mine"'])
def test_a_sweep_file_runs_no_code(rcsd, write, tmp_path, monkeypatch, keys):
    monkeypatch.chdir(tmp_path)
    write("p.py", "open('ran', 'w')")
    assert "runs no code" in rcsd(
        "sweep", write("s.toml", f'{keys}\nseeds = "0:1"\ncapacities = 1'), "--out", "o", status=2
    )
    with pytest.raises(RcsdError, match="runs no code"):
        rp.Sweep("corridor", 0, 1, planners="p.py:mine")
    assert not (tmp_path / "ran").exists()
