"""MAPPO, IPPO, QMIX and VDN, by BenchMARL. The agents share one network."""

import contextlib
import io
import logging
import sys
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

import torch
from benchmarl import algorithms
from benchmarl.experiment import Callback, Experiment, ExperimentConfig
from benchmarl.models.mlp import MlpConfig

from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams
from rcsd_planners.learning.networks import Perceptron
from rcsd_planners.learning.settings import TrainingSettings
from rcsd_planners.learning.training import Learner, Schedule
from rcsd_wrappers import benchmarl_task
from rcsd_wrappers.protocols import GROUP

_REMEMBERED_UPDATES = 10  # The replay buffer of the value-based methods holds this many updates' steps.
_TARGET_RATE = 0.1  # Their target network moves this far after each minibatch.


def train(
    model: FactoredMDP,
    teams: Teams,
    algorithm: str,
    settings: TrainingSettings,
    seed: int,
    record: Callable[[int, Learner], None],
    *,
    pettingzoo: bool = False,
) -> Learner:
    method = getattr(algorithms, f"{algorithm.capitalize()}Config").get_from_yaml()
    on_policy = method.on_policy()
    if on_policy:
        method.entropy_coef = settings.entropy
        method.lmbda = settings.gae_lambda
    if algorithm == "mappo":  # One critic for all fits only a reward that all share.
        method.share_param_critic = settings.reward == "true" or len(teams) == 1
    config = _configuration(model, settings, pettingzoo)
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

        def snapshot() -> Learner:
            return Learner(Perceptron.of(experiment.policy.parameters(), on_policy), on_policy, settings)

        schedule = Schedule(settings, lambda done: record(done, snapshot()))
        loss = experiment.losses[GROUP]
        if on_policy:  # As in other PPOs, so that the entropy bonus does not depend on the rewards' unit.
            loss.normalize_advantage = True
        # Its statistics of returns, which nothing reads here, loop over episodes in Python.
        experiment.logger.log_collection = lambda *batch, **counts: 0.0

        def tick() -> None:
            with contextlib.redirect_stderr(stderr), torch.random.fork_rng(devices=[]):
                schedule.tick()
            for optimizer in experiment.optimizers[GROUP].values():
                optimizer.param_groups[0]["lr"] = schedule.annealed(settings.learning_rate)
            if on_policy:
                loss.entropy_coeff.fill_(schedule.annealed(settings.entropy))

        hook.act = tick
        tick()
        with contextlib.redirect_stderr(io.StringIO()):  # BenchMARL's own bar has no switch.
            experiment.run()
    return snapshot()


class _AfterUpdate(Callback):
    act: Callable[[], None]

    def on_train_end(self, losses: Any, group: str) -> None:
        self.act()

    def __getstate__(self) -> dict[str, Any]:
        return {}  # BenchMARL pickles its callbacks.


def _configuration(model: FactoredMDP, settings: TrainingSettings, pettingzoo: bool) -> Any:
    config = ExperimentConfig.get_from_yaml()
    config.loggers = []
    config.evaluation = config.render = config.create_json = config.prefer_continuous_actions = False
    config.gamma = model.gamma
    config.max_n_frames = settings.steps
    config.lr = settings.learning_rate

    batch = settings.steps_per_update
    config.on_policy_collected_frames_per_batch = config.off_policy_collected_frames_per_batch = batch
    config.on_policy_n_envs_per_worker = config.off_policy_n_envs_per_worker = 1 if pettingzoo else settings.copies
    config.on_policy_minibatch_size = config.off_policy_train_batch_size = settings.minibatch
    config.on_policy_n_minibatch_iters = settings.epochs
    config.off_policy_n_optimizer_steps = settings.epochs * -(-batch // settings.minibatch)

    config.off_policy_memory_size = _REMEMBERED_UPDATES * batch
    config.polyak_tau = _TARGET_RATE
    config.exploration_anneal_frames = max(1, settings.steps // 2)
    return config
