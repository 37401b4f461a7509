import csv
import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rcsd_planners as rp
from rcsd_envs import FactoredMDP
from rcsd_planners.reports import plan_reports
from rcsd_planners.reports.learning_curves import as_marl_eval
from rcsd_planners.reports.statistics import holm
from rcsd_planners.reports.summary import aggregate


def rows_of(**regrets):
    """Rows whose two capacities average to the given regrets."""
    common = {"task": "t", "parameters": "{}", "status": "ok", "expected_normalized_regret": np.nan}
    return pd.DataFrame(
        common | {"selector": name, "instance_seed": seed, "capacity": size, "normalized_regret": regret + size - 2.5}
        for name, sample in regrets.items()
        for seed, regret in enumerate(sample)
        for size in (2, 3)
    )


def test_paired_statistics_in_closed_form():
    ours, theirs = np.array([1, 2, 3, 4, 5, 6.0]), np.array([2, 2, 6, 3.5, 9, 8])
    row, gains = rp.paired_comparisons(rows_of(rcsd=ours, other=theirs)).iloc[0], theirs - ours
    assert row["reduction"] == pytest.approx(1 - 21 / 30.5)
    assert row["difference"] == pytest.approx(9.5 / 6)
    assert row["d_z"] == pytest.approx(stats.ttest_rel(theirs, ours).statistic / np.sqrt(6))
    assert row["win_rate"] == 4.5 / 6
    flipped = np.array(list(itertools.product((-1, 1), repeat=6))) @ gains
    assert row["p"] == pytest.approx((flipped >= gains.sum()).mean(), abs=0.004)


def test_holm():
    assert holm(np.array([0.04, 0.01, 0.03, 0.9])) == pytest.approx([0.09, 0.04, 0.09, 0.9])


def test_bootstraps_are_paired_and_stratified():
    noise = np.random.default_rng(0).normal(size=400)
    half = 1.96 * noise.std() / 20

    def mean(draws):
        return draws[..., 0].mean(axis=-1)

    assert rp.bootstrap_interval(noise, mean) == pytest.approx((noise.mean() - half, noise.mean() + half), abs=0.006)
    paired = rp.bootstrap_interval(np.column_stack([noise + 1, noise]), lambda draws: mean(draws - draws[..., 1:]))
    assert paired == pytest.approx((1, 1))
    strata = np.arange(400) % 2
    low, high = rp.bootstrap_interval(noise + 100 * strata, mean, strata)
    assert high - low == pytest.approx(2 * half, rel=0.05)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    def odd(distances):
        return distances

    odd.__name__ = "=a|b_$1$&"
    sweep = rp.Sweep("corridor", "0:8", [2, 3], ["rcsd", "uniform", odd], full=True, every_partition=True)
    return rp.run_sweep(sweep, tmp_path_factory.mktemp("run")).folder


def test_the_report_comes_from_the_rows(run):
    rows, tables = pd.read_parquet(run), rp.report(run).tables
    listed = rows[rows["selector"] == "every_partition"]
    uniform = listed.groupby("capacity")["normalized_regret"].mean().mean()
    ours = rows.loc[rows["selector"] == "rcsd", "normalized_regret"].mean()
    assert tables["comparisons"].set_index("comparator").loc["uniform", "reduction"] == pytest.approx(
        1 - ours / uniform
    )
    strata = listed.round(9).groupby(["instance_seed", "capacity"])
    correlations = [group["certificate"].rank().corr(group["regret"].rank()) for _, group in strata]
    assert tables["ranking"].loc[0, "median"] == pytest.approx(np.median(correlations))
    assert not tables["summary"]["violations"].any()


def test_names_stay_text_in_every_format(rcsd, run):
    assert "=a|b_$1$&" in rcsd("report", run)
    folder = run / "_report"
    assert r"=a\|b\_\$1\$\&" in (folder / "report.md").read_text()
    assert r"=a\textbar{}b\_\$1\$\&" in (folder / "comparisons.tex").read_text()
    assert "'=a|b_$1$&" in {
        row["comparator"] for row in csv.DictReader((folder / "comparisons.csv").read_text().splitlines())
    }
    assert len(list(folder.glob("*.png"))) == 4
    assert len(pd.read_parquet(run)) == 8 * (6 + 25)


def test_a_planners_note_reaches_the_rows_and_the_report(tmp_path):
    def remarking(model):
        return rp.Plan(rp.Policy.uniform(model), note="a guess")

    rp.run_sweep(rp.Sweep("corridor", 0, 1, planners=[remarking, "vi"]), tmp_path)
    rows = rp.read_sweep(tmp_path)
    assert rows.set_index("planner")["note"].dropna().to_dict() == {"remarking": "a guess"}
    assert any("a note from their planner" in note for note in rp.report(tmp_path).notes)


def guessing(model, training_seed, rate=1):
    """A trainer whose policy is drawn from its seed, and is best halfway."""
    rng = np.random.default_rng(training_seed)
    drawn = rp.Policy.from_function(model, lambda state: rng.integers(model.n_actions))
    return rp.Plan(drawn, checkpoints=((0, rp.Policy.uniform(model)), (5, rp.optimum(model).policy), (9, drawn)))


@pytest.fixture(scope="module")
def learners(tmp_path_factory):
    planners = ["vi", "waypoint", guessing]
    settings = {"planners": planners, "parameters": {"n_agents": 2}, "training_seeds": "0:3", "teams_bound": False}
    return rp.run_sweep(rp.Sweep("grid_small", "0:4", [1, 2], **settings), tmp_path_factory.mktemp("run")).folder


def test_planners_are_compared_against_one_optimum(learners):
    rows = rp.read_sweep(learners)
    values = rows.groupby(["planner", "instance_seed"])["value"].mean()
    for baseline in (None, "waypoint"):
        table = rp.report(learners, baseline=baseline, metric="regret").tables["comparisons"].set_index("comparator")
        for name, row in table.iterrows():
            assert row["difference"] == pytest.approx((values[row["baseline"]] - values[name]).mean())
        assert {*table.index, baseline or "vi"} == {"vi", "waypoint", "guessing"}

    # On one instance, the training seeds are the observations.
    alone = rows[(rows["instance_seed"] == 1) & (rows["planner"] != "waypoint")]
    [row] = rp.paired_comparisons(alone, "vi", metric="regret").to_dict("records")
    losses = values["vi", 1] - alone.groupby("training_seed")["value"].mean()
    assert (row["instances"], row["d_z"]) == (1, pytest.approx(losses.mean() / losses.std()))
    assert losses.min() <= row["difference_low"] < row["difference"] < row["difference_high"] <= losses.max()


def test_the_summary_has_the_interquartile_mean_of_the_shares(learners):
    rows = rp.read_sweep(learners)
    optimum = rows[rows["planner"] == "vi"].groupby("instance_seed")["optimal_value"].first()
    shares = (rows["value"] / rows["instance_seed"].map(optimum)).groupby([rows["planner"], rows["capacity"]])
    summary = rp.report(learners).tables["summary"].set_index(["planner", "capacity"])
    for method, own in shares:
        row = summary.loc[method]
        assert row["share_iqm"] == pytest.approx(stats.trim_mean(own, 0.25))
        assert own.min() - 1e-9 <= row["share_iqm_low"] <= row["share_iqm_high"] <= own.max() + 1e-9
        assert row["value_low"] < row["value"] < row["value_high"]


def test_an_interval_counts_both_instances_and_seeds():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(40, 1)) + 3 * rng.normal(size=(40, 6))
    found = aggregate(
        pd.Series(table.T.ravel()), pd.Series(np.tile(np.arange(40), 6)), lambda runs: runs.mean(axis=-1), 0
    )
    variance = table.mean(axis=1).var() / 40 + table.var(axis=1).mean() / 240
    assert (found.low, found.high) == pytest.approx(table.mean() + 1.96 * variance**0.5 * np.array([-1, 1]), abs=0.03)


def test_the_files_of_a_report_on_learners(learners, rcsd, monkeypatch):
    drawn = []
    monkeypatch.setattr(plan_reports, "plot_distributions", lambda axes, groups, *_, **__: drawn.append(list(groups)))
    assert "interquartile mean" in rcsd("report", learners, "--baseline", "vi")
    assert drawn[1] == [f"L = {size}, {name}" for size in (1, 2) for name in ("guessing", "waypoint")]
    folder = learners / "_report"
    assert {path.stem for path in folder.glob("*.pdf")} == {path.stem for path in folder.glob("*.png")} != set()
    header = (folder / "summary.csv").read_text().splitlines()[0]
    assert header.startswith("task,parameters,planner,capacity,selector,cases,certificate,value,regret,normalized_")
    for run in json.loads((folder / "marl_eval.json").read_text())["rcsd"]["grid_small n_agents=2 L=2"][
        "guessing"
    ].values():
        assert run["absolute_metrics"] == {name: run["step_2"][name] for name in ("return", "regret")}


def test_printed_tables_fit_a_hundred_columns(run, learners, tmp_path):
    sweep = rp.Sweep("recycling", 0, [1, 2], planners=guessing, planner_options={"rate": ["a" * 130, "b"]})
    for folder in (run, learners, rp.run_sweep(sweep, tmp_path).folder):
        assert max(map(len, str(rp.report(folder)).splitlines())) <= 100


def test_marl_eval_gets_the_same_checkpoints_of_every_method_and_no_commas():
    curves = {"a (x=1, y=2)": [(0, 1.0), (30, 2.0), (60, 3.0)], "b": [(0, 0.0), (100, 5.0)]}
    run = {"task": "t", "parameters": "p=1, q=2", "capacity": 1, "instance_seed": 0, "training_seed": 0}
    points = [
        run | {"method": method, "against": "optimum", "steps": steps, "value": value, "regret": 5 - value}
        for method, curve in curves.items()
        for steps, value in curve
    ]
    exported = json.loads(as_marl_eval(pd.DataFrame(points)))["rcsd"]["t p=1; q=2 L=1"]
    short, long = (
        {point["step_count"]: point["return"][0] for key, point in exported[name]["run_1"].items() if "step_" in key}
        for name in ("a (x=1; y=2)", "b")
    )
    assert list(short) == list(long) == list(range(0, 101, 10))
    assert [short[steps] for steps in (20, 30, 100)] == [1, 2, 3] and (long[90], long[100]) == (0, 5)


@pytest.mark.slow
def test_a_report_on_learners_names_their_options_and_leaves_out_the_certificate(tmp_path):
    def learner(model, training_seed, reward="true"):
        return guessing(model, training_seed)

    options = {"planners": [learner, "vi"], "planner_options": {"reward": "cut"}, "training_seeds": "0:3"}
    rp.run_sweep(rp.Sweep("meeting_grid", "0:2", [1, 2], effort=0.2, **options), tmp_path)
    report = rp.report(tmp_path)
    assert "The options of learner: reward=cut." in report.notes
    assert any("learner trained on cut rewards" in note for note in report.notes)
    report.write(tmp_path / "_report")
    assert "certificate" not in (tmp_path / "_report" / "summary.tex").read_text() and "paper's" not in str(report)

    channel, learning = (report._pictures[name].draw() for name in ("channel", "learning"))
    colours = [{line.get_label(): line.get_color() for line in each.axes[0].lines} for each in (channel, learning)]
    assert colours[0]["learner"] == colours[1]["learner"] != colours[0]["vi"]
    assert "teams' bound" in colours[1]
    assert sum(line.get_linewidth() < 1 for line in learning.axes[0].lines) == 2 * 3
    assert not any(axes.get_legend() for axes in (*channel.axes, *learning.axes))
    assert not report._pictures["regret"].draw().axes[0].collections


def test_a_task_of_costs_has_a_score_from_idle_to_the_optimum(tmp_path):
    def chores(instance_seed=0):
        return FactoredMDP.from_functions(
            ["dirty", "clean"],
            ["wait", "wash"],
            lambda agent, state, action: {"clean" if action == "wash" else state: 1.0},
            lambda agent, state, action: -1.0 - (state == "dirty"),
            start=["dirty"],
            gamma=0.5,
        )

    rp.run_sweep(rp.Sweep([chores], "0:2", 1, planners=["vi", "random", "idle"]), tmp_path)
    scores = rp.report(tmp_path).tables["summary"].set_index("planner")["score_iqm"]
    # Idle earns -4 and the optimum -3. At random, the step t is dirty with the chance 2^-t.
    assert scores.to_dict() == pytest.approx({"idle": 0, "random": 2 - 4 / 3, "vi": 1})
