"""Trained models in stacks of their users' own making, against what their libraries' own loops give."""

import functools
import pickle
import random
from dataclasses import dataclass

import gymnasium
import numpy as np
import pytest
import supersuit

import rcsd_envs
import rcsd_planners as rp
from rcsd_envs import RcsdError, make_model
from rcsd_wrappers import benchmarl_task, sb3_vec_env

pytestmark = pytest.mark.trainers
MODEL = make_model("corridor", 3).restrict([0, 1, 2])  # It is deterministic, so one greedy episode gives a value.
LONE = [[0], [1], [2]]
DISCOUNTS = MODEL.gamma ** np.arange(100)


def joint():
    return rcsd_envs.joint_env(MODEL)


def sharpened(learner):
    """An untrained network would hardly heed its inputs."""
    import torch

    with torch.no_grad():
        for weights in learner.policy.parameters():
            weights *= 4
    return learner


def ppo(env, steps=64):
    from stable_baselines3 import PPO

    return sharpened(PPO("MlpPolicy", env, n_steps=32, batch_size=32, seed=0).learn(steps))


def own_value(learner, slots=1):
    env = learner.get_env()
    if normalizer := learner.get_vec_normalize_env():
        normalizer.training = normalizer.norm_reward = False
    seen, rewards = env.reset(), []
    for _ in DISCOUNTS:
        seen, paid, *_ = env.step(learner.predict(seen, deterministic=True)[0])
        rewards.append(paid[:slots].sum())
    return pytest.approx(DISCOUNTS @ rewards, abs=1e-4)


def value(*given):
    return rp.evaluate(MODEL, rp.trained_policy(*given)).value


def test_a_replay_leaves_the_stack_its_logs_and_the_random_state_alone(tmp_path):
    import torch
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

    copies = DummyVecEnv([lambda k=k: Monitor(joint(), str(tmp_path / str(k))) for k in range(2)])
    learner = ppo(VecNormalize(VecMonitor(copies, str(tmp_path / "all"))), 256)

    def traces():
        logs = [path.read_text() for path in sorted(tmp_path.iterdir())]
        generators = random.getstate(), np.random.get_state(), torch.get_rng_state().tolist()
        first = copies.envs[0].unwrapped
        episode = first.local_states, first.simulation.step_count, first.np_random.bit_generator.state
        return pickle.dumps((learner.get_env(), episode, logs, generators, learner.policy.training))

    before = traces()
    scored = value(learner)
    assert traces() == before
    assert scored == own_value(learner)


@pytest.mark.parametrize("normalized", [False, True])
def test_a_q_learner_live_and_loaded(normalized, tmp_path):
    from stable_baselines3 import DQN
    from stable_baselines3.common.vec_env import VecNormalize

    plain = sb3_vec_env(MODEL, 2, reward="true")
    env = VecNormalize(plain) if normalized else plain
    learner = sharpened(DQN("MlpPolicy", env, buffer_size=600, seed=0).learn(300))
    learner.save(tmp_path / "dqn")
    loaded, scored = DQN.load(tmp_path / "dqn"), value(learner)
    if normalized:
        env.save(tmp_path / "normalizer")
        with pytest.raises(RcsdError, match="trained under VecNormalize"):
            value(loaded, plain)
        env = VecNormalize.load(tmp_path / "normalizer", sb3_vec_env(MODEL, 1))
    assert scored == value(loaded, env) == value(DQN.load(tmp_path / "dqn", env)) == own_value(learner, 3)
    with pytest.raises(RcsdError, match="loaded without its environment"):
        value(loaded)


def test_a_loaded_normalizer_over_gymnasium_environments(tmp_path):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    learner = ppo(VecNormalize(DummyVecEnv([joint] * 2)))
    learner.save(tmp_path / "ppo")
    learner.get_env().save(tmp_path / "normalizer")
    env = VecNormalize.load(tmp_path / "normalizer", DummyVecEnv([joint]))
    assert value(PPO.load(tmp_path / "ppo"), env) == value(learner, joint()) == own_value(learner)


def test_stacks_of_other_libraries_processes_and_instances():
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

    slots = supersuit.pettingzoo_env_to_vec_env_v1(rcsd_envs.parallel_env(MODEL))
    learner = sharpened(PPO("MlpPolicy", supersuit.concat_vec_envs_v1(slots, 2, base_class="stable_baselines3")))
    assert value(learner) == own_value(learner, 3)

    learner = ppo(DummyVecEnv([joint, lambda: rcsd_envs.joint_env(make_model("corridor").restrict([1, 2, 3]))]))
    assert value(learner) == own_value(learner)

    learner = ppo(SubprocVecEnv([joint], "fork"))
    with pytest.raises(RcsdError, match="other processes"):
        value(learner)
    assert value(learner, joint()) == own_value(learner)
    learner.get_env().close()


def test_what_a_stable_baselines_model_did_not_see_is_refused(tmp_path):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

    def doubled():
        return gymnasium.wrappers.TransformObservation(joint(), lambda seen: 2 * seen, None)

    for env, cause in ((VecFrameStack(DummyVecEnv([joint]), 2), "VecFrameStack"), (doubled(), "TransformObservation")):
        for given in (None, joint()):
            with pytest.raises(RcsdError, match=f"{cause}.* changes the observations"):
                value(ppo(env), given)

    learner = ppo(sb3_vec_env(MODEL, 2, observation="ego"))
    learner.save(tmp_path / "ppo")
    for model in (learner, PPO.load(tmp_path / "ppo")):
        with pytest.raises(RcsdError, match=r"trained on 'ego' observations .* gives 'one_hot'"):
            value(model, rcsd_envs.parallel_env(MODEL))
        with pytest.raises(RcsdError, match="as many agents"):
            value(model, rcsd_envs.parallel_env("corridor", observation="ego"))


def test_sticky_actions_in_training():
    learner = ppo(gymnasium.wrappers.StickyAction(joint(), 0.02))
    with pytest.raises(RcsdError, match=r"StickyAction.* changes the actions"):
        value(learner)
    with pytest.warns(UserWarning, match="scored without it"):
        scored = value(learner, joint())
    learner.set_env(joint())
    assert scored == own_value(learner)


def test_a_mask_of_actions_is_noticed():
    from stable_baselines3 import PPO

    class Masked(gymnasium.Wrapper):
        def action_masks(self):
            return np.array(self.unwrapped.local_states) != 6

    class Heeding(PPO):
        def predict(self, observation, deterministic=False, action_masks=None):
            actions = super().predict(observation, deterministic=deterministic)[0]
            return actions if action_masks is None else np.where(action_masks, actions, (actions + 1) % 3), None

    with pytest.raises(RcsdError, match=r"in the state \(.*6.*mask of actions"):
        value(Heeding("MlpPolicy", Masked(joint())))


def experiment_of(network, folder, method="ippo", task=None, **options):
    from benchmarl import algorithms, models
    from benchmarl.experiment import Experiment, ExperimentConfig

    config = ExperimentConfig.get_from_yaml()
    config.gamma, config.loggers, config.save_folder, config.evaluation_episodes = MODEL.gamma, [], folder, 2
    config.on_policy_n_envs_per_worker = config.off_policy_n_envs_per_worker = 2
    config.off_policy_memory_size = 100
    task = task or benchmarl_task(MODEL, teams=LONE, reward="true", observation="ego", **options)
    algorithm = getattr(algorithms, f"{method.capitalize()}Config").get_from_yaml()
    return sharpened(Experiment(task, algorithm, network, 0, config, models.MlpConfig.get_from_yaml()))


def benchmarls_value(experiment):
    import torch
    from torchrl.envs import ExplorationType, set_exploration_type

    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        rewards = experiment.test_env.rollout(len(DISCOUNTS), experiment.policy)["next", "agent", "reward"]
    return pytest.approx(rewards[0].sum(dim=(1, 2)).numpy() @ DISCOUNTS, abs=1e-4)


def network_named(name):
    import torch
    from benchmarl import models
    from benchmarl.models.common import Model, ModelConfig
    from torch_geometric.nn import GraphConv

    class Averaging(Model):
        def __init__(self, **options):
            super().__init__(**options)
            self.layer = torch.nn.Linear(2 * self.input_leaf_spec.shape[-1], self.output_leaf_spec.shape[-1])

        def _forward(self, inputs):
            seen = inputs[self.in_key]
            heard = seen.mean(dim=-2, keepdim=True).expand_as(seen) * (name == "own messages")
            return inputs.set(self.out_key, self.layer(torch.cat([seen, heard], dim=-1)))

    @dataclass
    class AveragingConfig(ModelConfig):
        associated_class = staticmethod(lambda: Averaging)

        def __reduce__(self):
            return str, ()  # BenchMARL pickles it.

    if name.startswith("own"):
        return AveragingConfig()
    if name == "gnn":
        return models.GnnConfig(topology="full", self_loops=False, gnn_class=GraphConv, gnn_kwargs={})
    return getattr(models, f"{name.capitalize()}Config").get_from_yaml()


@pytest.mark.parametrize(
    ("name", "in_ensemble", "method", "options"),
    [
        ("own messages", False, "ippo", {}),
        ("own silence", False, "ippo", {}),
        ("gnn", True, "qmix", {}),
        ("gru", True, "ippo", {}),
        ("gru", False, "vdn", {"pettingzoo": True}),
        ("mlp", False, "masac", {"pettingzoo": True}),
    ],
)
def test_a_benchmarl_network_is_tried_and_its_snapshot_stays(name, in_ensemble, method, options, tmp_path):
    from benchmarl.models import EnsembleModelConfig

    network = EnsembleModelConfig({"agent": network_named(name)}) if in_ensemble else network_named(name)
    experiment = experiment_of(network, tmp_path, method, **options)
    policy, expected = rp.trained_policy(experiment), benchmarls_value(experiment)
    for weights in experiment.policy.parameters():
        weights.data *= -1
    assert rp.rollout(MODEL, policy, 2).value == expected != rp.rollout(MODEL, rp.trained_policy(experiment), 2).value
    if name != "gru":
        assert (policy.observed is not None) == (name in ("own messages", "gnn"))
    with pytest.raises(RcsdError, match="as many agents"):
        rp.trained_policy(experiment, rcsd_envs.parallel_env("corridor", observation="ego"))
    experiment.close()


def transforms_named(name, env):
    from torchrl.envs import CatFrames, ObservationNorm, RewardScaling, StepCounter

    seen = [("agent", "observation")]
    return {
        "harmless": [StepCounter(), RewardScaling(0, 1, in_keys=[("agent", "reward")])],
        "ObservationNorm": [ObservationNorm(0.5, 2.0, in_keys=seen)],
        "CatFrames": [CatFrames(2, -1, in_keys=seen)],
    }[name]


def test_a_tasks_transforms_are_replayed(tmp_path):
    def under(name):
        task = benchmarl_task(MODEL, reward="true", observation="ego")
        task.get_env_transforms = functools.partial(transforms_named, name)
        return experiment_of(network_named("mlp"), tmp_path, task=task)

    harmless = under("harmless")
    assert value(harmless) == benchmarls_value(harmless)
    for name in ("ObservationNorm", "CatFrames"):
        experiment = under(name)
        with pytest.raises(RcsdError, match=f"{name}.* changes the observations"):
            value(experiment)
        with pytest.raises(RcsdError, match=f"{name}.* changes the observations"):
            rp.observation_policy(print, experiment.task)


def small(algorithm, env, **options):
    import stable_baselines3

    steps = {"PPO": {"n_steps": 16, "batch_size": 16}, "DQN": {"learning_starts": 20, "buffer_size": 500}}[algorithm]
    return getattr(stable_baselines3, algorithm)("MlpPolicy", env, seed=0, **steps, **options).learn(100)


@pytest.mark.filterwarnings("error:this loaded model")
def test_the_teams_of_training_hold_live_and_loaded(tmp_path):
    model, lone = rcsd_envs.make_model("grid_small", n_agents=2), [[0], [1]]
    live = small("PPO", sb3_vec_env(model, 2, teams=lone))
    live.save(tmp_path / "m")
    everyone = rcsd_envs.parallel_env(model)
    for trained in (live, live.load(tmp_path / "m")):
        assert rp.trained_policy(trained, sb3_vec_env(model, 1, teams=lone)).teams == ((0,), (1,))
        with pytest.raises(RcsdError, match="each agent saw only itself, and in this environment it sees everyone"):
            rp.trained_policy(trained, everyone)
    with pytest.raises(RcsdError, match="saw only itself"):
        rp.trained_policy(live.load(tmp_path / "m", sb3_vec_env(model, 2)))
    del trained.observation_space.rcsd_sight  # as in a model that an earlier release trained
    with pytest.warns(UserWarning, match="no longer tells whom its agents saw.*everyone"):
        rp.trained_policy(trained, everyone)


def test_the_normalizer_of_training_holds_or_the_assumption_is_named(tmp_path):
    from stable_baselines3.common.vec_env import VecNormalize

    def plain():
        return sb3_vec_env("recycling", 2)

    live = small("DQN", VecNormalize(plain()))
    live.save(tmp_path / "m")
    with pytest.raises(RcsdError, match="other statistics than the model's own"):
        rp.trained_policy(live, VecNormalize(plain()))
    with pytest.warns(UserWarning, match="statistics are not those with which"):
        rp.trained_policy(live.load(tmp_path / "m"), VecNormalize(plain()))
    with pytest.warns(UserWarning, match="which normalizer of observations it had, so rcsd takes it to be none"):
        rp.trained_policy(live.load(tmp_path / "m", plain()))
    of_rewards = small("PPO", VecNormalize(plain(), norm_obs=False))
    with pytest.raises(RcsdError, match="trained on plain observations"):
        rp.trained_policy(of_rewards, VecNormalize(plain()))
    of_rewards.save(tmp_path / "m")
    with pytest.warns(UserWarning, match="to be none"):
        loaded = rp.trained_policy(of_rewards.load(tmp_path / "m", plain()))
    states = list(np.ndindex(2, 2))
    assert list(map(loaded.act, states)) == list(map(rp.trained_policy(of_rewards).act, states))
