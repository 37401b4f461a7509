"""PPO, by Stable-Baselines3."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams
from rcsd_planners.learning.networks import Perceptron
from rcsd_planners.learning.settings import TrainingSettings
from rcsd_planners.learning.training import JointLearner, Learner, Schedule
from rcsd_wrappers.for_sb3 import AgentVecEnv, JointVecEnv


def train(
    model: FactoredMDP,
    teams: Teams,
    algorithm: str,
    settings: TrainingSettings,
    seed: int,
    record: Callable[[int, Any], None],
    *,
    joint: bool = False,
) -> Learner | JointLearner:
    """The agents share one network, and each step of each gives it a sample. With `joint`, each team has its own."""
    if not joint:
        env = AgentVecEnv(model, settings.copies, **settings.batch_options(teams))
        return _learn(env, model.gamma, settings, seed, record)

    def record_team(team: Team, steps: int, learner: Learner) -> None:
        record(steps, JointLearner({team: learner}))

    learners = {}
    for team in teams:
        team_env = JointVecEnv(model.restrict(team), settings.copies, **settings.batch_options(None))
        learners[team] = _learn(team_env, model.gamma, settings, seed, functools.partial(record_team, team))
    return JointLearner(learners)


def _learn(
    env: Any, gamma: float, settings: TrainingSettings, seed: int, record: Callable[[int, Learner], None]
) -> Learner:
    schedule = Schedule(settings, lambda done: record(done, snapshot()))
    samples_per_step = env.num_envs // settings.copies
    with warnings.catch_warnings(action="ignore"):  # It warns if an update's last minibatch is shorter.
        ppo = PPO(
            "MlpPolicy",
            env,
            learning_rate=lambda progress: schedule.annealed(settings.learning_rate),
            n_steps=settings.episode_steps,
            batch_size=max(2, settings.minibatch * samples_per_step),
            n_epochs=settings.epochs,
            gamma=gamma,
            gae_lambda=settings.gae_lambda,
            policy_kwargs={"net_arch": list(settings.network)},
            seed=seed,
            device="cpu",
        )
    ppo.set_logger(Logger(None, []))  # The default one leaves a folder behind.

    def snapshot() -> Learner:
        parameters = [*ppo.policy.mlp_extractor.policy_net.parameters(), *ppo.policy.action_net.parameters()]
        n_actions = env.source.model.n_actions if isinstance(env, JointVecEnv) else None
        return Learner(Perceptron.of(parameters, True, n_actions), True, settings)

    ppo.learn(schedule.updates * settings.episode_steps * env.num_envs, _Hooks(schedule, settings))
    schedule.tick()
    return snapshot()


class _Hooks(BaseCallback):
    def __init__(self, schedule: Schedule, settings: TrainingSettings) -> None:
        super().__init__()
        self._schedule = schedule
        self._settings = settings

    def _on_rollout_start(self) -> None:
        self._schedule.tick()
        self.model.ent_coef = self._schedule.annealed(self._settings.entropy)

    def _on_step(self) -> bool:
        """Bootstrap past the time limit in one batch. The library's own loop over slots takes half of a training."""
        if self.locals["dones"].all():
            last = np.stack([info.pop("terminal_observation") for info in self.locals["infos"]])
            with torch.no_grad():
                values = self.model.policy.predict_values(torch.from_numpy(last))
            self.locals["rewards"] += self.model.gamma * values.numpy().ravel()
        return True
