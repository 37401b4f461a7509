"""What communication is worth: the value against the capacity."""

import json

import numpy as np
import pytest

import rcsd_planners as rp
from rcsd_envs import make_model


@pytest.mark.parametrize("task", ["errands", "calls"])
def test_each_capacity_gets_the_best_plan_up_to_it(task):
    model = make_model(task, 1)
    options, best = rp.capacity_options(model, plan=True), rp.optimum(model).value
    planned = [rp.solve(model, option.capacity).value for option in options]
    assert [option.value for option in options] == pytest.approx(np.maximum.accumulate(planned))
    assert [option.value + option.gap for option in options] == pytest.approx([best] * model.n_agents)
    assert options[0].value < 0.9 * best


def test_the_curve_does_not_fall_where_larger_teams_plan_worse():
    def worse_together(model):
        return rp.optimum(model).policy if model.n_agents == 1 else rp.Policy.uniform(model)

    options = rp.capacity_options(make_model("errands"), planner=worse_together)
    assert len({(option.value, option.planned_teams) for option in options}) == 1


def test_the_command_prints_and_plots_it(rcsd, tmp_path):
    listed = json.loads(rcsd("capacity", "errands", "--plot", tmp_path / "worth.svg", "--json"))["options"]
    assert f"{listed[1]['value']:.4f}"[:5] in rcsd("capacity", "errands")
    assert "optimum" in (tmp_path / "worth.svg").read_text()


def test_a_report_draws_it_for_a_sweep(tmp_path):
    rp.run_sweep(rp.Sweep("errands", "0:3", [1, 2, 3]), tmp_path)
    curves = [[option.value for option in rp.capacity_options(make_model("errands", seed))] for seed in range(3)]
    table = rp.report(tmp_path).tables["channel"]
    assert table["running_best"].tolist() == pytest.approx(np.mean(curves, axis=0))
    assert table["share"].iloc[-1] == pytest.approx(1)
