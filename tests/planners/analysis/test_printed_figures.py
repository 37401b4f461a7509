"""Every figure holds for the plan that it stands beside."""

import json
import re

import pytest
import typer
from hypothesis import given, settings
from hypothesis import strategies as st

import rcsd_planners as rp
from rcsd_envs import make_model
from rcsd_planners.cli.main import app
from rcsd_planners.text.table_formats import band_text
from samples import ROOT, optimal_value, random_floor

OPTIONS = {
    "seed": st.integers(0, 10**6),
    "planner": st.sampled_from(["vi", "best_response", "waypoint", "idle"]),
    "selector": st.sampled_from(
        ["rcsd", "distance", "envelope", "current", "uniform", "value", "pair_optimal", "search"]
    ),
    "certificate": st.sampled_from(["paper", "pair_optimal"]),
    "solver": st.sampled_from(["exact", "greedy"]),
}


@pytest.mark.slow
@given(**OPTIONS)
@settings(max_examples=50)
def test_no_bound_in_a_row_of_capacities_is_below_its_regret(seed, planner, **options):
    model = random_floor(seed)
    best = optimal_value(model)
    for row in rp.capacity_options(model, 1.0, plan=True, planner=planner, effort=0.02, teams_bound=None, **options):
        reference = rp.optimum(model, "waypoint").value if row.regret_against == "library" else best
        assert row.regret_bound is None or row.regret_bound >= reference - row.value - 1e-9
        assert row.gap >= best - row.value - 1e-9
        assert row.teams_bound is None or row.teams_bound >= row.value - 1e-9
        assert row.certificate == pytest.approx(rp.certificate(model, row.planned_teams))
        assert row.teams == row.planned_teams
        assert row.value == rp.solve(model, teams=row.teams, planner=planner, effort=0.02).value
        assert max(map(len, row.teams)) <= row.planned_capacity <= row.capacity


@given(capacity=st.integers(1, 3), **OPTIONS)
@settings(max_examples=50)
def test_no_bound_of_a_solution_is_below_its_regret(seed, **options):
    model = random_floor(seed)
    row = rp.solve(model, effort=0.02, optimum=True, **options).to_dict()
    assert row["regret_bound"] is None or row["regret_bound"] >= row["regret"]
    assert row["gap"] >= max(row["regret"], optimal_value(model) - row["value"] - 1e-9)
    assert (
        row["limit_cost"] is None or row["limit_cost"] <= row["regret"] <= row["limit_cost"] + row["teams_gap"] + 1e-8
    )


def worse_together(model):
    return rp.optimum(model).policy if model.n_agents == 1 else rp.Policy.uniform(model)


def test_a_row_says_when_it_shows_a_smaller_capacitys_plan():
    from rcsd_planners.text.solutions import capacities_text

    options = rp.capacity_options(make_model("errands"), planner=worse_together)
    assert [(option.planned_capacity, option.links) for option in options] == [(1, 0)] * 3
    assert capacities_text(options, None).count("the plan of capacity 1") == 2


def test_a_report_shows_the_values_themselves(tmp_path):
    rows = rp.read_sweep(rp.run_sweep(rp.Sweep("errands", 0, [1, 2], planners=worse_together), tmp_path).folder)
    table, (alone, paired) = rp.report(tmp_path).tables["channel"], rows["value"]
    assert (table["value"].tolist(), table["running_best"].tolist()) == ([alone, paired], [alone, alone])
    assert paired < 0 < alone


def test_the_absolute_metrics_are_the_best_checkpoints(tmp_path):
    def forgetful(model, teams, training_seed):
        good, bad = rp.solve(model, 1).policy, rp.Policy.uniform(model)
        return rp.Plan(bad, checkpoints=((0, good), (5, bad)))

    sweep = rp.Sweep("errands", 0, 1, planners=forgetful, teams_bound=False)
    rows = rp.read_sweep(rp.run_sweep(sweep, tmp_path).folder)
    rp.report(tmp_path).write(tmp_path / "_report")
    run = json.loads((tmp_path / "_report" / "marl_eval.json").read_text())["rcsd"]["errands L=1"]["forgetful"]["run_1"]
    assert run["absolute_metrics"]["return"] == [pytest.approx(rp.solve(make_model("errands"), 1).value)]
    assert run["step_2"]["return"] == rows["value"].tolist() == rows["random_value"].tolist()


@pytest.mark.parametrize("reward", [0, -1])
def test_no_share_of_a_bound_that_is_not_clearly_positive(rcsd, write, tmp_path, reward):
    agent = f'{{ name = "a", start = [0, 0], move_cost = 0.1, site_rewards = {{ s = {reward} }} }}'
    task = write("t.toml", f'map = ".."\nsites.s = [0, 0]\nagents = [{agent}]')
    assert "%" not in rcsd("solve", task, "--capacity", 1)
    rcsd("sweep", task, "--seeds", 0, "--capacity", 1, "--capacity", 2, "--out", tmp_path / "run")
    tables = rp.report(tmp_path / "run").tables
    assert "gap_to_bound" not in tables["summary"]
    assert tables["channel"]["share"].isna().all()


def test_every_option_that_a_message_names_exists_where_it_can_be_shown():
    commands = typer.main.get_command(app).commands
    flags = {name: {flag for own in command.params for flag in own.opts} for name, command in commands.items()}
    # Readers and models serve every command that reads a user's file.
    named = set(re.findall(r"--[a-z][a-z-]+", "".join(path.read_text() for path in (ROOT / "rcsd_envs").rglob("*.py"))))
    assert {"--memory-limit", "--encoding"} <= named
    for name in commands.keys() - {"list", "report", "card"}:
        assert named - ({"--map-file"} if name in ("map", "partition") else set()) <= flags[name]


def test_a_proved_band_is_rounded_outward():
    assert band_text(1.9187, 1.9211, 2) == "at least 1.91 and at most 1.93"
