"""Whatever the bytes, a reader returns a valid result or raises RcsdError."""

import contextlib
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rcsd_planners as rp
from rcsd_envs import RcsdError, make_model, read_fleet
from samples import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
TOKENS = [
    *b'\n , ; \t " . - # @ = [ ] 0 9 1e999 nan inf \xff \x00 \xc3\xa9 true a A 99999999999999999999'.split(b" "),
    b"",
]
MOVINGAI = b"type octile\nheight 2\nwidth 3\nmap\n..@\n...\n"
SCENARIO = b"version 1\n0\tm.map\t3\t2\t0\t0\t2\t1\t3\n0\tm.map\t3\t2\t1\t1\t0\t1\t1\n"
SWEEP = b'tasks = ["grid_small"]\nseeds = "0:3"\ncapacities = [2]\nfull = true\n[parameters]\nn_agents = [3, 4]\n'


@st.composite
def damaged(draw, original):
    pieces = re.findall(rb"\w+|.", original, re.DOTALL)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(pieces) - 1))
        pieces[at] = pieces[at] * draw(st.integers(0, 1)) + draw(st.sampled_from(TOKENS) | st.binary(max_size=3))
    return b"".join(pieces)


def check_model(task, **parameters):
    with contextlib.suppress(RcsdError):
        model = make_model(task, **parameters)
        assert np.allclose(model.kernel(0).sum(axis=1), 1)
        assert np.isfinite(rp.affinity(model)).all()


@given(damaged(MOVINGAI) | damaged(b"a..#\n.#.A\n") | st.binary(max_size=40))
def test_maps(write, content):
    check_model("map", map_file=write("m.map", content), n_agents=1)


@given(damaged(SCENARIO))
def test_scenarios(write, content):
    check_model("map", map_file=write("m.map", MOVINGAI), scenario_file=write("m.scen", content), n_agents=2)


@given(damaged((EXAMPLES / "clinic.toml").read_bytes()))
def test_task_files(write, content):
    check_model(write("t.toml", content))


@given(damaged((EXAMPLES / "fleet.csv").read_bytes()) | st.binary(max_size=40))
def test_fleets(write, content):
    with contextlib.suppress(RcsdError):
        fleet = read_fleet(write("f.csv", content))
        assert np.isfinite(fleet.positions).all()
        assert (fleet.speeds >= 0).all()
        assert len(set(fleet.names)) == len(fleet.speeds)


@pytest.mark.slow
@given(damaged((EXAMPLES / "pairs.csv").read_bytes()))
def test_pairs(write, content):
    with contextlib.suppress(RcsdError):
        pairs = write("p.csv", content)
        teams = rp.partition_fleet(EXAMPLES / "fleet.csv", 3, range=1, envelope=2, gamma=0.9, pairs=pairs)
        assert 0 <= teams.certificate < np.inf


@given(damaged(SWEEP))
def test_sweep_files(write, content):
    with contextlib.suppress(RcsdError):
        assert rp.Sweep.from_file(write("s.toml", content)).cases()
