"""An agent keeps its moves and its modes. The simulator and the kernel agree, and only the kernel is large."""

import copy
import itertools
import pickle
import tracemalloc

import numpy as np
import pytest

import rcsd_envs
import rcsd_planners as rp
from rcsd_envs import TooLargeError, make_model
from rcsd_envs.envs.dynamics import dynamics_of
from rcsd_envs.model import tabulation
from rcsd_envs.row_cache import RowCache
from samples import ROOT

MIXED = ROOT / "tests" / "project" / "stored" / "v5" / "task.toml"
ZONES = {"a": ([0, 1, 3], [0.3, 1.1, 2.7], 2), "b": ([1, 2], [1, 1], 0), "c": ([3], [1], 1)}


@pytest.fixture
def large(write):
    """2,304 goals times 2,304 cells."""
    return {"map_file": write("open.map", ("." * 48 + "\n") * 48), "n_agents": 3}


def by_the_manual(names, order, slip):
    """Return the kernel of a robot with orders on a row of four cells, one case at a time."""
    modes = [("to", k, cell) for k, name in enumerate(names) for cell in ZONES[name][0]]
    modes += [("dwell", k, step) for k, name in enumerate(names) for step in range(ZONES[name][2])]
    kernel = np.zeros((len(modes), 4, 5, len(modes), 4))

    def after(kind, k, detail, cell):
        done = 0 if kind == "to" else detail + 1
        if done < ZONES[names[k]][2]:
            return {("dwell", k, done): 1}
        others = [j for j in range(len(names)) if j != k] or [k]
        stages, chances = [(k + 1) % len(names)] if order == "cycle" else others, {}
        for j in stages:
            cells, weights, _ = ZONES[names[j]]
            allowed = {goal: w for goal, w in zip(cells, weights, strict=True) if goal != cell or len(cells) == 1}
            chances |= {("to", j, goal): w / sum(allowed.values()) / len(stages) for goal, w in allowed.items()}
        return chances

    for (m, mode), cell, action in itertools.product(enumerate(modes), range(4), range(5)):
        kind, k, detail = mode
        target = cell if kind == "dwell" or detail == cell else min(3, max(0, cell + {3: -1, 4: 1}.get(action, 0)))
        for end, chance in ((cell, slip), (target, 1 - slip)):
            ends = end in ZONES[names[k]][0] if kind == "dwell" else end == detail
            for following, share in (after(*mode, end) if ends else {mode: 1}).items():
                kernel[m, cell, action, modes.index(following), end] += chance * share
    return kernel.reshape(-1, 4 * len(modes))


@pytest.mark.filterwarnings("ignore:.*dwell has no effect")
@pytest.mark.parametrize(("names", "order"), [("a", "cycle"), ("c", "cycle"), ("abc", "cycle"), ("abca", "random")])
def test_the_kernel_of_orders_is_the_manuals(write, monkeypatch, names, order):
    monkeypatch.setattr(tabulation, "_STATES_AT_ONCE", 7)
    zones = "".join(
        f"zones.{name} = {{ cells = {[[x, 0] for x in cells]}, weights = {weights}, dwell = {dwell} }}\n"
        for name, (cells, weights, dwell) in ZONES.items()
    )
    fleet = f'fleet = {{ count = 1, slip = 0.2, errands = {list(names)}, errand_order = "{order}" }}'
    model = make_model(write("t.toml", f'map = "...."\n{zones}{fleet}'))
    assert model.kernel(0).toarray() == pytest.approx(by_the_manual(names, order, 0.2), abs=1e-15)
    assert model.agents[0].n_transitions == np.count_nonzero(model.kernel(0).toarray())


@pytest.mark.parametrize("most_written_out", [0, 10**6])
def test_the_simulator_draws_every_entry_of_the_kernel_with_its_chance(most_written_out, monkeypatch):
    monkeypatch.setattr("rcsd_envs.envs.dynamics._MOST_WRITTEN_OUT", most_written_out)
    model = make_model(MIXED)
    for i in range(model.n_agents):
        entries = model.kernel(i).tocoo()
        before = np.concatenate([np.cumsum(row) - row for row in np.split(entries.data, model.kernel(i).indptr[1:-1])])
        states, actions = np.tile(model.start, (entries.nnz, 1)), np.zeros((entries.nnz, model.n_agents), dtype=int)
        states[:, i], actions[:, i] = np.divmod(entries.row, 5)
        for share in (1e-6, 1 - 1e-6):
            draws = np.repeat((before + share * entries.data)[:, None], model.n_agents, axis=1)
            alone = np.arange(model.n_agents)
            following, rewards, _ = dynamics_of([model]).step(0 * entries.row, states, actions, alone, draws)
            assert np.array_equal(following[:, i], entries.col)
            assert np.array_equal(rewards[:, i], model.local_reward(i).ravel()[entries.row])


def test_a_large_floor_is_stepped_observed_drawn_and_saved_in_little_memory(large, tmp_path, monkeypatch):
    monkeypatch.setattr("rcsd_envs.row_cache._SPARE_BYTES", 10**6)  # Tracing counts pages that are never touched.

    def use(**parameters):
        model = make_model("orders", dwell=1, **parameters)
        tracemalloc.reset_peak()  # Reading a file reserves room for the largest one.
        for observation in ("local", "coordinates", "ego"):
            env = rcsd_envs.parallel_env(model, observation=observation, solid=True, render_mode="ansi")
            env.reset(seed=0)
            env.step(dict.fromkeys(env.agents, 1))
            assert "goal at" in env.render()
        rcsd_envs.save_model(model, tmp_path / "m.npz")
        assert rcsd_envs.load_model(tmp_path / "m.npz").checksum == model.checksum
        assert pickle.loads(pickle.dumps(env)).local_states == env.local_states
        return model

    use()  # This compiles.
    tracemalloc.start()
    model = use(**large)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * model.n_states[0]
    assert (tmp_path / "m.npz").stat().st_size < 200_000


@pytest.mark.parametrize("planner", ["vi", "best_response", "waypoint", "lanes", "idle", "blind"])
def test_planning_is_refused_before_any_kernel_is_made_and_names_the_cause(large, monkeypatch, planner):
    model = make_model("orders", **large)
    monkeypatch.setattr(tabulation, "blocks_of", None)
    with pytest.raises(TooLargeError, match="2,304 goals times 2,304 cells") as refusal:
        rp.solve(model, 1, planner=planner, memory_limit="2GB")
    assert "fewer agents" not in str(refusal.value)


def test_a_kernel_is_made_under_the_limit_of_the_job_that_asks(large, monkeypatch):
    model, small = make_model("orders", **large), make_model("orders")
    monkeypatch.setenv("RCSD_MEMORY_LIMIT", "100KB")
    for asked in (model.kernel, model.positions, small.kernel):
        with pytest.raises(TooLargeError, match="goals times"):
            asked(0)
    assert rp.solve(small, 1, memory_limit="1GB").value == pytest.approx(25.1352, abs=1e-4)


def test_a_cache_of_rows_drops_only_the_oldest(monkeypatch):
    monkeypatch.setattr("rcsd_envs.row_cache._SPARE_BYTES", 0)
    cache, filled, rng = RowCache(50, 2, n_in_use=6), [], np.random.default_rng(0)

    def fill(keys, rows, slots):
        rows[slots] = keys[:, None]
        filled.extend(keys)

    for call, size in enumerate([3] * 200 + [20, 3]):
        keys = rng.integers(50, size=size)
        slots = cache.slots(keys, fill)
        assert np.array_equal(cache.rows[slots, 0], keys)
        assert len(cache.rows) == 6 or call >= 200
    count = len(filled)
    cache.slots(keys, fill)
    assert (len(filled), len(copy.deepcopy(cache).rows)) == (count, 0)
