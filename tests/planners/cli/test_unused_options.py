"""An option that cannot be used is refused, or named in a warning."""

import json
import warnings

import pytest

import rcsd_planners as rp
from rcsd_envs import make_model
from rcsd_planners.cli.main import main
from samples import EXAMPLES


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    path = tmp_path_factory.mktemp("plans") / "plan.npz"
    rp.save_plan(rp.solve(make_model("errands"), 1, planner="random"), path)
    return path


def test_a_saved_plan_is_run_if_the_options_agree_with_it(rcsd, plan):
    command = ["simulate", plan, "--steps", 30, "--json"]
    assert rcsd(*command, "--capacity", 1) == rcsd(*command, "--planner", "random") == rcsd(*command)


def test_a_new_plan_of_a_saved_plans_model_is_announced(rcsd, plan, capsys):
    options = ["--capacity", "1", "--planner", "vi", "--steps", "30", "--json"]
    assert main(["simulate", str(plan), *options]) == 0
    out, err = capsys.readouterr()
    assert "gives only its model" in err
    assert json.loads(out) == json.loads(rcsd("simulate", "errands", *options))


@pytest.mark.parametrize("command", ["simulate", "render --out unused.gif"])
@pytest.mark.parametrize(
    "option",
    ["--capacity 2", "--planner nonsense", "--selector value", "--effort 2", "--n-agents 2", "--param gamma=0.5"],
)
def test_an_option_that_a_saved_plan_cannot_honour(rcsd, plan, command, option):
    name = option.split()[0 if "=" not in option else 1].split("=")[0].strip("-").replace("-", "_")
    assert name in rcsd(*command.split(), plan, *option.split(), status=2)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("solve recycling --capacity 1 --budget 5", "budget"),
        ("solve recycling --capacity 1 --selector uniform --solver greedy", "solver"),
        ("solve recycling --teams [[0],[1]] --selector distance", "selector"),
        ("solve recycling --capacity 2 --capacity=1", "the earlier --capacity"),
        ("solve errands --capacity 3 --encoding cp1250", "encoding"),
        ("compare recycling --capacity 1 --budget 5", "budget"),
        ("capacity recycling --tolerance 1 --selector distance", "selector"),
        ("simulate errands --capacity 1 --steps 2 --no-give-way", "--no-give-way"),
        (f"simulate {EXAMPLES / 'depot.toml'} --capacity 1 --steps 2 --instance-seed 3", "--instance-seed"),
        ("sweep recycling --seeds 0 --capacity 1 --training-seeds 0:3 --out run", "training_seeds"),
    ],
)
def test_an_option_with_nothing_to_act_on_is_named(command, name, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(command.split()) == 0
    assert f"warning: {name} has no effect" in capsys.readouterr().err


def test_options_that_are_used_get_no_warning():
    with warnings.catch_warnings(action="error"):
        rp.solve(make_model("recycling"), 1, "search", solver="greedy", budget=2, time_limit=3)
        rp.compare(make_model("recycling"), 1, ["uniform", "rcsd"], solver="greedy")
