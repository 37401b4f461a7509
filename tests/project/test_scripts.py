import json
import subprocess
import sys

import pytest

from experiments import verification
from experiments.findings import ExperimentSettings, check
from samples import ROOT


def test_the_verification_suite(tmp_path):
    findings = {
        finding.quantity: finding for finding in verification.run(ExperimentSettings(tmp_path, quick=True, workers=1))
    }
    assert not any(finding.violations for finding in findings.values())
    counts = ("Reachability settings", "Transitions expanded", "Settings with infinite contact time")
    assert [findings[name].ours for name in counts] == [648, 124_380, 68]


def test_a_check_counts_excesses_and_missing_numbers():
    assert check("", "", [-1, 0, 1e-6, float("nan")]).violations == 2


@pytest.mark.trainers
@pytest.mark.parametrize(
    "command",
    [
        "train_benchmarl.py --algorithm mappo --teams",
        "train_benchmarl.py --algorithm ippo --pettingzoo --teams",
        "train_benchmarl.py --algorithm qmix",
        "train_benchmarl.py --algorithm vdn --teams",
        "train_sb3.py --teams",
        "train_sb3.py --joint",
    ],
)
def test_a_short_training_is_scored_exactly(command, tmp_path):
    script, *options = command.split()
    arguments = [sys.executable, ROOT / "scripts" / script, "corridor", *options, "--steps", "1000", "--json"]
    scores = json.loads(subprocess.check_output(arguments, cwd=tmp_path))
    assert scores["optimum"]["value"] == pytest.approx(14.3542635)
    assert 0 <= scores["greedy"]["regret"] == pytest.approx(14.3542635 - scores["greedy"]["value"], abs=1e-6)
    assert not list(tmp_path.iterdir())


@pytest.mark.trainers
def test_the_figure_of_crews_resumes_from_its_stored_rows(tmp_path, monkeypatch):
    import crews_by_size

    for method in ("ppo: sees its crew, shares its reward", "ppo: sees and shares everyone's"):
        row = crews_by_size.stored_row(tmp_path, 400, 1, 2, method)
        assert row["share"] < 1 and (row["margin"] > 0) == ("its crew" not in method)
    monkeypatch.delattr(crews_by_size, "value_of")
    assert crews_by_size.stored_row(tmp_path, 400, 1, 2, method) == row
