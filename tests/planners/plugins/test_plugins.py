import subprocess
import sys

import numpy as np
import pettingzoo
import pytest

import rcsd_envs
import rcsd_planners as rp
from rcsd_envs import RcsdError, TooLargeError, make_model
from rcsd_envs.registration import TASKS
from rcsd_envs.registry import Registry
from rcsd_planners.plugins.registries import PLANNERS, SELECTORS, SOLVERS
from samples import random_model


@pytest.fixture(autouse=True)
def own_registries(monkeypatch):
    for registry in (TASKS, SELECTORS, SOLVERS, PLANNERS):
        monkeypatch.setitem(vars(registry), "_entries", dict(registry._entries))


@pytest.fixture
def model():
    return make_model("corridor")


def test_registered_plugins_work_by_name(model, rcsd):
    rp.register_selector("far")(lambda distances: distances)
    rp.register_solver("alone")(lambda weights: [[i] for i in range(len(weights))])
    rp.register_planner("dice")(lambda model: rp.Policy.uniform(model))
    assert rp.solve(model, 2, "far").teams == ((0, 3), (1, 4), (2,))
    assert rp.compare(model, 2)["far"].certificate == rp.certificate(model, ((0, 3), (1, 4), (2,)))
    solution = rp.solve(model, 2, solver="alone", planner="dice")
    assert (solution.links, solution.regret_bound) == (0, None)
    assert solution.value == rp.evaluate(model, rp.Policy.uniform(model)).value
    assert all(f"\n{name}" in rcsd("list") for name in ("far", "alone", "dice", "corridor", "mnm_sum"))


def test_a_registered_task_gets_environment_ids():
    rcsd_envs.register_task("signed")(lambda instance_seed: random_model(instance_seed))
    env = pettingzoo.make("parallel", "rcsd/signed-v0", instance_seed=3)
    assert env.model.fingerprint == random_model(3).fingerprint


def test_a_duplicate_name_raises():
    for register, name in (
        (rp.register_selector, "rcsd"),
        (rp.register_solver, "dp"),
        (rcsd_envs.register_task, "map"),
    ):
        with pytest.raises(RcsdError, match="already registered"):
            register(name)(lambda: None)


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        ({"selector": lambda: [(0, 1, 2), (3, 4)]}, "above the capacity"),
        ({"selector": lambda: [(0, 1), (1, 2), (3, 4)]}, "overlap"),
        ({"selector": lambda: [(0, 1), (2,), (3,), (4,)], "full": True}, "equal shape"),
        ({"selector": lambda: np.ones((4, 4))}, "shape"),
        ({"selector": lambda distance: distance}, "did you mean 'distances'"),
        ({"solver": lambda weights: [(0, 1)]}, "omit"),
        ({"planner": lambda model: "go"}, "not a Policy"),
        ({"planner": lambda whole_model: rp.Policy.uniform(whole_model)}, "another model"),
        ({"planner": lambda model: rp.Plan(rp.Policy.uniform(model), error=-1)}, "at least 0"),
        ({"planner": lambda model, teams: rp.optimum(model).policy}, "see each other across teams"),
    ],
)
def test_what_a_plugin_returns_is_checked(model, plugin, message):
    with pytest.raises(RcsdError, match=message):
        rp.solve(model, 2, **plugin)


def test_a_broken_plugin_takes_nothing_else_down(model, rcsd):
    SELECTORS._entries["missing"] = "no_such_package:selector"
    rp.register_selector("crashing")(lambda: 1 / 0)
    results = rp.compare(model, 2)
    assert "failed to load" in str(results["missing"])
    assert "ZeroDivisionError" in str(results["crashing"])
    assert results["rcsd"].regret > 0
    assert "broken: " in rcsd("list")


def test_an_outside_plugin_gets_what_it_declares():
    model, planned = make_model("corridor"), []

    def pairs_at_most(team):
        if team.n_agents > 2:
            raise TooLargeError("only pairs")

    @rp.traits(error=lambda model, teams: 0.25, check=pairs_at_most)
    def declared(model):
        planned.append(model)
        return rp.Policy.uniform(model)

    options = rp.capacity_options(model, 1.0, planner=declared, max_capacity=3)
    assert [(option.planning_error, option.plannable) for option in options] == [
        (0.25, True),
        (0.25, True),
        (0.25, False),
    ]
    assert not planned

    @rp.traits(any_shape=True)
    def loners(n_agents):
        return [[i] for i in range(n_agents)]

    assert rp.solve(model, 2, loners, full=True).links == 0
    with pytest.raises(RcsdError, match="any_shape"):
        rp.traits(anyshape=True)


def test_a_users_plugin_keeps_a_name_that_became_built_in():
    registry = Registry("planner", {"idle": "rcsd_planners.planners.baselines:idle"}, yielding=("idle",))
    assert registry.register("idle")(len) is registry.get("idle")
    with pytest.raises(RcsdError, match="already registered"):
        registry.register("idle")(max)


@pytest.mark.parametrize("imported_first", [False, True])
def test_a_plugin_may_have_a_decorator_and_an_entry_point_under_another_module(imported_first, tmp_path):
    files = {
        "both/__init__.py": "from both.tasks import pair",
        "both/tasks.py": (
            "import rcsd_envs\n@rcsd_envs.register_task('pair')\n"
            "def pair(instance_seed=0): return rcsd_envs.make_model('recycling')"
        ),
        "both-1.dist-info/METADATA": "Name: both\nVersion: 1",
        "both-1.dist-info/entry_points.txt": "[rcsd.tasks]\npair = both:pair",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    program = "import both; " * imported_first + "import rcsd_envs; assert rcsd_envs.make_model('pair').n_agents == 2"
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
