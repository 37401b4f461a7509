"""Independent groups are solved apart. The flat solver knows nothing of them."""

import itertools
import math

import numpy as np
import pytest

import rcsd_envs
import rcsd_planners as rp
from flat_mdp import FlatMDP
from instances import signed_model
from rcsd_envs import FactoredMDP, TooLargeError, make_model
from rcsd_wrappers import CutRewardWrapper, pymarl_env
from samples import any_model, optimal_value, random_teams

SEEDS = range(12)


def shuffled_groups(seed):
    """Five unlike agents in interleaved groups, under envelopes that are declared for all pairs."""
    rng = np.random.default_rng([seed, 3])
    whole = signed_model(seed, rng.integers(2, 4, 5), rng.integers(1, 4, 5), slip=True)
    labels = rng.permutation([0, 0, 1, 1, int(rng.integers(3))])
    pairs = {(i, j): whole.pair_reward(i, j) for i, j in itertools.permutations(range(5), 2) if labels[i] == labels[j]}
    kernels, rewards, positions = (
        list(map(table, range(5))) for table in (whole.kernel, whole.local_reward, whole.positions)
    )
    settings = {"positions": positions, "start": whole.start, "gamma": whole.gamma, "envelopes": 100}
    return FactoredMDP.from_arrays(kernels, rewards, pairs, **settings)


@pytest.mark.parametrize("seed", range(40))
def test_components_are_what_the_pair_rewards_join(seed):
    model = shuffled_groups(seed) if seed < 10 else any_model(seed)
    model = model.cut(random_teams(model.n_agents, seed)) if seed % 3 == 0 else model
    agents = range(model.n_agents)
    paid = np.array([[i == j or model.pair_reward(i, j).count_nonzero() for j in agents] for i in agents])
    joined = np.linalg.matrix_power(paid + paid.T, model.n_agents)
    assert model.components == tuple(sorted({tuple(np.flatnonzero(row).tolist()) for row in joined}))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_optimum_its_q_values_and_any_teams_plan(seed, tmp_path):
    rcsd_envs.save_model(shuffled_groups(seed), tmp_path / "model.npz")
    model = rcsd_envs.load_model(tmp_path / "model.npz")
    flat, best = FlatMDP(model), rp.optimum(model)
    values = flat.optimal_values()
    assert abs(best.value - values[flat.start]) <= best.error < 1e-8
    assert flat.values(flat.actions_of(best.policy)) == pytest.approx(values, abs=1e-8)
    states = np.array(list(np.ndindex(model.n_states)))
    assert rp.action_values(model, states).reshape(len(states), -1) == pytest.approx(
        flat.action_values(values), abs=1e-8
    )

    for teams in (random_teams(5, seed), model.components):
        rp.save_plan(rp.solve(model, teams=teams), tmp_path / "plan.npz")
        plan = rp.load_plan(tmp_path / "plan.npz")
        earned = flat.values(flat.actions_of(plan.policy))[flat.start]
        assert (plan.teams, plan.regret) == (teams, pytest.approx(values[flat.start] - earned, abs=1e-8))
        assert plan.cut_value == pytest.approx(optimal_value(model.cut(teams)), abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_add_up_and_hold(seed):
    model, teams = shuffled_groups(seed), random_teams(5, seed)
    best = optimal_value(model)
    assert best <= rp.upper_bound(model) <= best + 1e-8
    assert best <= rp.upper_bound(model, effort=1e-4) and best <= rp.upper_bound(model, time_limit=0, effort=1e-4)
    responding = rp.solve(model, teams=teams, planner="best_response", effort=0.05)
    assert responding.value <= rp.upper_bound(model, teams=teams, effort=0.05) <= best + 1e-8
    alone = sum(rp.upper_bound(model.restrict(group), capacity=1, effort=0.05) for group in model.components)
    assert rp.upper_bound(model, capacity=1, effort=0.05) == pytest.approx(alone, abs=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_form_of_environment_records_the_flat_solvers_regret(seed):
    model, teams, rng = shuffled_groups(seed), random_teams(5, seed), np.random.default_rng(seed)
    flat = FlatMDP(model)
    q_values = flat.action_values(flat.optimal_values())
    regrets = (q_values.max(axis=1, keepdims=True) - q_values).reshape(model.n_states + model.n_actions)
    states, actions = rng.integers(model.n_states, size=(30, 5)), rng.integers(model.n_actions, size=(30, 5))
    expected = regrets[(*states.T, *actions.T)]

    batch = rcsd_envs.batched_env(model, 30, teams=teams, record_regret=True)
    batch.reset(options={"state": states})
    assert batch.step(actions)[4]["regret"] == pytest.approx(expected, abs=1e-8)
    moved = model.with_start(states[0].tolist())
    joint, aec = rcsd_envs.joint_env(moved, record_regret=True), rcsd_envs.aec_env(moved, record_regret=True)
    parallel = CutRewardWrapper(rcsd_envs.parallel_env(moved, record_regret=True), teams)
    pymarl = pymarl_env(moved, teams=teams, record_regret=True)
    for env in (joint, aec, parallel, pymarl):
        env.reset()
    for action in actions[0]:
        aec.step(action)
    infos = [
        joint.step(actions[0])[4],
        aec.infos["agent_0"],
        parallel.step(dict(zip(parallel.agents, actions[0], strict=True)))[4]["agent_3"],
        pymarl.step(actions[0])[2],
    ]
    assert [info["regret"] for info in infos] == pytest.approx([expected[0]] * 4, abs=1e-8)


def test_lone_agents_of_one_kind_share_a_solution_and_keep_their_starts():
    model = make_model("orders", n_agents=3, n_rows=1, n_columns=1, rack_length=1)
    each = [optimal_value(model.restrict([agent])) for agent in range(3)]
    assert len(set(each)) > 1 and rp.optimum(model).value == pytest.approx(sum(each), abs=1e-8)
    env = rcsd_envs.joint_env(model, record_regret=True)
    env.reset(seed=0)
    assert env.step(np.zeros(3, dtype=int))[4]["regret"] == pytest.approx((1 - model.gamma) * sum(each), abs=1e-8)


@pytest.fixture(scope="module")
def crews():
    return make_model("crews", 1, n_agents=40)


def test_the_price_of_a_learned_grouping(crews):
    learned = [range(0, 31), range(31, 40)]
    price = 0
    for crew in crews.components:
        if min(crew) < 31 <= max(crew):
            flat = FlatMDP(crews.restrict(crew))
            apart = rp.solve(crews.restrict(crew), 1).policy
            price += (flat.optimal_values() - flat.values(flat.actions_of(apart)))[flat.start]
    solution = rp.solve(crews, teams=learned)
    assert solution.regret == pytest.approx(price, abs=1e-7) and price > 1
    assert rp.solve(crews, 2).teams == crews.components
    assert rp.solve(crews, 40, planner="best_response").regret == 0


def test_the_control_variate_serves_many_agents(crews):
    best = rp.optimum(crews)

    def step(seen, memory):
        states = seen[:, 0, : 12 * 40].reshape(-1, 40, 12).argmax(axis=2)
        return best.policy.usual_chances(states).argmax(axis=2), None

    estimate = rp.rollout(crews, rp.Recurrent(step), 20)
    assert estimate.low <= best.value <= estimate.high
    assert estimate.value == pytest.approx(best.value, rel=2e-3)  # One return alone is some 10% off.


def test_a_table_of_all_joint_actions_is_still_refused(crews):
    for model in (crews, make_model("crews", n_agents=500)):
        with pytest.raises(TooLargeError, match="joint actions"):
            rp.action_values(model, model.start)
    with pytest.raises(TooLargeError, match="teams of 40"):
        rp.optimum(make_model("crews", n_agents=40, outside=0.1))


@pytest.mark.parametrize("outside", [0, 1e-6])
@pytest.mark.parametrize("optimum", [None, False])
def test_a_gap_is_never_above_the_regret_bound(outside, optimum):
    model = make_model("crews", n_agents=9, crew_size=3, outside=outside)
    plan = rp.solve(model, 3, optimum=optimum, effort=0.01)
    assert plan.gap <= plan.regret_bound < 1e-3 and plan.teams_gap <= plan.gap
    least = rp.optimum(make_model("crews", n_agents=9, crew_size=3)).value
    assert least - 1e-9 <= plan.upper_bound <= least + 1e-3
    options = rp.capacity_options(model, max_capacity=3, effort=0.01, teams_bound=False)
    assert all(option.gap <= option.regret_bound for option in options)


@pytest.mark.parametrize(("n_agents", "crew_size"), [(16, 2), (11, 3), (3, 5), (4, 1)])
def test_crews_are_hidden_groups(n_agents, crew_size):
    model, joined = (make_model("crews", 2, n_agents=n_agents, crew_size=crew_size, outside=own) for own in (0, 0.25))
    sizes = sorted(map(len, model.components), reverse=True)
    assert sum(sizes) == n_agents and len(sizes) == math.ceil(n_agents / crew_size) and set(sizes[:-1]) <= {crew_size}
    assert len(joined.components) == 1
    added = joined.envelopes - model.envelopes
    assert added.sum(axis=1) == pytest.approx(0.25 * (len(sizes) > 1)) and set(added.ravel()) <= {0, 0.25}

    # Other crews, and nothing else, show the same observations.
    others = make_model("crews", 2, n_agents=n_agents, crew_size=crew_size + 1)
    for kind in ("one_hot", "coordinates", "ego", "local"):
        first, second = (rcsd_envs.batched_env(own, 1, observation=kind) for own in (model, others))
        for env in (first, second):
            env.reset(seed=0)
            env.step(np.full((1, n_agents), 4))
        assert np.array_equal(first.agent_observations(), second.agent_observations())


def test_each_instance_has_its_own_crews():
    assert len({make_model("crews", seed).components for seed in range(5)}) == 5
