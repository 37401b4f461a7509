"""What `rp.train` returns."""

import pickle

import numpy as np
import pytest

import rcsd_envs
import rcsd_planners as rp
from instances import signed_model
from rcsd_envs import RcsdError, make_model
from rcsd_wrappers import TeamObservationWrapper
from samples import EXAMPLES

pytestmark = pytest.mark.trainers


@pytest.mark.parametrize("algorithm", ["mappo", "ippo", "qmix", "vdn", "ppo"])
def test_a_trainer_beats_both_baselines(algorithm):
    model = make_model("errands", n_agents=2, width=3, height=2, n_stops=2, penalty=0.1)
    learned = rp.solve(model, 2, planner=algorithm, planner_options={"steps": 30_000, "checkpoints": 0})
    baseline = max(learned.idle_value, learned.random_value)
    assert learned.value > baseline + (learned.optimal_value - baseline) / 2


@pytest.mark.parametrize("task", ["corridor", "errands", EXAMPLES / "depot.toml"])
def test_a_learner_has_one_value_in_the_usual_environment_and_in_its_own(task):
    model = make_model(task)
    teams = rp.partitions(model.n_agents, 2)[0]
    learner = rp.train(model, teams, "ppo", steps=2000)
    expected = rp.evaluate(model, learner.policy(model, teams)).value
    for observation in (None, "ego"):
        env = TeamObservationWrapper(rcsd_envs.parallel_env(model, observation=observation), teams)
        for function in (learner.greedy, lambda seen: learner.scores(seen).argmax(axis=1)):
            assert rp.evaluate(model, rp.observation_policy(function, env)).value == pytest.approx(expected, abs=1e-9)


def test_observations_of_an_unknown_kind_are_never_guessed_in_silence():
    model = make_model("corridor")
    learner = rp.train(model, None, "ppo", steps=2000)
    env = rcsd_envs.parallel_env(model)
    with pytest.warns(UserWarning, match="read as 'ego'"):
        learner.greedy(env.reset()[0]["agent_1"][None])
    with pytest.raises(RcsdError, match="cannot read those of size 3"):
        learner.greedy(np.zeros((1, 3)))

    def actor(observations, rewards):
        return {agent: learner.greedy(seen[None])[0] for agent, seen in observations.items()}

    exact = rp.evaluate(model, learner.policy(model, [range(5)])).value
    assert rp.rollout(env, actor, episodes=2).value == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("algorithm", ["ppo", "mappo", "vdn"])
def test_checkpoints_are_snapshots_that_pickle(algorithm):
    model, teams = make_model("errands"), [(0, 1), (2,)]
    kept, values = [], []

    def keep(steps, learner):
        kept.append(learner)
        values.append(rp.evaluate(model, learner.policy(model, teams)).value)

    rp.train(model, teams, algorithm, steps=3000, checkpoints=2, on_checkpoint=keep)
    assert len(set(values)) == 3
    assert [rp.evaluate(model, own.policy(model, teams)).value for own in pickle.loads(pickle.dumps(kept))] == values


def test_a_joint_network_for_unequal_actions():
    model = signed_model(0, [3, 2], [2, 3])
    learner = rp.train(model, None, "ppo", steps=20_000, joint=True)
    uniform = rp.evaluate(model, rp.Policy.uniform(model)).value
    for greedy in (True, False):
        assert rp.evaluate(model, learner.policy(model, [(0, 1)], greedy=greedy)).value > uniform
