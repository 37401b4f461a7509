import itertools

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from rcsd_envs import RcsdError, make_model
from samples import EXAMPLES, TASKS

MOVES = [(0, 0), (0, -1), (0, 1), (-1, 0), (1, 0)]


def test_the_corridor_follows_the_papers_draws():
    model, rng, homes = make_model("corridor", 7), np.random.Generator(np.random.PCG64(7)), (0, 1, 3, 5, 6)
    away, left, right = rng.uniform(0.025, 0.05, 5), rng.uniform(0.006, 0.014, 5), rng.uniform(0.006, 0.014, 5)
    envelopes, ceilings = rng.uniform(0.45, 1.35, 10), rng.integers(0, 2, 10)
    assert model.start == homes
    assert model.local_reward(1)[4] == pytest.approx(-3 * away[1] - np.array([left[1], 0, right[1]]))
    for (i, j), envelope, ceiling in zip(itertools.combinations(range(5), 2), envelopes, ceilings, strict=True):
        waiting = 3 * int((np.ceil if ceiling else np.floor)((homes[i] + homes[j]) / 2)) + 1
        for table in (model.pair_reward(i, j), model.pair_reward(j, i)):
            assert (table.nnz, table[waiting, waiting]) == (1, envelope / 2)


@pytest.mark.parametrize("seed", range(5))
def test_grid_moves_slip_or_run_straight_until_a_wall(seed):
    model = make_model("grid_large", seed, n_agents=3)
    cells = [tuple(cell) for cell in model.positions(0).astype(int).tolist()]
    for agent in range(3):
        kernel, slips = model.kernel(agent).toarray().reshape(len(cells), 5, -1), set()
        for (state, cell), (action, (dx, dy)) in itertools.product(enumerate(cells), enumerate(MOVES)):
            for _ in range(int(model.speeds[agent])):
                cell = (cell[0] + dx, cell[1] + dy) if (cell[0] + dx, cell[1] + dy) in cells else cell
            assert set(np.flatnonzero(kernel[state, action])) == {state, cells.index(cell)}
            slips.add(kernel[state, action, state])
        assert len(slips) == 2
        assert 0.08 <= min(slips) <= 0.25


@pytest.mark.parametrize("seed", range(20))
def test_generated_floors_are_connected_with_the_stated_obstacles(seed):
    for task, free in (("grid_small", [8]), ("grid_large", range(39, 45))):
        model = make_model(task, seed)
        cells = model.positions(0)
        assert len(cells) in free
        assert connected_components(np.abs(cells[:, None] - cells).sum(axis=2) == 1)[0] == 1
        assert len(set(model.start)) == model.n_agents


def test_a_grid_pair_is_paid_in_range_near_one_site():
    model = make_model("grid_large", 3)
    cells = model.positions(0)
    apart, sites = np.abs(cells[:, None] - cells).sum(axis=2), np.flatnonzero(model.local_reward(0)[:, 0])
    assert len(sites) == 4
    for i, j in itertools.permutations(range(8), 2):
        reach, paid = model.ranges[i, j], model.pair_reward(i, j).toarray()[::5, 2::5]
        regions = [apart[site] <= min(reach, 1) for site in sites]
        assert any(
            np.array_equal(paid, np.outer(own, own) * (apart <= reach) * model.envelopes[i, j]) for own in regions
        )
        assert 0.1 <= model.envelopes[i, j] <= 1


@pytest.mark.parametrize("task", TASKS)
def test_the_seed_fixes_the_instance(task):
    first, again, other = (make_model(task, seed, **TASKS[task]).fingerprint for seed in (1, 1, 2))
    assert first == again != other


def test_more_agents_than_cells_share_starts():
    assert len(set(make_model("grid_small", n_agents=11).start)) == 8


@pytest.mark.parametrize(
    ("task", "parameters", "message"),
    [
        ("coridor", {}, "did you mean 'corridor'"),
        ("grid_large", {"agents": 3}, "did you mean 'n_agents'"),
        ("grid_large", {"n_agents": 0}, "n_agents"),
        ("grid_large", {"n_agents": 10**9}, "limit of 2,000"),
        ("grid_large", {"width": 10**6}, "limit of 40,000"),
        ("grid_large", {"speeds": [-1]}, "speeds"),
        ("grid_large", {"slip": float("nan")}, "slip"),
        ("corridor", {"instance_seed": -1}, "instance_seed"),
        ("map", {}, "needs a map_file"),
    ],
)
def test_bad_parameters_are_named(task, parameters, message):
    with pytest.raises(RcsdError, match=message):
        make_model(task, **parameters)


@pytest.mark.parametrize("task", ["errands", "calls"])
@pytest.mark.parametrize("name", ["width", "height", "obstacles"])
def test_a_map_excludes_the_parameters_that_draw_a_floor(task, name):
    with pytest.raises(RcsdError, match=f"omit {name}"):
        make_model(task, map_file=EXAMPLES / "depot.map", **{name: 0 if name == "obstacles" else 3})


def test_given_starts_and_goals_fix_the_number_of_stops(write):
    floor = write("f.map", "a..B\nb..A")
    assert make_model("errands", map_file=floor, n_stops=2).n_states == (16, 16)
    with pytest.raises(RcsdError, match="omit n_stops"):
        make_model("errands", map_file=floor, n_stops=3)
