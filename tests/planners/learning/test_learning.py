"""Planners that train. The harness's side is tested with a stand-in, and the real trainers under their marker."""

import functools
import importlib.util
import inspect
import json
import subprocess
import sys

import numpy as np
import pytest

import rcsd_envs
import rcsd_planners as rp
from rcsd_envs import RcsdError, make_model
from rcsd_planners.learning.settings import DEFAULTS, settings_of
from rcsd_planners.reports.learning_curves import checkpoints_of, learning_panels

SHORT = {"steps": 1500, "network": [16], "checkpoints": 2}


def lucky(model, teams, training_seed, steps=10):
    """Begins at random, and ends with lone optima."""
    rng = np.random.default_rng(training_seed)
    alone = {(i,): model.restrict([i]) for i in range(model.n_agents)}
    guesses = {i: rp.Policy.from_actions(own, rng.integers(5, size=(24, 1))) for i, own in alone.items()}
    first, last = rp.Policy.product(model, guesses), rp.solve(model, 1).policy
    return rp.Plan(last, checkpoints=((0, first), (steps, last)))


def test_a_sweep_varies_options_and_training_seeds_and_reports_curves(rcsd, tmp_path):
    varied = {"planner_options": {"steps": [10, 20]}, "training_seeds": "0:3"}
    sweep = rp.Sweep("errands", 0, 1, planners=[lucky, "vi"], teams_bound=False, **varied)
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
    assert loaded.options_in_effect.items() > (SHORT | {"observation": "ego"}).items()


OTHER_VALUES = {
    "steps": 1200,
    "network": [9],
    "learning_rate": 0.05,
    "anneal": False,
    "copies": 5,
    "epochs": 5,
    "minibatch": 31,
    "reward": "true",
    "observation": "one_hot",
    "episode_steps": 11,
    "random_starts": 0.5,
    "entropy": 0.7,
    "gae_lambda": 0.1,
}
REFUSED = {("ppo", "joint"): {"reward"}, ("qmix", None): {"entropy", "gae_lambda"}}


@pytest.mark.trainers
@pytest.mark.parametrize(
    ("algorithm", "route"), [("ppo", None), ("ppo", "joint"), ("mappo", None), ("ippo", "pettingzoo"), ("qmix", None)]
)
def test_every_option_changes_the_result_or_is_refused(algorithm, route):
    model, teams = make_model("errands"), [(0, 1), (2,)]
    usual = {"steps": 200, "copies": 4, "episode_steps": 10, "network": [8]} | ({route: True} if route else {})

    def weights(**options):
        learner = rp.train(model, teams, algorithm, **usual | options)
        own = learner.learners[0, 1] if route == "joint" else learner
        seen = rcsd_envs.joint_env(model.restrict((0, 1)), **own.settings.seeing) if route == "joint" else None
        space = (
            seen.observation_space
            if seen
            else rcsd_envs.parallel_env(model, **own.settings.seeing).observation_space("agent_0")
        )
        return own.scores(np.ones((1, *space.shape))).tolist()

    reference = weights()
    assert weights() == reference
    assert OTHER_VALUES.keys() | {"view_radius", "checkpoints", "greedy"} >= DEFAULTS[algorithm].keys()
    for name, value in OTHER_VALUES.items():
        if name in REFUSED.get((algorithm, route), ()):
            with pytest.raises(RcsdError, match=name):
                weights(**{name: value})
        else:
            assert weights(**{name: value}) != reference, name


@pytest.mark.trainers
def test_the_options_that_act_after_the_training():
    model = make_model("recycling")
    greedy, sampled = (
        rp.train(model, None, "ppo", steps=200, greedy=flag).policy(model, [(0, 1)]) for flag in (True, False)
    )
    assert rp.evaluate(model, greedy).value != rp.evaluate(model, sampled).value
    with pytest.raises(RcsdError, match="view_radius would hide nobody"):
        rp.train(model, None, "ppo", view_radius=2)


@pytest.mark.trainers
def test_a_training_leaves_the_process_as_it_was():
    program = """
import logging, os, torch, rcsd_envs, rcsd_planners as rp
def state():
    return dict(os.environ), logging.getLogger("torchrl").level, torch.distributions.Distribution._validate_args
model = rcsd_envs.make_model("recycling")
rp.solve(model, 1)
before = state()
rp.train(model, None, "mappo", steps=200)
assert state() == before and before[2]
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_sweep_is_never_extended_under_other_defaults(tmp_path):
    def learner_with(defaults):
        return rp.traits(options_in_effect=lambda given: defaults | given)(
            functools.wraps(lucky)(functools.partial(lucky))
        )

    def run(planner, seeds):
        sweep = rp.Sweep("errands", seeds, 1, planners=planner, teams_bound=False)
        return rp.read_sweep(rp.run_sweep(sweep, tmp_path).folder)

    assert run(learner_with({"steps": 10}), "0:1")["planner_options"].tolist() == ['{"steps": 10}']
    assert len(run(learner_with({"steps": 10}), "0:2")) == 2
    with pytest.raises(RcsdError, match="other defaults"):
        run(learner_with({"steps": 20}), "0:3")


@pytest.mark.slow
def test_few_runs_are_drawn_as_they_are_between_the_floors_and_the_bound(tmp_path):
    sweep = rp.Sweep("errands", 0, 1, planners=lucky, training_seeds="0:2", teams_bound=True, effort=0.1)
    rows = rp.read_sweep(rp.run_sweep(sweep, tmp_path).folder)
    [panel] = learning_panels(checkpoints_of(rows)).values()
    assert (panel.curves["lucky"].low, len(panel.curves["lucky"].runs)) == (None, 2)
    model = make_model("errands")
    floors = {name: rp.solve(model, 1, planner=name).regret for name in ("idle", "random")}
    assert panel.levels == pytest.approx(floors | {"optimum": 0, "teams' bound": rows["limit_cost"][0]}, abs=1e-8)


def test_the_floors():
    assert rp.solve(make_model("corridor"), 2, planner="idle").policy.act((0, 1, 3, 5, 6)) == (1,) * 5
    assert rp.solve(make_model("calls"), 2, planner="idle").value == pytest.approx(28.8454 - 7.7312, abs=1e-3)
    model = make_model("errands")
    assert rp.solve(model, 2, planner="random").value == rp.evaluate(model, rp.Policy.uniform(model)).value


@pytest.mark.trainers
def test_what_is_learned_on_a_small_floor_works_on_a_larger_one():
    small, large = (make_model("errands", n_agents=n, width=side, height=side) for n, side in ((3, 5), (6, 11)))
    learner = rp.train(small, [[0], [1], [2]], "ppo", steps=40_000, observation="local", view_radius=1)
    alone = rp.solve(large, 1, optimum=False)
    assert rp.evaluate(large, learner.policy(large, alone.teams), alone.teams).cut_value > 0.7 * alone.cut_value


def test_the_true_reward_can_be_named_on_the_command_line():
    assert settings_of("ppo", {"reward": True}) == settings_of("ppo", {"reward": "true"}) != settings_of("ppo", {})


def test_train_names_every_trainers_options():
    named = set(inspect.signature(rp.train).parameters)
    assert {option for defaults in DEFAULTS.values() for option in defaults} <= named
