import itertools
import json
import math

import numpy as np
import pytest

import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_envs import FactoredMDP, RcsdError, make_model
from rcsd_planners.certificates.first_order import Descent
from rcsd_planners.certificates.lagged_program import lagged_program
from rcsd_planners.certificates.lagged_proof import Prover
from rcsd_planners.sizing import allowances
from samples import any_model, random_teams

ALONE = ((0,), (1,))


def ending_model(seed, n_agents, steps):
    """Each agent has a start, two states at each later step, and an end that pays nothing. Rewards are signed."""
    rng, size = np.random.default_rng(seed), 2 * steps
    kernels = np.zeros((n_agents, size, 2, size))
    for state in range(size):
        first = state + 1 + state % 2
        later = [first, first + 1] if first + 1 < size else [size - 1]
        kernels[:, state, :, later[0] : later[-1] + 1] = rng.dirichlet(np.ones(len(later)), (n_agents, 2))
    live = 1.0 * (np.arange(size) < size - 1)
    pairs = {
        pair: rng.normal(size=(size, 2, size, 2)) * live[:, None, None, None]
        for pair in itertools.permutations(range(n_agents), 2)
    }
    local = rng.normal(0, 0.3, (n_agents, size, 2)) * live[:, None]
    return FactoredMDP.from_arrays(
        kernels, local, pairs, positions=[[0] * size] * n_agents, start=[0] * n_agents, gamma=0.9
    )


def best_decentralized(model, steps):
    """Try every plan of the last agent, on its whole history, against the best reply of all the others as one team."""
    last, team = FlatMDP(model.restrict([model.n_agents - 1])), FlatMDP(model.restrict(range(model.n_agents - 1)))
    reward = FlatMDP(model).reward.reshape(team.size, last.size, team.n_actions, 2)
    moves = last.kernel.toarray().reshape(last.size, 2, -1)
    histories = [
        (0, *(2 * t + 1 + bit for t, bit in enumerate(bits))) for n in range(steps) for bits in np.ndindex(*[2] * n)
    ]
    best = -math.inf
    for actions in itertools.product(range(2), repeat=len(histories)):
        plan, chances = dict(zip(histories, actions, strict=True)), np.zeros((steps, last.size, 2))
        for history, action in plan.items():
            chance = math.prod(
                moves[history[t], plan[history[: t + 1]], history[t + 1]] for t in range(len(history) - 1)
            )
            chances[len(history) - 1, history[-1], action] += chance
        values = np.zeros(team.size)
        for own in chances[::-1]:
            values = team.action_values(values, np.einsum("suab,ub->sa", reward, own)).max(axis=1)
        best = max(best, values[team.start])
    return best


@pytest.mark.parametrize(("n_agents", "steps"), [(2, 2), (2, 3), (3, 2), (3, 3)])
def test_against_brute_force_over_all_decentralized_plans(n_agents, steps):
    teams, closed = (tuple(range(n_agents - 1)), (n_agents - 1,)), []
    for seed in range(5):
        model = ending_model(seed, n_agents, steps)
        best, central = best_decentralized(model, steps), rp.optimum(model).value
        bound = rp.upper_bound(model, teams=teams, effort=0.03)
        assert best - 1e-12 <= bound <= rp.upper_bound(model)
        assert rp.solve(model, teams=teams, planner="best_response", effort=0.1).value <= best + 1e-9
        closed += [(central - bound) / (central - best)] if central > best + 1e-3 else []
    assert np.median(closed) > 0.5  # It closes most of the way from the centralized optimum.


def test_a_capacity_gets_the_largest_bound_of_its_partitions():
    model = ending_model(7, 3, 2)
    each = [rp.upper_bound(model, teams=teams, effort=0.1) for teams in rp.partitions(3, 2, full=True)]
    by_capacity = [rp.upper_bound(model, capacity=size, effort=0.1) for size in (1, 2, 3)]
    assert by_capacity[0] <= by_capacity[1] == pytest.approx(max(each), abs=1e-4)
    assert min(each) < by_capacity[1] < by_capacity[2] == rp.upper_bound(model)


@pytest.mark.parametrize("seed", range(25))
def test_any_multipliers_give_a_bound(seed):
    model, rng = any_model(seed), np.random.default_rng(seed)
    teams = random_teams(model.n_agents, seed)
    reached = rp.solve(model, teams=teams, planner="best_response", effort=0.1).value
    program, layout = lagged_program(model, teams, 4)
    descent, prover = Descent(program), Prover(model, layout)
    for _ in range(20):
        descent.advance()
    for noise in (0, 1e-3, 1):
        assert prover.bound(descent.multipliers + rng.normal(0, noise, descent.multipliers.shape)) >= reached - 1e-9


def test_the_recycling_robots_reach_their_published_value(rcsd):
    result = json.loads(rcsd("solve", "recycling", "--capacity", 1, "--planner", "best_response", "--json"))
    assert [round(result[key], 3) for key in ("value", "teams_bound", "optimal_value")] == [31.929, 31.929, 33.848]
    assert result["limit_cost"] + result["teams_gap"] == pytest.approx(result["regret"])
    assert "communication is worth at least 1.918" in rcsd("capacity", "recycling", "--planner", "best_response")


@pytest.mark.slow
def test_meeting_in_a_grid():
    solution = rp.solve(make_model("meeting_grid"), 1, planner="best_response")
    assert (solution.value, solution.optimal_value) == pytest.approx((5.8199, 5.9472), abs=1e-4)
    assert 0 <= solution.teams_gap <= 1e-3 * solution.teams_bound


def test_a_policy_that_sees_across_teams_has_no_teams_gap():
    model = make_model("recycling")
    central, random = (
        rp.evaluate(model, policy, ALONE) for policy in (rp.optimum(model).policy, rp.Policy.uniform(model))
    )
    assert central.value > central.teams_bound == pytest.approx(random.value + random.teams_gap)
    assert central.teams_gap is None is rp.evaluate(model, random.policy).teams_bound


def test_a_model_too_large_gets_the_centralized_bound_and_says_so():
    model = make_model("grid_large", n_agents=12)
    for request in ({"capacity": 1}, {"capacity": 3}, {"teams": [range(6), range(6, 12)]}):
        with pytest.warns(UserWarning, match="too large .* centralized bound stands in"):
            assert rp.upper_bound(model, effort=0.01, **request) == rp.upper_bound(model, effort=0.01)
    with pytest.raises(RcsdError, match="not both"):
        rp.upper_bound(model, capacity=1, teams=[range(12)])


def test_a_sweep_stores_it_where_it_is_quick_or_asked_for(tmp_path):
    for name, wanted, expected in (("a", None, [False, True]), ("b", True, [True, True]), ("c", False, [False, False])):
        sweep = rp.Sweep(["calls", "recycling"], 0, 1, teams_bound=wanted, parameters={"n_agents": 2}, effort=0.2)
        rows = rp.read_sweep(rp.run_sweep(sweep, tmp_path / name).folder)
        assert rows["teams_bound"].notna().tolist() == expected


@pytest.mark.slow
def test_more_effort_never_loosens_the_bound_of_a_capacity(monkeypatch):
    """At this allowance, the descent alone ends higher with more effort."""
    monkeypatch.setattr(allowances, "CAPACITY_BOUND", 4e9)
    rng = np.random.default_rng(0)
    kernels = rng.dirichlet([5, 5], (4, 2, 2))
    right_guess = np.eye(2)[None, :, :, None] * np.ones((2, 2, 2, 2))
    pairs = {pair: rng.uniform(0.5, 1) * right_guess for pair in itertools.permutations(range(4), 2)}
    tables = list(kernels), [np.zeros((2, 2))] * 4, pairs
    model = FactoredMDP.from_arrays(*tables, positions=[np.zeros((2, 1))] * 4, start=[0] * 4, gamma=0.99)
    usual, more = (rp.upper_bound(model, capacity=2, effort=effort) for effort in (1, 1.2))
    assert more <= usual < rp.upper_bound(model)
