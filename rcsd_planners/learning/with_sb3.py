"""PPO, by Stable-Baselines3."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import Logger

import rcsd_envs
from rcsd_envs.arrays import Floats
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams
from rcsd_planners.learning.training import JointLearner, Learner, Schedule, Settings
from rcsd_wrappers import sb3_vec_env

_STEPS, _LEARNING_RATE, _MOST_COPIES, _JOINT_COPIES = 160_000, 3e-3, 80, 8
_MINIBATCHES, _EPOCHS = 4, 4


def train(
    model: FactoredMDP,
    teams: Teams,
    algorithm: str,
    settings: Settings,
    seed: int,
    record: Callable[[int, Learner], None],
    *,
    joint: bool = False,
) -> Learner | JointLearner:
    """The agents share one network, and each step of each gives it a sample. With `joint`, each team has its own."""
    if joint:
        return JointLearner({team: _train_joint(model.restrict(team), settings, seed) for team in teams})
    copies = settings.copies(settings.steps or _STEPS, _MOST_COPIES)
    env = sb3_vec_env(model, copies, **settings.batch_options(teams))
    return _learn(env, model.gamma, settings, seed, copies, settings.episode_steps, record)


def _train_joint(model: FactoredMDP, settings: Settings, seed: int) -> Learner:
    options = {"task": model, "max_cycles": settings.episode_steps, **settings.seeing}
    env = make_vec_env(rcsd_envs.joint_env, _JOINT_COPIES, seed, env_kwargs=options)
    return _learn(env, model.gamma, settings, seed, _JOINT_COPIES, 5 * settings.episode_steps, lambda *checkpoint: None)


def _learn(
    env: Any,
    gamma: float,
    settings: Settings,
    seed: int,
    copies: int,
    rollout: int,
    record: Callable[[int, Learner], None],
) -> Learner:
    samples = rollout * env.num_envs
    ppo = PPO(
        "MlpPolicy",
        env,
        learning_rate=_LEARNING_RATE if settings.learning_rate is None else settings.learning_rate,
        n_steps=rollout,
        batch_size=max(2, samples // math.gcd(samples, _MINIBATCHES)),
        n_epochs=_EPOCHS,
        gamma=gamma,
        gae_lambda=0.9,
        ent_coef=settings.entropy,
        policy_kwargs={"net_arch": list(settings.network)},
        seed=seed,
        device="cpu",
    )
    ppo.set_logger(Logger(None, []))  # The default one leaves a folder behind.

    def scores(observations: Floats) -> Floats:
        with torch.no_grad():
            own = ppo.policy.get_distribution(torch.from_numpy(observations.astype(np.float32))).distribution
        return (torch.stack([agent.logits for agent in own], 1) if isinstance(own, list) else own.logits).numpy()

    learner = Learner(scores, True, settings)
    schedule = Schedule(
        settings.steps or _STEPS, rollout * copies, settings.checkpoints, lambda done: record(done, learner)
    )
    ppo.learn(schedule.updates * samples, _BeforeRollout(schedule.tick))
    schedule.tick()
    return learner


class _BeforeRollout(BaseCallback):
    def __init__(self, act: Callable[[], None]) -> None:
        super().__init__()
        self._act = act

    def _on_rollout_start(self) -> None:
        self._act()

    def _on_step(self) -> bool:
        return True
