import numpy as np
import pytest
import supersuit
from pettingzoo.utils.wrappers import MultiEpisodeParallelEnv

import rcsd_envs
import rcsd_planners as rp
from flat_mdp import FlatMDP
from rcsd_envs import RcsdError, make_model
from rcsd_wrappers import CutRewardWrapper, SharedRewardWrapper, TeamObservationWrapper
from samples import random_model, random_teams


@pytest.mark.parametrize("seed", range(30))
def test_exact_values_match_a_linear_solve(seed):
    model, rng = random_model(seed), np.random.default_rng(seed)
    teams = random_teams(model.n_agents, seed)
    flats = FlatMDP(model), FlatMDP(model.cut(teams))
    size, n_actions = flats[0].reward.shape
    chances = rng.dirichlet(np.full(n_actions, 0.3), size)
    joint = rp.Policy.from_function(model, lambda state: rng.integers(model.n_actions))
    parts = {team: model.restrict(team) for team in teams}
    own = {
        team: rp.Policy.from_function(part, lambda _, part=part: rng.integers(part.n_actions))
        for team, part in parts.items()
    }
    product = rp.Policy.product(model, own)
    for policy, table in (
        (joint, flats[0].actions_of(joint)),
        (product, flats[0].actions_of(product)),
        (rp.Policy.from_probabilities(model, chances), chances),
        (rp.Policy.uniform(model), np.full((size, n_actions), 1 / n_actions)),
    ):
        ours = rp.evaluate(model, policy, teams)
        assert ours.error <= 1e-9
        assert [ours.value, ours.cut_value] == pytest.approx([f.values(table)[f.start] for f in flats], abs=ours.error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "planner"), [("grid_small", "vi"), ("grid_large", "waypoint"), ("grid_large", "best_response")]
)
def test_exact_values_lie_in_the_rollouts_intervals(task, planner):
    solution = rp.solve(make_model(task, 1), 2, planner=planner)
    env, teams = rcsd_envs.parallel_env(solution.model), solution.teams
    layered = SharedRewardWrapper(TeamObservationWrapper(CutRewardWrapper(env, teams), teams), teams)
    for source, exact in ((solution.model, solution.value), (layered, solution.cut_value)):
        estimate = rp.rollout(source, solution.policy, episodes=150, confidence=0.999)
        assert estimate.low <= exact <= estimate.high
        assert estimate.high - estimate.low < 0.15 * exact


def test_a_randomized_policy_is_rolled_out_as_randomized():
    model = make_model("grid_small")
    estimate = rp.rollout(model, rp.Policy.uniform(model), episodes=100, confidence=0.999)
    assert estimate.low <= rp.evaluate(model, rp.Policy.uniform(model)).value <= estimate.high


def test_a_short_episode_widens_the_interval():
    solution = rp.solve(make_model("corridor"), 2)
    estimate = rp.rollout(rcsd_envs.parallel_env(solution.model, max_cycles=5), solution.policy, episodes=2)
    assert estimate.value + 1 < solution.value <= estimate.high


def test_a_team_reads_only_its_members_states():
    policy = rp.solve(make_model("corridor"), teams=[(0, 2), (1, 3, 4)]).policy
    for one, two in np.random.default_rng(0).integers(7, size=(50, 2, 5)):
        two[[0, 2]] = one[[0, 2]]
        assert policy.act(one)[:3:2] == policy.act(two)[:3:2]


def test_bad_policies_are_refused():
    model = make_model("corridor")
    with pytest.raises(RcsdError, match="another model"):
        rp.evaluate(model, rp.Policy.uniform(make_model("grid_small")))
    with pytest.raises(RcsdError, match="needs a Policy"):
        rp.evaluate(model, lambda state: (0,) * 5)
    with pytest.raises(RcsdError, match="sum to 1"):
        rp.Policy.from_probabilities(model.restrict([0]), np.ones((7, 3)))
    with pytest.raises(RcsdError, match="integers from 0"):
        rp.Policy.from_function(model.restrict([0]), lambda state: [3])


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (lambda env: supersuit.frame_skip_v0(env, 4), "frame_skip.* skips steps"),
        (lambda env: MultiEpisodeParallelEnv(env, 2), "MultiEpisodeParallelEnv joins episodes"),
    ],
)
def test_wrappers_that_would_bend_the_discount_are_named(wrap, message):
    with pytest.raises(RcsdError, match=message):
        rp.rollout(wrap(rcsd_envs.parallel_env("corridor")), lambda seen, rewards: dict.fromkeys(seen, 0))
