"""MAPPO, IPPO, QMIX and VDN, by BenchMARL. The agents share one network."""

import contextlib
import io
import logging
import sys
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from benchmarl import algorithms
from benchmarl.experiment import Callback, Experiment, ExperimentConfig
from benchmarl.models.mlp import MlpConfig
from tensordict import TensorDict
from torchrl.envs import ExplorationType, set_exploration_type

from rcsd_envs.arrays import Floats
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams
from rcsd_planners.learning.training import Learner, Schedule, Settings
from rcsd_wrappers import benchmarl_task
from rcsd_wrappers.for_torchrl import GROUP

# Steps, learning rate, episodes side by side, and the size and number of the minibatches after each round of them.
_ON_POLICY, _OFF_POLICY = (160_000, 2e-3, 100, 625, 12), (100_000, 1e-3, 80, 256, 24)


def train(
    model: FactoredMDP,
    teams: Teams,
    algorithm: str,
    settings: Settings,
    seed: int,
    record: Callable[[int, Learner], None],
    *,
    pettingzoo: bool = False,
) -> Learner:
    method = getattr(algorithms, f"{algorithm.capitalize()}Config").get_from_yaml()
    on_policy = method.on_policy()
    if on_policy:
        method.entropy_coef = settings.entropy
    config, steps, batch = _configuration(model, settings, on_policy, pettingzoo)
    network = MlpConfig(num_cells=list(settings.network), layer_class=torch.nn.Linear, activation_class=torch.nn.Tanh)
    task = benchmarl_task(model, pettingzoo=pettingzoo, **settings.batch_options(teams))
    logging.getLogger("torchrl").setLevel(logging.WARNING)
    hook, stderr = _AfterUpdate(), sys.stderr
    with (
        tempfile.TemporaryDirectory() as config.save_folder,
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),  # They are TorchRL's deprecations of BenchMARL's calls.
    ):
        experiment = Experiment(task, method, network, seed, config, critic_model_config=network, callbacks=[hook])
        learner = Learner(_scores(experiment.policy, model.n_agents, on_policy), on_policy, settings)
        schedule = Schedule(steps, batch, settings.checkpoints, lambda done: record(done, learner))

        def tick() -> None:
            with contextlib.redirect_stderr(stderr), torch.random.fork_rng(devices=[]):
                schedule.tick()

        hook.act = tick
        tick()
        with contextlib.redirect_stderr(io.StringIO()):  # BenchMARL's own bar has no switch.
            experiment.run()
    return learner


class _AfterUpdate(Callback):
    act: Callable[[], None]

    def on_train_end(self, losses: Any, group: str) -> None:
        self.act()

    def __getstate__(self) -> dict[str, Any]:
        return {}  # BenchMARL pickles its callbacks.


def _configuration(model: FactoredMDP, settings: Settings, on_policy: bool, pettingzoo: bool) -> tuple[Any, int, int]:
    """Return BenchMARL's settings, the steps in all, and the steps between updates."""
    usual_steps, rate, most_copies, minibatch, n_minibatches = _ON_POLICY if on_policy else _OFF_POLICY
    steps, config = settings.steps or usual_steps, ExperimentConfig.get_from_yaml()
    copies = settings.copies(steps, most_copies)
    batch = copies * settings.episode_steps
    config.gamma, config.max_n_frames = model.gamma, steps
    config.lr = rate if settings.learning_rate is None else settings.learning_rate
    config.loggers, config.evaluation, config.render, config.create_json = [], False, False, False
    config.prefer_continuous_actions, config.exploration_anneal_frames = False, max(1, steps // 2)
    config.on_policy_collected_frames_per_batch = config.off_policy_collected_frames_per_batch = batch
    config.on_policy_n_envs_per_worker = config.off_policy_n_envs_per_worker = 1 if pettingzoo else copies
    config.on_policy_minibatch_size = config.off_policy_train_batch_size = min(batch, minibatch)
    config.on_policy_n_minibatch_iters = max(1, n_minibatches * min(batch, minibatch) // batch)
    config.off_policy_n_optimizer_steps, config.polyak_tau = n_minibatches, 0.1
    config.off_policy_memory_size = 10 * batch
    return config, steps, batch


def _scores(network: Any, n_agents: int, on_policy: bool) -> Callable[[Floats], Floats]:
    def scores(observations: Floats) -> Floats:
        # The shared network expects all the agents' observations at once, and treats every slot alike.
        padded = np.pad(observations, ((0, -len(observations) % n_agents), (0, 0)))
        stacked = torch.from_numpy(padded.astype(np.float32).reshape(-1, n_agents, padded.shape[1]))
        inputs = TensorDict({GROUP: TensorDict({"observation": stacked}, stacked.shape[:2])}, len(stacked))
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            outputs = network(inputs)[GROUP, "logits" if on_policy else "action_value"]
        return outputs.flatten(0, 1)[: len(observations)].numpy()

    return scores
