import dataclasses
import importlib
import json
import os
import signal
import subprocess
import threading
import time

import numba
import numpy as np
import pandas as pd
import psutil
import pytest
import threadpoolctl

import rcsd_envs
import rcsd_planners as rp
from rcsd_envs import RcsdError, make_model
from samples import EXAMPLES, RCSD, local_cluster

SWEEP = rp.Sweep("grid_small", "0:6", [1, 2], ["rcsd", "uniform"], parameters={"n_agents": 3}, upper_bound=False)


def results(folder):
    rows = rp.read_sweep(folder)
    return rows.drop(columns=rows.filter(like="_seconds").columns)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return results(rp.run_sweep(SWEEP, tmp_path_factory.mktemp("expected")).folder)


def test_a_row_holds_what_solve_gives(rcsd, tmp_path):
    rcsd(
        "sweep",
        "corridor",
        "--seeds",
        "3:5",
        "--capacity",
        2,
        "--capacity",
        3,
        "--selector",
        "distance",
        "--out",
        tmp_path,
    )
    rows = pd.read_parquet(tmp_path).set_index(["instance_seed", "capacity"])
    assert sorted(rows.index) == [(3, 2), (3, 3), (4, 2), (4, 3)]
    row, solution = rows.loc[4, 3], rp.solve(make_model("corridor", 4), 3, "distance").to_dict()
    assert (row["task"], json.loads(row["teams"])) == ("corridor", solution["teams"])
    for name in (
        "selector",
        "planner",
        "certificate",
        "value",
        "cut_value",
        "optimal_value",
        "normalized_regret",
        "gap",
    ):
        assert row[name] == solution[name]
    manifest = json.loads((tmp_path / "_sweep.json").read_text())
    assert (manifest["format_version"], manifest["runs"][0]["versions"]["numba"]) == (1, numba.__version__)


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers(tmp_path, expected):
    rp.run_sweep(SWEEP, tmp_path, workers=3)
    pd.testing.assert_frame_equal(results(tmp_path), expected, check_exact=True)


def test_more_seeds_extend_a_run_and_other_changes_are_refused(tmp_path, expected):
    rp.run_sweep(dataclasses.replace(SWEEP, seeds="0:2"), tmp_path)
    outcome = rp.run_sweep(SWEEP, tmp_path)
    assert (outcome.instances_skipped, outcome.rows_written) == (2, 16)
    with pytest.raises(RcsdError, match="another configuration: capacities"):
        rp.run_sweep(dataclasses.replace(SWEEP, capacities=3), tmp_path)
    pd.testing.assert_frame_equal(results(tmp_path), expected)


def test_a_changed_input_file_is_refused(write, tmp_path):
    sweep = rp.Sweep("map", "0:1", 2, parameters={"map_file": write("m.map", "...\n...\n"), "n_agents": 2})
    rp.run_sweep(sweep, tmp_path / "run")
    write("m.map", "...\n.#.\n")
    with pytest.raises(RcsdError, match="input_files"):
        rp.run_sweep(sweep, tmp_path / "run")


def test_a_sweep_file(rcsd, write, tmp_path):
    write("own.toml", (EXAMPLES / "clinic.toml").read_bytes())
    text = 'tasks = ["own.toml", "grid_small"]\nseeds = "0:1"\ncapacities = 1\n'
    text += 'optimum = false\nsolvers = ["dp", "greedy"]\n'
    rcsd("sweep", write("s.toml", text + "[parameters]\nn_agents = [2, 3]\n"), "--out", tmp_path / "run")
    assert sorted(rp.read_sweep(tmp_path / "run")["n_agents"]) == [2, 2, 3, 3, 4, 4]
    with pytest.raises(RcsdError, match="line 6: unknown key 'selector'; did you mean 'selectors'"):
        rp.Sweep.from_file(write("s.toml", text + 'selector = "rcsd"\n'))


def test_a_case_that_raises_is_recorded_and_retried(tmp_path):
    def flaky(affinity):
        if not (tmp_path / "_mended").exists():
            raise KeyError("not yet")
        return affinity

    sweep = dataclasses.replace(SWEEP, selectors=["rcsd", flaky])
    assert rp.run_sweep(sweep, tmp_path).failed == 12
    assert results(tmp_path).groupby("selector")["error"].first().dropna().to_dict() == {"flaky": "KeyError: 'not yet'"}
    (tmp_path / "_mended").touch()
    outcome = rp.run_sweep(sweep, tmp_path)
    assert (outcome.failed, outcome.rows_written) == (0, 12)
    assert results(tmp_path)["status"].tolist() == ["ok"] * 24


def test_the_exit_status_tells_of_failed_cases(rcsd, tmp_path):
    command = ("sweep", "corridor", "--seeds", "0:1", "--capacity", 2, "--planner", "vi", "--planner", "waypoint")
    assert "1 cases failed" in rcsd(*command, "--out", tmp_path, status=1)
    assert rp.read_sweep(tmp_path)["status"].tolist() == ["ok", "error"]


@pytest.mark.slow
def test_a_dead_worker_costs_only_its_own_instance(tmp_path):
    def deadly(instance_seed):
        if instance_seed == 2:
            os._exit(1)
        assert {numba.get_num_threads(), *(pool["num_threads"] for pool in threadpoolctl.threadpool_info())} == {1}
        return make_model("grid_small", instance_seed, n_agents=2)

    rp.run_sweep(rp.Sweep(deadly, "0:5", 2, upper_bound=False), tmp_path, workers=2)
    assert results(tmp_path)["status"].tolist() == ["ok", "ok", "error", "ok", "ok"]


def test_a_full_disk_loses_nothing(tmp_path, expected, monkeypatch):
    writes, sync = iter(range(3)), os.fsync

    def filling(descriptor):
        if next(writes, None) is None:
            raise OSError(28, "No space left on device")
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", filling)
        patch.setattr("rcsd_planners.sweeps.store._SECONDS_BETWEEN_WRITES", 0)
        with pytest.raises(RcsdError, match="No space left"):
            rp.run_sweep(SWEEP, tmp_path)
    assert len(pd.read_parquet(tmp_path)) == 8
    rp.run_sweep(SWEEP, tmp_path)
    pd.testing.assert_frame_equal(results(tmp_path), expected)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_is_finished_with_no_row_lost_or_doubled(rcsd, tmp_path, how):
    command = ["sweep", "corridor", "--capacity", "2", "--no-upper-bound", "--no-optimum", "--out", str(tmp_path)]

    def interruptible():  # A shell's background jobs inherit an ignored SIGINT.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        [RCSD, *command, "--seeds", "0:100000", "--workers", "2"], preexec_fn=interruptible
    ) as process:
        try:
            wait_for(lambda: any(tmp_path.glob("*.parquet")))
            assert "another sweep is writing" in rcsd(*command, "--seeds", "0:1", status=2)
            workers = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(how)
            assert process.wait(60) == (130 if how == signal.SIGINT else -how)
        finally:
            process.kill()
    wait_for(lambda: not any(map(is_alive, workers)))
    end = pd.read_parquet(tmp_path)["instance_seed"].max() + 10
    rcsd(*command, "--seeds", f"0:{end}")
    assert sorted(pd.read_parquet(tmp_path)["instance_seed"]) == list(range(end))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_a_cluster_gives_the_same_rows_though_a_worker_is_killed(tmp_path, expected):
    def dying_once(instance_seed, n_agents):
        if instance_seed == 3 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return make_model("grid_small", instance_seed, n_agents=n_agents)

    with local_cluster(2, tmp_path) as cluster:
        sweep = dataclasses.replace(SWEEP, tasks=dying_once)
        outcome = rp.run_sweep(sweep, tmp_path / "run", scheduler=cluster.scheduler_address)
    assert ((tmp_path / "killed").exists(), outcome.failed) == (True, 0)
    rows = results(tmp_path / "run").assign(task="grid_small")
    assert rows.pop("fingerprint").nunique() == len(SWEEP.seeds)  # Only a user's own task has one.
    pd.testing.assert_frame_equal(rows, expected.drop(columns="fingerprint"), check_exact=True)


def test_a_job_carries_its_files_to_a_worker(write, tmp_path, monkeypatch):
    floor = write("m.map", "...\n...\n")

    def elsewhere(jobs, address):
        jobs = list(jobs)
        floor.unlink()
        yield from (job.rows() for job in jobs)

    monkeypatch.setattr("rcsd_planners.sweeps.cluster.on_cluster", elsewhere)
    sweep = rp.Sweep("map", "0:2", 2, parameters={"map_file": floor, "n_agents": 2})
    outcome = rp.run_sweep(sweep, tmp_path / "run", scheduler="unused")
    assert (outcome.rows_written, outcome.failed) == (2, 0)


@pytest.mark.parametrize("name", ["run-2026-01-02T10:30", "~/runs", "a [b] c%20?"])
def test_a_path_means_the_same_to_writer_and_reader(rcsd, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    rcsd("sweep", "corridor", "--seeds", "0:2", "--capacity", 1, "--no-upper-bound", "--out", name)
    assert "corridor" in rcsd("report", name)
    assert (tmp_path / name / "_report" / "report.md").exists()


@pytest.mark.slow
def test_a_cluster_waits_for_workers_and_holds_them_to_our_terms(tmp_path, write, monkeypatch, capsys):
    sweep = dataclasses.replace(SWEEP, seeds="0:1")
    with local_cluster(0, tmp_path) as cluster:
        address = cluster.scheduler_address
        threading.Timer(1, cluster.scale, [1]).start()
        assert rp.run_sweep(sweep, tmp_path / "a", scheduler=address).failed == 0
        assert "waiting for a worker" in capsys.readouterr().err
        with monkeypatch.context() as patch:
            patch.setenv("RCSD_MEMORY_LIMIT", "30KB")
            limited = rp.run_sweep(rp.Sweep("corridor", 0, 5), tmp_path / "b", scheduler=address)
        assert "the memory limit is 30 KB" in limited.first_error
        monkeypatch.syspath_prepend(write("only_here.py", "def mine(affinity):\n    return affinity\n").parent)
        plugin = importlib.import_module("only_here").mine
        with pytest.raises(RcsdError, match="a worker lacks the module 'only_here'"):
            rp.run_sweep(dataclasses.replace(sweep, selectors=plugin), tmp_path / "c", scheduler=address)
        monkeypatch.setattr("importlib.metadata.version", lambda name: "0.0.7")
        with pytest.raises(RcsdError, match=r"a worker has rcsd version .* this is 0\.0\.7"):
            rp.run_sweep(sweep, tmp_path / "d", scheduler=address)


def paying(pay):
    def toy(instance_seed=0):
        def reward(agent, state, action):
            return state * (pay if instance_seed == 2 else 1)

        return rcsd_envs.FactoredMDP.from_functions(
            [0, 1], [0, 1], lambda i, s, a: {a: 1}, reward, start=[0], gamma=0.5
        )

    return toy


def test_a_task_that_now_gives_another_model_is_refused(tmp_path):
    rp.run_sweep(rp.Sweep(paying(1), range(3), 1), tmp_path)
    with pytest.raises(RcsdError, match="'toy' now gives another model for the seed 2"):
        rp.run_sweep(rp.Sweep(paying(5), range(3, 5), 1), tmp_path)
    assert rp.run_sweep(rp.Sweep(paying(1), range(5), 1), tmp_path).rows_written == 2


@pytest.mark.filterwarnings("error:the source of")
def test_an_edited_plugin_is_named(tmp_path):
    def run(action, seeds):
        def stays(model):
            return rp.Policy.from_function(model, lambda state: [0])

        def goes(model):
            return rp.Policy.from_function(model, lambda state: [1])

        planner = [stays, goes][action]
        planner.__name__ = "mine"
        return rp.run_sweep(rp.Sweep(paying(1), seeds, 1, planners=planner), tmp_path)

    run(0, range(1))
    run(0, range(2))
    with pytest.warns(UserWarning, match="the source of mine has changed"):
        run(1, range(3))
    assert "the source of mine" in str(rp.report(tmp_path))


@pytest.mark.parametrize("as_file", [False, True])
def test_a_sweep_knows_its_models_controllers(as_file, tmp_path):
    def sweep(action, seeds):
        model = make_model("grid_small").with_controllers([np.full((1, 8), action)] * 4)
        rcsd_envs.save_model(model, tmp_path / "model.npz")
        return rp.Sweep(tmp_path / "model.npz" if as_file else model, seeds, 2, planners="waypoint")

    rp.run_sweep(sweep(0, "0:1"), tmp_path / "run")
    with pytest.raises(RcsdError, match="other controllers"):
        rp.run_sweep(sweep(2, "0:1"), tmp_path / "run")

    # A folder from before they were recorded still goes on.
    manifest = json.loads((tmp_path / "run" / "_sweep.json").read_text())
    del manifest["configuration"]["controllers_and_sites"]
    (tmp_path / "run" / "_sweep.json").write_text(json.dumps(manifest))
    assert rp.run_sweep(sweep(0, "0:2"), tmp_path / "run").rows_written == 1


def test_a_sweep_knows_a_site_that_pays_nothing(write, tmp_path):
    text = 'map = "..."\n[sites]\ndock = [{}, 0]\n[[agents]]\nname = "a"\nstart = [0, 0]\n'
    sweep = rp.Sweep(write("task.toml", text.format(1)), 0, 1, planners="waypoint")
    rp.run_sweep(sweep, tmp_path / "run")
    write("task.toml", text.format(2))
    with pytest.raises(RcsdError, match="or sites"):
        rp.run_sweep(sweep, tmp_path / "run")


def test_a_finished_sweep_gains_methods_and_runs_only_those(tmp_path):
    def sweep(*planners):
        return rp.Sweep("corridor", "0:3", 2, planners=planners)

    rp.run_sweep(sweep("vi"), tmp_path / "grown")
    assert rp.run_sweep(sweep("idle"), tmp_path / "grown").rows_written == 3
    assert rp.run_sweep(sweep("vi", "idle", "random"), tmp_path / "grown").rows_written == 3
    rp.run_sweep(sweep("vi", "idle", "random"), tmp_path / "whole")
    grown, whole = (rp.read_sweep(tmp_path / name) for name in ("grown", "whole"))
    assert grown[["planner", "value"]].equals(whole[["planner", "value"]]) and grown.attrs == whole.attrs


def test_several_folders_are_reported_as_one_sweep(rcsd, tmp_path):
    def run(name, planners, task="corridor", **options):
        return rp.run_sweep(rp.Sweep(task, "0:3", 2, planners=planners, **options), tmp_path / name).folder

    def idle(model):
        return rp.Policy.uniform(model)

    first, second, whole = run("a", ["vi", "idle"]), run("b", ["vi", "random"]), run("c", ["vi", "idle", "random"])
    assert rp.report([first, second]).tables["summary"].equals(rp.report(whole).tables["summary"])
    assert "idle (d)" in rcsd("report", first, run("d", idle))
    with pytest.raises(RcsdError, match="its setting full is not that"):
        rp.report([first, run("e", "vi", full=True)])
    with pytest.raises(RcsdError, match="'toy' is another model at the seed 2"):
        rp.report([run("f", "vi", paying(1)), run("g", "idle", paying(2))])
