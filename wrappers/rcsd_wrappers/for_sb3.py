"""The Stable-Baselines3 adapter."""

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete
from stable_baselines3.common.vec_env import VecEnv

from rcsd_envs.arrays import Bools, Floats
from rcsd_wrappers.team_batch import TeamBatch


class AgentVecEnv(VecEnv):
    """Agent i of copy c has the slot c * n_agents + i, so one policy learns from them all."""

    def __init__(self, task: Any, num_envs: int, seed: int | None = None, **options: Any) -> None:
        self.source = source = TeamBatch(task, num_envs, **options)
        super().__init__(*self._slots_and_spaces())
        source.reset(seed)

    def reset(self) -> Floats:
        self.source.reset(self._seeds[0])
        self._reset_seeds()
        return self._observe()

    def step_async(self, actions: Any) -> None:
        self._actions = np.asarray(actions).reshape(self.source.num_envs, -1)

    def step_wait(self) -> tuple[Floats, Floats, Bools, list[dict[str, Any]]]:
        rewards, truncated = self.source.step(self._actions)
        seen = self._observe()
        # With these, the learner bootstraps past the time limit instead of taking it for an ending.
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if truncated:
            infos = [{"terminal_observation": own, "TimeLimit.truncated": True} for own in seen]
            self.source.reset()
            seen = self._observe()
        return seen, rewards.reshape(self.num_envs, -1)[:, 0].copy(), np.full(self.num_envs, truncated), infos

    def close(self) -> None:
        self.source.batch.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.source.batch, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self.source.batch, attr_name, value)

    def env_method(self, method_name: str, *arguments: Any, indices: Any = None, **options: Any) -> list[Any]:
        """The slots share one batch, so its method is called once."""
        return [getattr(self.source.batch, method_name)(*arguments, **options)] * len(list(self._get_indices(indices)))

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _slots_and_spaces(self) -> tuple[int, Any, Any]:
        source = self.source
        return source.num_envs * source.n_agents, source.observation_space, Discrete(source.n_actions)

    def _observe(self) -> Floats:
        return self.source.observations().reshape(self.num_envs, -1)


class JointVecEnv(AgentVecEnv):
    """A slot for each copy, whose one policy sees the joint state and picks all the agents' actions."""

    def _slots_and_spaces(self) -> tuple[int, Any, Any]:
        source = self.source
        return source.num_envs, source.batch.single_observation_space, MultiDiscrete(list(source.model.n_actions))

    def _observe(self) -> Floats:
        return self.source.batch.state()
