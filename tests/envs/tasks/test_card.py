"""The card's rows, with each floor and ceiling against the textbook solver or brute force."""

import itertools

import gymnasium
import numpy as np
import pytest

import rcsd_envs
import rcsd_planners as rp
import rcsd_wrappers
from flat_mdp import FlatMDP
from rcsd_envs import RcsdError, make_model
from rcsd_envs.tasks.card import ROWS

PROBES = list(ROWS)[:8]
LEVELS = [(row, level) for row in PROBES for level in ROWS[row].levels]


def answering_states(model):
    """Return an agent's states in which its cue is asked for."""
    env = rcsd_envs.batched_env(model, model.n_states[0])
    env.reset(options={"state": np.tile(np.arange(model.n_states[0])[:, None], model.n_agents)})
    return np.flatnonzero(env.agent_observations()[:, 0, 0])


def partners_of(model, agent):
    return [other for other in range(model.n_agents) if model.envelopes[agent, other]]


@pytest.mark.parametrize(("row", "level"), LEVELS)
def test_the_ceiling_is_the_optimum(row, level):
    model = make_model("card", 5, row=row, level=level)
    if row in ("messages", "attention") and level > 2:
        # An agent's action counts in its own reward alone, so the best of each link of the cycle can be had at once.
        links = [model.restrict([agent, *partners_of(model, agent)]) for agent in range(model.n_agents)]
        assert sorted(other for agent in range(level) for other in partners_of(model, agent)) == list(range(level))
        assert len(model.components) == 1
    else:
        links = [model.restrict(group) for group in model.components]
    if row == "signals" and level > 3:
        best = rp.optimum(model).value
    else:
        best = sum(flat.optimal_values()[flat.start] for flat in map(FlatMDP, links))
    assert ROWS[row].at(level).ceiling == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize(("row", "level"), [(row, level) for row, level in LEVELS if row in PROBES[:6]])
def test_a_cue_floor_is_the_best_without_the_capability_and_the_rest_is_in_sight(row, level):
    """Over the equally likely states in which agent 0 answers, it takes the best action for all that it may see."""
    model, probe = make_model("card", 5, row=row, level=level), ROWS[row].at(level)
    n_actions, asked = model.n_actions[0], answering_states(model)
    target = next(iter(partners_of(model, 0)), 1)
    states = np.full((len(asked) ** 2, model.n_agents), asked[0])
    states[:, [0, target]] = list(itertools.product(asked, repeat=2))
    rows = states[:, [0]] * n_actions + np.arange(n_actions)
    paid = (
        model.local_reward(0).ravel()[rows]
        + model.pair_reward(0, target).toarray()[rows, states[:, [target]] * n_actions]
    )
    env = rcsd_envs.batched_env(model, len(states))
    env.reset(options={"state": states})
    seen = env.agent_observations()[:, 0]

    def best_share(features):
        kind = np.unique(features, axis=0, return_inverse=True)[1].ravel()
        return sum(paid[kind == each].sum(axis=0).max() for each in set(kind)) / len(states)

    own_block = seen[:, : 1 + n_actions]
    without = {"observation": 0 * seen, "credit": 0 * seen, "signals": own_block, "attention": own_block}.get(row, seen)
    assert best_share(without) == pytest.approx(probe.floor / probe.ceiling)
    if row in ("observation", "credit", "attention"):
        assert best_share(seen) == 1


def test_the_memory_is_of_a_cue_that_was_shown_at_first():
    def step(seen, cue):
        shown = seen[..., 1:5]
        cue = shown.argmax(axis=2) if cue is None or shown.any() else cue
        return cue, cue

    for level in ROWS["memory"].levels:
        env = rcsd_envs.parallel_env("card", row="memory", level=level)
        earned = rp.rollout(env, rp.Recurrent(step), episodes=16)
        assert earned.value == pytest.approx(ROWS["memory"].at(level).ceiling, abs=earned.truncation + 1e-9)


@pytest.mark.parametrize("n_cues", [2, 5])
def test_agents_that_signal_reach_the_ceiling(n_cues):
    def signalling(seen):
        is_asked, own, said = seen[:, 0], seen[:, 1 : 1 + n_cues], seen[:, 1 + n_cues : 1 + 2 * n_cues]
        return np.where(is_asked, said.argmax(axis=1), own.argmax(axis=1))

    env = rcsd_envs.parallel_env("card", row="signals", level=n_cues)
    value = rp.evaluate(env.model, rp.observation_policy(signalling, env)).value
    assert value == pytest.approx(ROWS["signals"].at(n_cues).ceiling)


@pytest.mark.parametrize("level", ROWS["coordination"].levels)
def test_the_floor_of_coordination_is_the_best_without_both_taking_the_risk(level):
    flat = FlatMDP(make_model("card", 5, row="coordination", level=level))
    assert set(flat.reward.ravel().round(9)) == {round(paid, 9) for paid in (-level, 0, level, 2 * level, 2)}
    apart = np.where(flat.reward == 2, -1e3, flat.reward)
    assert ROWS["coordination"].at(level).floor == pytest.approx(flat.optimal_values(apart)[flat.start])


@pytest.mark.parametrize("level", ROWS["exploration"].levels)
def test_the_floor_of_exploration_is_the_best_without_the_prize(level):
    flat = FlatMDP(make_model("card", 5, row="exploration", level=level))
    unfound = np.where(flat.reward > 1, -1e3, flat.reward)
    assert ROWS["exploration"].at(level).floor == pytest.approx(flat.optimal_values(unfound)[flat.start], abs=1e-12)


@pytest.mark.parametrize(("row", "n_seen", "steps"), [("attention", 2, 33), ("errands", None, 25), ("calls", 1, 25)])
def test_an_environment_needs_no_other_option(row, n_seen, steps):
    env = gymnasium.make("rcsd/card-v0", row=row, per_agent=True, instance_seed=1)
    batch = rcsd_envs.batched_env(env.unwrapped.model, 64)
    adapter = rcsd_wrappers.pymarl_env(env.unwrapped.model)
    env.reset(seed=0)
    batch.reset(seed=0)
    assert (len(np.unique(batch.local_states, axis=0)) > 1) == (steps == 25)
    assert adapter.get_env_info()["episode_limit"] == steps
    for step in range(1, steps + 1):
        seen, rewards, _, truncated, _ = env.step(env.action_space.sample())
        assert len(set(rewards)) == 1 and truncated == (step == steps)
    if row == "calls":
        assert not seen[0][6:-4].any()
    if row == "attention":
        assert seen[0].sum() == 1 + n_seen + 1
    if row == "errands":
        ego = rcsd_envs.parallel_env("errands", instance_seed=1, observation="ego", view_radius=1)
        assert np.array_equal(ego.reset(options={"state": env.unwrapped.local_states})[0]["agent_0"], seen[0])


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"row": "memroy"}, "memory"),
        ({"row": "memory", "level": 2}, "levels 1, 3, 7, 15"),
        ({"level": "2"}, "no level"),
    ],
)
def test_an_unknown_row_or_level_is_refused(parameters, cause):
    with pytest.raises(RcsdError, match=cause):
        make_model("card", **parameters)
