"""What a newcomer tries first on the command line."""

import json
import os
import shlex
import signal
import subprocess
import sys
from importlib import metadata

import gymnasium
import pytest
import typer

import rcsd_planners as rp
from rcsd_envs import RcsdError
from rcsd_planners.cli.main import app

COMMANDS = typer.main.get_command(app).commands


def test_the_version_and_a_tasks_parameters(rcsd):
    assert rcsd("--version") == f"rcsd {metadata.version('rcsd')}\n"
    assert json.loads(rcsd("list", "rcsd/calls-v0", "--json"))["parameters"]["n_agents"] == 4
    assert rcsd("list", "map").splitlines()[4].split() == ["map_file", "required"]
    assert "did you mean 'calls'" in rcsd("list", "call", status=2)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_has_an_example_with_options_that_exist(rcsd, name):
    program, command, *arguments = shlex.split(rcsd(name, "--help").splitlines()[-1])
    flags = {flag for option in COMMANDS[name].params for flag in option.opts}
    assert (program, command) == ("rcsd", name)
    assert {argument for argument in arguments if argument.startswith("--")} <= flags


def test_lists_take_commas(rcsd, tmp_path):
    lists = ["--seeds", "0:2,7", "--capacity=1,2", "--selector", "rcsd,distance", "--param", "gamma=0.5,0.6"]
    rcsd("sweep", "recycling", *lists, "--out", tmp_path)
    rows = rp.read_sweep(tmp_path)
    assert (len(rows), set(rows["instance_seed"])) == (24, {0, 1, 7})
    compared = json.loads(rcsd("compare", "recycling", "--capacity", 1, "--selector", "rcsd,distance", "--json"))
    assert [row["selector"] for row in compared["results"]] == ["rcsd", "distance"]


def test_one_seed_is_said_to_be_one(rcsd, tmp_path):
    assert "--seeds 10 runs one seed" in rcsd("sweep", "recycling", "--seeds", 10, "--out", tmp_path, status=2)


def test_a_program_or_a_misspelt_option_gets_the_way_out(rcsd):
    assert "save_model(model, 'ring.npz')" in rcsd("solve", "ring.py", "--capacity", 1, status=2)
    with pytest.raises(RcsdError, match="did you mean 'max_cycles'"):
        gymnasium.make("rcsd/calls-v0", max_cycle=5)


def test_a_band_that_says_nothing_is_not_printed(rcsd):
    assert "communication is worth" not in rcsd("capacity", "corridor", "--max-capacity", 3)


def test_ctrl_c_during_the_imports_prints_no_traceback(tmp_path):
    (tmp_path / "typer.py").write_text(f"import os, time\nos.kill(os.getpid(), {signal.SIGINT:d})\ntime.sleep(30)")
    program = (
        "import signal; signal.signal(2, signal.default_int_handler); from rcsd_planners.cli.entry import run; run()"
    )
    ended = subprocess.run(
        [sys.executable, "-c", program],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        check=False,
    )
    assert (ended.returncode, ended.stderr) == (130, b"")


@pytest.mark.slow
@pytest.mark.parametrize(
    "change", ["del numba.core.caching.Cache._index_key", "del numba.core.cpu.CPUTargetOptions.__base__._nrt"]
)
def test_loops_compile_though_numbas_internals_change(change):
    program = f"""import numba.core.caching, numba.core.cpu, numpy
{change}
from rcsd_envs import compilation
search = compilation.compiled_in_place(lambda keys: compilation.first_at_least(keys, 0, 3, 5))
print(compilation.numba_internals, search(numpy.array([1, 5, 9])))"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "None 1\n"
