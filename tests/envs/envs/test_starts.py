"""Where episodes begin."""

import numpy as np
import pytest

import rcsd_envs
from rcsd_envs import make_model
from rcsd_wrappers.team_batch import TeamBatch
from samples import TASKS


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
