"""The truncation flag that Stable-Baselines3 reads and SuperSuit does not set."""

from typing import Any

from rcsd_envs.envs.parallel import Step
from rcsd_wrappers.base import Wrapper


class TruncationInfoWrapper(Wrapper):
    """Adds `TimeLimit.truncated` to the last step's infos, so that the learner bootstraps past the time limit.

    It is a wrapper of its own because TorchRL refuses an info key that is absent at reset.
    """

    def step(self, actions: dict[str, Any]) -> Step:
        observations, rewards, terminations, truncations, infos = self.env.step(actions)
        flagged = {agent: {**infos[agent], "TimeLimit.truncated": True} for agent in infos if truncations[agent]}
        return observations, rewards, terminations, truncations, infos | flagged
