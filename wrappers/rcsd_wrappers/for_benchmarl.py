"""The BenchMARL adapter."""

import copy
import functools
import traceback
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from benchmarl.environments.pettingzoo.common import PettingZooClass
from benchmarl.experiment import Experiment
from torchrl.data import Composite
from torchrl.envs import Compose, ParallelEnv, PettingZooWrapper, SerialEnv, TransformedEnv

import rcsd_envs
from rcsd_wrappers import CutRewardWrapper, SharedRewardWrapper, TeamObservationWrapper
from rcsd_wrappers.for_torchrl import TorchRLEnv
from rcsd_wrappers.protocols import GROUP
from rcsd_wrappers.team_batch import TeamBatch

_REPLAYED_COPIES = 8


class RcsdTask(PettingZooClass):
    @property
    def source(self) -> TeamBatch:
        return TeamBatch(self.config["task"], 1, **self.config["options"])

    def get_env_fun(self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any) -> Callable[[], Any]:
        task, options = self.config["task"], self.config["options"]
        experiment = _calling_experiment()
        if experiment and experiment.config.gamma != (gamma := self.config["gamma"]):
            cause = f"BenchMARL discounts by {experiment.config.gamma:g}, but this task is scored at {gamma:g}"
            warnings.warn(f"{cause}; set the ExperimentConfig's gamma to {gamma:g}", stacklevel=1)
        if not self.config["pettingzoo"]:
            return lambda: TorchRLEnv(task, num_envs, seed, **options)

        # BenchMARL would make the copies itself, all with one seed.
        seeds = np.random.SeedSequence(seed).generate_state(num_envs).tolist()
        makers = [functools.partial(_through_pettingzoo, task, worker_seed, **options) for worker_seed in seeds]
        batch = ParallelEnv if experiment and experiment.config.parallel_collection else SerialEnv

        def started() -> Any:
            env = batch(num_envs, makers)
            env.start()  # Or it could not be closed unless it was used.
            return env

        return started

    def make_stack(self, like: Any = None) -> Any:
        """Return the native batch under this task's transforms, or under those of an experiment's environment."""
        native = copy.copy(self)
        native.config = self.config | {"pettingzoo": False}
        with warnings.catch_warnings(action="ignore"):  # The experiment has been told of its discount.
            env = native.get_env_fun(_REPLAYED_COPIES if like is None else like.batch_size.numel(), False, 0, "cpu")()
        transforms = Compose(*self.get_env_transforms(env)) if like is None else like.transform
        if not len(transforms):
            return env
        env = TransformedEnv(env, transforms.clone())
        if like is None:
            env.reset()  # A new transform's lazy buffers cannot be copied until then.
        return env

    def group_map(self, env: Any) -> dict[str, list[str]]:
        return {GROUP: [f"agent_{i}" for i in range(self.config["n_agents"])]}

    def observation_spec(self, env: Any) -> Any:
        agents = env.full_observation_spec_unbatched[GROUP]
        return Composite({GROUP: Composite(observation=agents["observation"], shape=agents.shape)})

    def state_spec(self, env: Any) -> Any:
        return Composite(state=env.full_observation_spec_unbatched["state"])

    def action_spec(self, env: Any) -> Any:
        return env.full_action_spec_unbatched

    def action_mask_spec(self, env: Any) -> Any:
        """The base class would take any key that a transform adds for a mask."""
        has_mask = "action_mask" in env.full_observation_spec_unbatched[GROUP]
        return super().action_mask_spec(env) if has_mask else None

    def info_spec(self, env: Any) -> None:
        return None

    def log_info(self, batch: Any) -> dict[str, float]:
        """Log the mean regret of the episodes that have ended."""
        sums, ended = batch.get(("next", GROUP, "info", "episode_regret"), None), batch["next", "done"].squeeze(-1)
        return {} if sums is None or not ended.any() else {"collection/episode_regret": sums[ended].mean().item()}

    def supports_discrete_actions(self) -> bool:
        return True

    def has_render(self, env: Any) -> bool:
        return False

    @staticmethod
    def env_name() -> str:
        return "rcsd"


def make_task(task: Any, *, pettingzoo: bool = False, **options: Any) -> RcsdTask:
    checked = TorchRLEnv(task, 1, None, **options).source
    if checked.batch.max_cycles is None:
        raise rcsd_envs.RcsdError("BenchMARL needs episodes that end; give max_cycles")
    config = {"task": task, "options": options, "pettingzoo": pettingzoo, "max_cycles": checked.batch.max_cycles}
    config |= {"gamma": checked.batch.simulation.gamma, "n_agents": checked.n_agents}
    return RcsdTask(task if isinstance(task, str) and task.isidentifier() else "model", config)


def _calling_experiment() -> Any:
    """Return the experiment that is setting this task up, if any. BenchMARL does not show a task its configuration."""
    callers = (frame.f_locals.get("self") for frame, _ in traceback.walk_stack(None))
    return next((caller for caller in callers if isinstance(caller, Experiment)), None)


def _through_pettingzoo(task: Any, seed: int, **options: Any) -> Any:
    return PettingZooWrapper(_wrapped(task, **options), return_state=True, categorical_actions=True, seed=seed)


def _wrapped(task: Any, teams: Any = None, reward: str = "cut", **options: Any) -> Any:
    """The same problem through the PettingZoo wrappers."""
    env: Any = rcsd_envs.parallel_env(task, **options)
    if teams is not None:
        env = TeamObservationWrapper(CutRewardWrapper(env, teams) if reward == "cut" else env, teams)
    return SharedRewardWrapper(env, teams if reward == "cut" else None, mean=True)
