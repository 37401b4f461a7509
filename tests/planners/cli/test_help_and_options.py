"""Help, and the forms in which options are written."""

import json
import shlex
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
    assert "as in mine.py:name" in rcsd("solve", "ring.py", "--capacity", 1, status=2)
    with pytest.raises(RcsdError, match="did you mean 'max_cycles'"):
        gymnasium.make("rcsd/calls-v0", max_cycle=5)


def test_a_band_that_says_nothing_is_not_printed(rcsd):
    assert "communication is worth" not in rcsd("capacity", "corridor", "--max-capacity", 3)
