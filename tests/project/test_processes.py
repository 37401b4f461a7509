"""What rcsd does to the process that it runs in."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from samples import RCSD, ROOT


def python(program, **environment):
    environment = os.environ | {"PYTHONPATH": str(ROOT / "scripts")} | environment
    return subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True, timeout=200)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cut_off_compile_cache_heals_itself(tmp_path, suffix):
    program = "import rcsd_planners as rp; print(rp.partition([[0, 1], [1, 0]], 2, 'greedy').teams)"
    python(program, NUMBA_CACHE_DIR=str(tmp_path))
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert python(program, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "((0, 1),)\n"
    assert file.stat().st_size > 40


@pytest.mark.slow
def test_compiling_is_silent_under_a_root_logger_that_shows_all(tmp_path):
    program = "import logging, rcsd_planners as rp; logging.basicConfig(level=0); rp.partition([[0]], 1, 'greedy')"
    done = python(program, NUMBA_CACHE_DIR=str(tmp_path))
    assert list(tmp_path.rglob("*.nbc")) and done.stderr == ""


def test_the_process_can_still_choose_a_start_method_and_fork():
    done = python("""
import multiprocessing, rcsd_envs, rcsd_planners as rp
from rcsd_planners import linear_programs
linear_programs._SETTINGS["threads"] = 2
def job(seed):
    return rp.solve(rcsd_envs.make_model("grid_large", seed), 3).gap
with rp.show_progress():
    first = job(0)
multiprocessing.set_start_method("fork")
with multiprocessing.Pool(1) as pool:
    print(pool.map(job, [0]) == [first])
""")
    assert done.stdout == "True\n", done.stderr


def test_ctrl_c_is_heard_inside_the_solver():
    done = python("""
import _thread, signal, threading, numpy as np
from rcsd_planners.linear_programs import maximize
signal.signal(signal.SIGINT, signal.default_int_handler)
rows = np.random.default_rng(0).integers(100, size=(6, 50)) * 1.0  # A market split, which takes hours.
threading.Timer(0.5, _thread.interrupt_main).start()
try:
    maximize(np.ones(50), rows, rows.sum(axis=1) // 2, rows.sum(axis=1) // 2, integer=np.ones(50, bool))
except KeyboardInterrupt:
    print("heard")
""")
    assert done.stdout == "heard\n", done.stderr


def test_ctrl_c_ends_a_command_that_is_deaf_to_it():
    done = python(f"""
import hashlib, os, signal, threading
from rcsd_planners.cli.interruption import stop_soon_after_ctrl_c
signal.signal(signal.SIGINT, signal.default_int_handler)
stop_soon_after_ctrl_c()
threading.Timer(0.2, os.kill, [os.getpid(), {signal.SIGINT}]).start()
hashlib.pbkdf2_hmac("sha512", b"", b"", 2 * 10**9)
""")
    assert done.returncode == 130


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_output_that_cannot_be_written_gets_one_line():
    reader, writer = os.pipe()
    os.close(reader)
    with Path("/dev/full").open("w") as full, os.fdopen(writer, "w") as closed:
        for target, cause in ((full, "No space left on device"), (closed, "Broken pipe")):
            done = subprocess.run([RCSD, "--help"], stdout=target, stderr=subprocess.PIPE, text=True)
            assert (done.returncode, done.stderr) == (1, f"rcsd: the output cannot be written: {cause}\n")


@pytest.mark.slow
def test_a_cached_loop_does_not_outlive_what_it_inlined(tmp_path):
    head = "from rcsd_envs.compilation import compiled, inlined\n"
    (tmp_path / "outer.py").write_text(f"{head}from inner import SCALE, add\nf = compiled(lambda x: SCALE * add(x))\n")
    program = "from outer import f; print(f(1), len(f.stats.cache_hits))"
    printed = []
    for scale, amount in ((1, 1), (1, 1), (1, 2), (3, 2)):
        (tmp_path / "inner.py").write_text(f"{head}SCALE = {scale}\nadd = inlined(lambda x: x + {amount})\n")
        printed.append(subprocess.check_output([sys.executable, "-B", "-c", program], cwd=tmp_path, text=True).strip())
    assert printed == ["2 0", "2 1", "3 0", "9 0"]


@pytest.mark.slow
def test_a_task_that_is_registered_at_run_time_reaches_spawned_workers():
    program = """
import gymnasium, rcsd_envs
rcsd_envs.register_task("pair", lambda instance_seed=0: rcsd_envs.make_model("corridor").restrict([0, 1]))
env = gymnasium.make_vec("rcsd/pair-v0", 2, "async", vector_kwargs={"context": "spawn"})
assert env.reset(seed=0)[0].shape == (2, 14)
env.close()
"""
    subprocess.run([sys.executable, "-c", program], check=True)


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
