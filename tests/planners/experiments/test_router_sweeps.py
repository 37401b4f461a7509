"""Routers are swept like anything else."""

import pytest

import rcsd_planners as rp
from rcsd_envs import RcsdError, make_model

MINE = """
class Mine:
    def step(self, cells, goals, held):
        return cells
"""
pytestmark = pytest.mark.filterwarnings("ignore:giving way")


def test_a_row_holds_what_the_same_run_gives(tmp_path):
    sweep = rp.Sweep("orders", [2, 5], routers="pibt", parameters={"n_agents": [4, 9]}, steps=80, episodes=2)
    rows = rp.read_sweep(rp.run_sweep(sweep, tmp_path).folder)
    assert len(rows) == 4 and (rows["step_seconds"] > 0).all() and (rows["setup_seconds"] > 0).all()
    for row in rows.itertuples():
        model = make_model("orders", row.instance_seed, n_agents=row.n_agents)
        run = rp.simulate(model, 80, 2, solid=True, router="pibt", seed=row.instance_seed)
        assert (row.sustained, row.sustained_bound) == (run.sustained.mean, run.sustained_bound)
        assert (row.stops_per_step, row.stops_bound, row.jams) == (run.stops_per_step.mean, run.stops_bound(), 0)
    summary = rp.report(tmp_path).tables["routers"]
    assert summary["sustained"].tolist() == pytest.approx(rows.groupby("n_agents")["sustained"].mean().tolist())


def test_the_command_sweeps_a_router_in_a_file_with_workers_and_reports_it(rcsd, write, tmp_path):
    out = tmp_path / "run"
    command = ["sweep", "orders", "--n-agents", "3,6", "--seeds", "0:2", "--steps", 30, "--out", out, "--router"]
    assert rcsd(*command, "pibt").startswith("4 rows")
    both = f"pibt,{write('mine.py', MINE)}:Mine"
    assert rcsd(*command, both, "--workers", 2).startswith("4 rows")
    assert rcsd(*command, both).startswith("0 rows")
    assert rp.read_sweep(out).groupby("router")["stops_per_step"].max()["Mine"] == 0
    text = rcsd("report", out)
    assert "Mine" in text and "a step" in text and (out / "_report" / "routers.png").exists()


def test_one_kinds_options_and_folders_are_refused_for_another(tmp_path):
    with pytest.raises(RcsdError, match="a sweep of routers takes no capacities"):
        rp.Sweep("orders", 0, 2, routers="pibt")
    with pytest.raises(RcsdError, match="a sweep of plans takes no steps"):
        rp.Sweep("orders", 0, 2, steps=5)
    rp.run_sweep(rp.Sweep("orders", 0, routers="pibt", steps=5), tmp_path)
    with pytest.raises(RcsdError, match="a sweep of routers, not of plans"):
        rp.run_sweep(rp.Sweep("corridor", 0, 1), tmp_path)
