"""Planners that train. The harness's side is tested with a stand-in, and the real trainers under their marker."""

import importlib.util
import json

import numpy as np
import pytest

import rcsd_planners as rp
from rcsd_envs import RcsdError, make_model

SHORT = {"steps": 1500, "network": [16], "checkpoints": 2}


def lucky(model, teams, training_seed, steps=10):
    """Begins at random, and ends with lone optima."""
    rng = np.random.default_rng(training_seed)
    alone = {(i,): model.restrict([i]) for i in range(model.n_agents)}
    guesses = {i: rp.Policy.from_actions(own, rng.integers(5, size=(24, 1))) for i, own in alone.items()}
    first, last = rp.Policy.product(model, guesses), rp.solve(model, 1).policy
    return rp.Plan(last, checkpoints=((0, first), (steps, last)))


def test_a_sweep_varies_options_and_training_seeds_and_reports_curves(rcsd, tmp_path):
    sweep = rp.Sweep("errands", 0, 1, planners=[lucky, "vi"], planner_options={"steps": [10, 20]}, training_seeds="0:3")
    rows = rp.read_sweep(rp.run_sweep(sweep, tmp_path).folder)
    trained = rows[rows["planner"] == "lucky"]
    runs = {(json.loads(row.planner_options)["steps"], row.training_seed) for row in trained.itertuples()}
    assert (len(rows), runs) == (7, {(steps, seed) for steps in (10, 20) for seed in range(3)})
    assert len({json.loads(curve)[0][1] for curve in trained["learning_curve"]}) == 3

    rcsd("report", tmp_path)
    assert (tmp_path / "_report" / "learning.png").exists()
    methods = json.loads((tmp_path / "_report" / "marl_eval.json").read_text())["rcsd"]["errands L=1"]
    assert [sorted(runs) for runs in methods.values()] == [["run_1", "run_2", "run_3"]] * 2
    last = next(iter(methods.values()))["run_2"]["step_2"]
    assert (last["step_count"], last["regret"]) == (10, [pytest.approx(rp.solve(make_model("errands"), 1).regret)])


def test_an_unknown_option_is_named(rcsd):
    command = ["solve", "calls", "--capacity", 2, "--planner", "mappo", "--planner-option", "step=5"]
    assert "steps" in rcsd(*command, status=2)
    with pytest.raises(RcsdError, match="planner option"):
        rp.Sweep("errands", 0, 1, planner_options={"steps": 5})


@pytest.mark.parametrize(("planner", "extra"), [("qmix", "benchmarl"), ("ppo", "sb3")])
def test_without_its_extra_a_trainer_says_what_to_install(rcsd, monkeypatch, planner, extra):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *rest: None if name == "torch" else find(name, *rest))
    assert f"rcsd[{extra}]" in rcsd("solve", "calls", "--capacity", 2, "--planner", planner, status=2)


@pytest.mark.trainers
@pytest.mark.parametrize("planner", ["mappo", "ippo", "qmix", "vdn", "ppo"])
def test_a_trainer_follows_its_seed_and_its_plan_is_saved(planner, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = make_model("errands")
    first, again, other = (rp.solve(model, 2, planner=planner, planner_options=SHORT, seed=seed) for seed in (1, 1, 2))
    assert first.learning_curve == again.learning_curve != other.learning_curve
    assert first.learning_curve[-1][1] == first.value == pytest.approx(rp.optimum(model).value - first.regret)
    assert not list(tmp_path.iterdir())
    rp.save_plan(first, "plan.npz")
    loaded = rp.load_plan("plan.npz")
    assert rp.evaluate(model, loaded.policy).value == pytest.approx(first.value, abs=1e-9)
    assert (loaded.training_seed, loaded.planner_options, loaded.learning_curve) == (1, SHORT, first.learning_curve)


@pytest.mark.trainers
def test_what_is_learned_on_a_small_floor_works_on_a_larger_one():
    small, large = (make_model("errands", n_agents=n, width=side, height=side) for n, side in ((3, 5), (6, 11)))
    learner = rp.train(small, [[0], [1], [2]], "ppo", steps=40_000, observation="local", view_radius=1)
    alone = rp.solve(large, 1, optimum=False)
    assert rp.evaluate(large, learner.policy(large, alone.teams), alone.teams).cut_value > 0.7 * alone.cut_value
