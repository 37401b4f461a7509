"""The truncation flag that Stable-Baselines3 reads and SuperSuit does not set."""

from typing import Any

from rcsd_envs.envs.parallel import Step
from rcsd_wrappers.base import Wrapper


class TruncationInfoWrapper(Wrapper):
    """Adds `TimeLimit.truncated` to the last step's infos, so that Stable-Baselines3 bootstraps past the limit.

    It is a wrapper of its own because TorchRL refuses an info key that is absent at reset.

    Parameters
    ----------
    env : pettingzoo.ParallelEnv
        One of our parallel environments, with or without other wrappers.
    """

    def step(self, actions: dict[str, Any]) -> Step:
        observations, rewards, terminations, truncations, infos = self.env.step(actions)
        flagged = {agent: {**infos[agent], "TimeLimit.truncated": True} for agent in infos if truncations[agent]}
        return observations, rewards, terminations, truncations, infos | flagged
