"""What a user gives a planner, a sweep or a task file is used."""

import json
from dataclasses import replace

import numpy as np
import pytest

import rcsd_envs
import rcsd_planners as rp
from rcsd_envs import RcsdError, make_model
from rcsd_wrappers.team_batch import TeamBatch
from samples import TASKS


def always(model, action):
    return rp.Policy.from_function(model, lambda state: [action] * model.n_agents)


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


@pytest.mark.parametrize("actions", [(0, 0, 0), (0, 1, 0), (2, 1, 0)])
def test_a_fleet_with_controllers_is_saved_whole(actions, tmp_path):
    fleet = make_model("orders", **TASKS["orders"])
    model = fleet.with_controllers([np.full((1, fleet.n_states[0]), action) for action in actions])
    for own in (model, model.restrict([0, 2]), model.cut([[0], [1, 2]])):
        rcsd_envs.save_model(own, tmp_path / "model.npz")
        loaded = rcsd_envs.load_model(tmp_path / "model.npz")
        assert loaded.fingerprint == own.fingerprint
        assert [agent.controllers[0, 0] for agent in loaded.agents] == [agent.controllers[0, 0] for agent in own.agents]


def test_the_teams_checkpoints_are_joined():
    model = make_model("grid_small", n_agents=3)
    curves = {(0,): [(10, 1), (30, 2)], (1,): [(10, 3), (20, 4)], (2,): []}

    def learner(model, team):
        checkpoints = tuple((steps, always(model, action)) for steps, action in curves[team])
        return rp.Plan(always(model, 0), checkpoints=checkpoints)

    expected = [
        (steps, pytest.approx(rp.evaluate(model, rp.Policy.from_function(model, lambda state, own=own: own)).value))
        for steps, own in ((10, [1, 3, 0]), (20, [1, 4, 0]), (30, [2, 4, 0]))
    ]
    assert list(rp.solve(model, 1, planner=learner).learning_curve) == expected


def test_a_product_keeps_lanes_and_messages():
    model = make_model("orders", **TASKS["orders"])
    pair, last = model.restrict([0, 2]), model.restrict([1])
    lanes = rp.solve(pair, 1, planner="lanes").policy
    talking = replace(lanes, observed=((0,), (1,)))
    joined = rp.Policy.product(model, {(0, 2): talking, (1,): rp.Policy.uniform(last)})
    assert np.array_equal(joined.move_costs, lanes.move_costs) and joined.observed == ((0,), (1,), (2,))
    other = replace(rp.Policy.uniform(last), move_costs=lanes.move_costs + 2)
    with pytest.warns(UserWarning, match="move_costs differ"):
        assert rp.Policy.product(model, {(0, 2): lanes, (1,): other}).move_costs == pytest.approx(lanes.move_costs + 1)


def test_a_planner_gets_a_seeded_generator():
    drawn = []

    def each(model, rng):
        drawn.append(rng.random() if isinstance(rng, np.random.Generator) else rng)
        return rp.Policy.uniform(model)

    def together(model, teams, rng):
        return each(model, rng)

    model = make_model("recycling")
    for planner in (each, together):
        for seed in (7, 7, 8):
            rp.solve(model, 1, planner=planner, seed=seed)
    assert drawn[:2] == drawn[2:4] and drawn[6] == drawn[7] and len(set(drawn)) == 6
    rp.solve(model, 2, planner=each, planner_options={"rng": 5})
    assert drawn[-1] == 5


@pytest.mark.parametrize("solid", [False, True])
def test_random_starts_are_the_states_that_can_be_reached_or_left(solid):
    batch = TeamBatch("orders", 4000, random_starts=1, dwell=2, solid=solid, **TASKS["orders"])
    batch.reset(0)
    model = batch.model
    moves = model.kernel(0).toarray().reshape(model.n_states[0], 5, -1).sum(axis=1) > 0
    np.fill_diagonal(moves, False)
    assert not moves.any(axis=1).all()
    assert set(batch.batch.local_states.ravel()) == set(np.flatnonzero(moves.any(axis=1)))


def test_random_starts_keep_a_trap_that_can_be_reached():
    kernel = np.eye(4)[[[1], [1], [2], [0]]]  # State 1 is a trap, 2 is cut off, and 3 can only be left.
    model = rcsd_envs.FactoredMDP.from_arrays(
        [kernel] * 2, [np.zeros((4, 1))] * 2, positions=[range(4)] * 2, start=(0, 2), gamma=0.5
    )
    batch = TeamBatch(model, 200, random_starts=1)
    batch.reset(0)
    assert [set(column) for column in batch.batch.local_states.T] == [{0, 1, 3}, {0, 2, 3}]


def test_other_models_draw_their_starts_plainly():
    batch, rng = TeamBatch("errands", 50, random_starts=0.5), np.random.default_rng(4)
    batch.reset(4)
    drawn = rng.integers(batch.model.n_states, size=(50, 3))
    assert np.array_equal(batch.batch.local_states, np.where(rng.random((50, 1)) < 0.5, drawn, batch.model.start))


def test_a_start_zone_has_weights_and_no_dwell(write):
    text = 'map = "..."\n[zones.park]\ncells = [[0, 0], [1, 0], [2, 0]]\n{}\n[fleet]\ncount = 2\nstart = "park"\n'
    path = write("task.toml", text.format("weights = [6, 3, 1]"))
    starts = np.array([make_model(path, seed).start for seed in range(300)])
    assert np.bincount(starts[:, 0]) / 300 == pytest.approx([0.6, 0.3, 0.1], abs=0.08)
    assert (starts[:, 0] != starts[:, 1]).all()
    with pytest.warns(UserWarning, match="dwell has no effect"):
        make_model(write("task.toml", text.format("dwell = 2")))
