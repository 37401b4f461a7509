import copy
import dataclasses
import functools
import pickle

import numpy as np
import pytest
from scipy import sparse

import rcsd_envs
from rcsd_envs import FactoredMDP, RcsdError, make_model
from samples import random_model, random_teams


def tables(**changes):
    """Two agents on cells 0, 2 and 5, who stay or step right."""
    kernel = np.eye(3)[[[0, 1], [1, 2], [2, 2]]]
    pair = np.zeros((3, 2, 3, 2))
    pair[0, 1, 1, 0], pair[2, 0, 2, 0] = -4, 1
    return {
        "kernels": [kernel, kernel],
        "local_rewards": [np.ones((3, 2))] * 2,
        "pair_rewards": {(0, 1): pair},
        "positions": [[0, 2, 5]] * 2,
        "start": (0, 2),
        "gamma": 0.9,
    } | changes


def test_omitted_bounds_are_the_tightest():
    model = FactoredMDP.from_arrays(**tables())
    assert model.speeds.tolist() == [3, 3]
    assert model.ranges.tolist() == [[0, 2], [2, 0]]
    assert model.envelopes.tolist() == [[0, 4], [0, 0]]


def test_tables_come_back_in_the_documented_layout():
    given = tables()
    model = FactoredMDP.from_arrays(**given)
    assert np.array_equal(model.kernel(1).toarray(), given["kernels"][1].reshape(6, 3))
    assert np.array_equal(model.pair_reward(0, 1).toarray(), given["pair_rewards"][0, 1].reshape(6, 6))
    assert model.pair_reward(1, 0).nnz == 0


def test_sparse_tables_give_the_same_model():
    dense = tables()
    kernels = [sparse.csr_array(kernel.reshape(6, 3)) for kernel in dense["kernels"]]
    pairs = {(0, 1): sparse.coo_matrix(dense["pair_rewards"][0, 1].reshape(6, 6))}
    model = FactoredMDP.from_arrays(**tables(kernels=kernels, pair_rewards=pairs))
    assert model.fingerprint == FactoredMDP.from_arrays(**dense).fingerprint


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"speeds": [3, 2.5]}, r"agent 1, state 1, action 1.* 3, above the declared speed 2.5"),
        ({"ranges": 1}, r"pair \(0, 1\), states \(0, 1\).* distance 2, .* 1"),
        ({"envelopes": 3}, r"pair \(0, 1\), states \(0, 1\).* size 4, .* 3"),
        ({"ranges": [[0, 2], [3, 0]]}, "symmetric"),
        ({"speeds": [-1, 3]}, "not negative"),
        ({"kernels": [np.full((2, 3, 3), 1 / 3)] * 2}, r"np.transpose\(kernel, \(1, 0, 2\)\)"),
        ({"local_rewards": [np.full((3, 2), -np.inf)] * 2}, "to forbid an action"),
        ({"gamma": 1}, "gamma"),
        ({"gamma": 0}, "gamma"),
        ({"gamma": np.nan}, "gamma"),
        ({"kernels": [np.full((3, 2, 3), 0.3)] * 2}, "agent 0, state 0, action 0.* sum to 0.9"),
        ({"kernels": [np.tile([2, -1, 0], (3, 2, 1))] * 2}, "probability -1"),
        ({"local_rewards": [np.full((3, 2), np.nan)] * 2}, "finite"),
        ({"pair_rewards": {(0, 1): np.full((3, 2, 3, 2), np.inf)}}, "finite"),
        ({"pair_rewards": {(0, 0): np.ones((3, 2, 3, 2))}}, "two different agents"),
        ({"pair_rewards": {(0, 1): np.ones((3, 3))}}, "shape"),
        ({"start": (0, 3)}, "agent 1: the start 3"),
        ({"start": (0,)}, "one entry for each"),
        ({"metric": "euclidian"}, "did you mean 'euclidean'"),
        ({"metric": [[0, 1, 5], [1, 0, 1], [5, 1, 0]], "positions": [[0, 1, 2]] * 2}, "triangle"),
        ({"metric": [[0, 1, 1], [2, 0, 1], [1, 1, 0]], "positions": [[0, 1, 2]] * 2}, "not a metric"),
        ({"metric": 1 - np.eye(3)}, "row indices"),
    ],
)
def test_the_audit_names_the_fault(changes, message):
    with pytest.raises(RcsdError, match=message):
        FactoredMDP.from_arrays(**tables(**changes))


@pytest.mark.parametrize(("metric", "distance"), [("manhattan", 7), ("euclidean", 5), ("chebyshev", 4)])
def test_metrics(metric, distance):
    model = FactoredMDP.from_arrays(**tables(positions=[[(0, 0), (1, 0), (3, 4)]] * 2, metric=metric))
    assert model.distances()[0, 1] == distance


def test_single_precision_kernels_and_one_sparse_matrix_per_action():
    kernel = np.random.default_rng(0).dirichlet(np.ones(3), (3, 2))
    for form in (kernel.astype(np.float32), [sparse.csr_matrix(kernel[:, action]) for action in range(2)]):
        read = FactoredMDP.from_arrays(**tables(kernels=[form] * 2)).kernel(0).toarray()
        assert read == pytest.approx(kernel.reshape(6, 3), abs=1e-7)
        assert read.sum(axis=1) == pytest.approx(1, abs=1e-15)


def test_a_distance_table():
    model = FactoredMDP.from_arrays(**tables(positions=[[0, 1, 2]] * 2, metric=[[0, 2, 6], [2, 0, 5], [6, 5, 0]]))
    assert (model.distances()[0, 1], model.speeds[0], model.ranges[0, 1]) == (6, 5, 2)


def test_a_model_cannot_be_changed_even_after_pickling():
    given = tables()
    original = FactoredMDP.from_arrays(**given)
    given["local_rewards"][0][0, 0] = 9
    for model in (original, pickle.loads(pickle.dumps(original)), copy.deepcopy(original)):
        model.kernel(0).data[:] = 0
        assert (model.kernel(0).sum(), model.local_reward(0)[0, 0]) == (6, 1)
        for array in (model.speeds, model.envelopes, model.local_reward(0), model.positions(0)):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 7
        with pytest.raises(dataclasses.FrozenInstanceError):
            model.gamma = 0.5


@pytest.mark.parametrize("seed", range(10))
def test_cut_and_restrict_keep_exactly_the_rewards_inside_teams(seed):
    model = random_model(seed)
    teams = random_teams(model.n_agents, seed)
    cut = model.cut(teams)
    for team in teams:
        own = model.restrict(team)
        assert own.start == tuple(model.start[i] for i in team)
        for i, j in np.ndindex(len(team), model.n_agents):
            whole = model.pair_reward(team[i], j).toarray()
            assert np.array_equal(cut.pair_reward(team[i], j).toarray(), whole * (j in team))
            if j in team:
                assert np.array_equal(own.pair_reward(i, team.index(j)).toarray(), whole)


@pytest.mark.parametrize(
    ("teams", "message"),
    [
        ([(0, 1), (1, 2, 3, 4)], "overlap"),
        ([(0, 1), (2, 3)], "omit agent 4"),
        ([(0, 1, 2, 3, 4, 5)], "no agent 5"),
        ([(0, 1, 2, 3, 4), ()], "empty"),
        ([0, 1, 2, 3, 4], "sequence"),
    ],
)
def test_false_partitions_are_refused(teams, message):
    with pytest.raises(RcsdError, match=message):
        make_model("corridor").cut(teams)


def test_storage_follows_the_nonzeros(write):
    floor = write("hall.map", ("." * 76 + "\n") * 75)
    assert len(pickle.dumps(make_model("map", map_file=floor, n_agents=100))) < 120e6


def writable_arrays(thing, seen):
    """Yield the arrays that an object keeps, and that could be changed, once all its properties have been read."""
    if isinstance(thing, np.ndarray):
        yield from [thing] * thing.flags.writeable
    elif isinstance(thing, tuple | list):
        for part in thing:
            yield from writable_arrays(part, seen)
    elif type(thing).__module__.startswith(("rcsd_envs", "scipy.sparse")) and id(thing) not in seen:
        seen[id(thing)] = thing
        for name, member in vars(type(thing)).items():
            if isinstance(member, functools.cached_property):
                getattr(thing, name)
        yield from writable_arrays(list(vars(thing).values()), seen)


@pytest.mark.parametrize("task", ["corridor", "errands", "calls", "orders", "recycling"])
def test_no_array_of_a_model_is_writable(task):
    model = rcsd_envs.make_model(task)
    for each in (model, model.restrict([0, 1]), model.cut([[i] for i in range(model.n_agents)])):
        assert not list(writable_arrays(each, {}))
    assert not list(writable_arrays(pickle.loads(pickle.dumps(model)), {}))
