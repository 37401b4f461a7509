"""The BenchMARL adapter."""

from collections.abc import Callable
from typing import Any

from benchmarl.environments.pettingzoo.common import PettingZooClass
from torchrl.data import Composite
from torchrl.envs import PettingZooWrapper

import rcsd_envs
from rcsd_wrappers import CutRewardWrapper, SharedRewardWrapper, TeamObservationWrapper
from rcsd_wrappers.for_torchrl import GROUP, TorchRLEnv
from rcsd_wrappers.random_starts import RandomStartsWrapper


class RcsdTask(PettingZooClass):
    def get_env_fun(self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any) -> Callable[[], Any]:
        task, options = self.config["task"], self.config["options"]
        if self.config["pettingzoo"]:
            return lambda: PettingZooWrapper(
                _wrapped(task, **options), return_state=True, categorical_actions=True, seed=seed
            )
        return lambda: TorchRLEnv(task, num_envs, seed, **options)

    def observation_spec(self, env: Any) -> Any:
        agents = env.full_observation_spec_unbatched[GROUP]
        return Composite({GROUP: Composite(observation=agents["observation"], shape=agents.shape)})

    def state_spec(self, env: Any) -> Any:
        return Composite(state=env.full_observation_spec_unbatched["state"])

    def action_spec(self, env: Any) -> Any:
        return env.full_action_spec_unbatched

    def info_spec(self, env: Any) -> None:
        return None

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
    return RcsdTask(task if isinstance(task, str) and task.isidentifier() else "model", config)


def _wrapped(task: Any, teams: Any = None, reward: str = "cut", random_starts: float = 0.0, **options: Any) -> Any:
    """The same problem through the PettingZoo wrappers."""
    env: Any = rcsd_envs.parallel_env(task, **options)
    if random_starts:
        env = RandomStartsWrapper(env, random_starts)
    if teams is not None:
        env = TeamObservationWrapper(CutRewardWrapper(env, teams) if reward == "cut" else env, teams)
    return SharedRewardWrapper(env, teams if reward == "cut" else None, mean=True)
