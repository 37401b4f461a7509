import csv
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rcsd_planners as rp
from rcsd_planners.reports.statistics import holm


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
