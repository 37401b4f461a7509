"""Models that their own libraries have trained, against what those libraries' own loops give."""

import subprocess
import sys

import gymnasium
import numpy as np
import pytest

import rcsd_planners as rp
from rcsd_envs import RcsdError, make_model
from rcsd_wrappers import benchmarl_task, sb3_vec_env, torchrl_env
from samples import EXAMPLES

pytestmark = pytest.mark.trainers
TEAMS = [[0, 1], [2], [3, 4]]
STEPS = 100  # The corridor is deterministic, so one greedy episode of this length gives its value to 1e-5.


@pytest.mark.parametrize("network", ["mlp", "unshared mlp", "gru", "lstm", "gnn"])
def test_a_benchmarl_experiment(network, tmp_path):
    import torch
    from benchmarl import models
    from benchmarl.algorithms import IppoConfig
    from benchmarl.experiment import Experiment, ExperimentConfig
    from torch_geometric.nn import GraphConv
    from torchrl.envs import ExplorationType, set_exploration_type

    config = ExperimentConfig.get_from_yaml()
    config.gamma, config.loggers, config.save_folder, config.evaluation_episodes = 0.85, [], tmp_path, 1
    config.share_policy_params = network != "unshared mlp"
    if network == "gnn":
        kind = models.GnnConfig(topology="full", self_loops=False, gnn_class=GraphConv, gnn_kwargs={})
    else:
        kind = getattr(models, f"{network.split()[-1].capitalize()}Config").get_from_yaml()
    task = benchmarl_task("corridor", teams=TEAMS, reward="true", observation="ego", record_regret=True)
    experiment = Experiment(task, IppoConfig.get_from_yaml(), kind, 0, config, models.MlpConfig.get_from_yaml())
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        for weights in experiment.policy.parameters():
            weights *= 4  # An untrained network would hardly heed its inputs.
        episode = experiment.test_env.rollout(STEPS, experiment.policy)
    expected = episode["next", "agent", "reward"].sum(dim=(0, 2, 3)).numpy() @ 0.85 ** np.arange(STEPS)

    planned = rp.solve(make_model("corridor"), teams=TEAMS, optimum=True, effort=0)
    score = rp.scoreboard(planned, {"mine": rp.trained_policy(experiment)}, episodes=2).scores["mine"]
    assert score["value"] == pytest.approx(expected, abs=1e-4)
    assert task.log_info(episode) == pytest.approx({"collection/episode_regret": score["regret"]}, abs=1e-4)
    experiment.close()


def test_a_stable_baselines_model_keeps_its_normalizer(tmp_path):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecFrameStack, VecMonitor, VecNormalize

    model, plain = make_model("corridor"), sb3_vec_env("corridor", 4, teams=TEAMS, reward="true", record_regret=True)
    env = VecNormalize(VecMonitor(plain), norm_reward=False)
    learner = PPO("MlpPolicy", env, n_steps=50, batch_size=250, seed=0).learn(2000)
    env.training = False
    seen, expected = env.reset(), 0
    for t in range(STEPS):
        seen, rewards, _, infos = env.step(learner.predict(seen, deterministic=True)[0])
        expected += 0.85**t * rewards[:5].sum()
    assert infos[0]["episode_regret"] == pytest.approx(rp.optimum(model).value - expected, abs=1e-4)

    def act(observations):
        return learner.predict(observations, deterministic=True)[0]

    for policy in (rp.trained_policy(learner), rp.trained_policy(learner, plain), rp.observation_policy(act, env)):
        assert rp.evaluate(model, policy).value == pytest.approx(expected, abs=1e-4)
    by_dicts = rp.rollout(env, lambda seen, rewards: {agent: act(own) for agent, own in seen.items()}, 2)
    assert by_dicts.value == pytest.approx(expected, abs=1e-4)
    assert rp.evaluate(model, rp.observation_policy(act, plain)).value != pytest.approx(expected, abs=1e-4)

    learner.save(tmp_path / "ppo")
    with pytest.raises(RcsdError, match="trained under VecNormalize"):
        rp.trained_policy(PPO.load(tmp_path / "ppo"), plain)
    with pytest.raises(RcsdError, match="VecFrameStack"):
        rp.observation_policy(act, VecFrameStack(plain, 2))


def test_a_stable_baselines_model_of_the_joint_environment():
    from stable_baselines3 import PPO

    env = gymnasium.make("rcsd/recycling-v0", max_cycles=None)
    learner = PPO("MlpPolicy", env, n_steps=64, seed=0).learn(64)
    rng = np.random.default_rng(0)
    for greedy in (True, False):
        policy = rp.trained_policy(learner, greedy=greedy)
        seen = np.tile(env.reset(options={"state": (0, 1)})[0], (3000, 1))
        ours = np.mean([policy.act((0, 1), 0, rng) for _ in range(3000)], axis=0)
        assert ours == pytest.approx(learner.predict(seen, deterministic=greedy)[0].mean(axis=0), abs=0.1)


def test_the_torchrl_adapter_is_an_environment_to_score_in():
    env = torchrl_env("errands", 3, teams=[[0, 2], [1]])
    assert rp.observation_policy(lambda seen: np.zeros(len(seen), dtype=int), env).teams == ((0, 2), (1,))


@pytest.mark.parametrize(
    ("command", "printed"),
    [
        ("regret_in_logs.py --steps 2500", "mean regret is"),
        ("unseen_instances.py --steps 1 --unseen 1", "shares of the optimum"),
        ("hallway.py", "Silent and blind:           8.86"),
        ("passing_messages.py", "communication gain"),
        ("policy_with_memory.py --episodes 64", "episodes=64"),
        ("score_stable_baselines.py --steps 6000", "ppo"),
        ("score_benchmarl.py calls --network gnn --steps 1000 --effort 0", "communication gain"),
        ("score_benchmarl.py recycling --network gru --steps 1000 --effort 0", "95% interval"),
    ],
)
def test_the_examples(command, printed, tmp_path):
    script, *options = command.split()
    assert printed in subprocess.check_output([sys.executable, EXAMPLES / script, *options], cwd=tmp_path, text=True)
    assert not list(tmp_path.iterdir())
