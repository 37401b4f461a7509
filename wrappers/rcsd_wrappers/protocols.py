"""How each library's environments are reset and stepped. Actions are (copies, agents)."""

from typing import Any, Protocol

import gymnasium
import numpy as np
import pettingzoo

from rcsd_envs.arrays import Ints

GROUP = "agent"  # TorchRL's key for all our agents


class Stepping(Protocol):
    """`shown` is what the library hands a policy."""

    shown: Any

    def reset(self) -> None: ...

    def step(self, actions: Ints) -> bool:
        """Say whether any episode has ended."""

    def observations(self) -> Any:
        """Return the observations in `shown`, copy by copy and agent by agent."""


def stepping_of(env: Any) -> Stepping | None:
    if isinstance(env, pettingzoo.ParallelEnv):
        return _PettingZoo(env)
    if isinstance(env, gymnasium.Env | gymnasium.vector.VectorEnv):
        return _Gymnasium(env)
    if hasattr(type(env), "step_wait"):
        return _StableBaselines(env)
    if hasattr(type(env), "step_mdp"):
        return _TorchRL(env)
    if hasattr(type(env), "get_env_info"):
        return _PyMarl(env)
    return None


class _Gymnasium:
    def __init__(self, env: Any) -> None:
        self._env = env
        self._seed: int | None = 0
        self.shown: Any = None

    def reset(self) -> None:
        self.shown = self._env.reset(seed=self._seed)[0]
        self._seed = None

    def step(self, actions: Ints) -> bool:
        if isinstance(self._env, gymnasium.Env):
            actions = actions[0]
        elif len(actions) != self._env.num_envs:  # SuperSuit gives each agent a slot.
            actions = actions.ravel()
        self.shown, _, terminated, truncated, _ = self._env.step(actions)
        return bool(np.any(terminated) or np.any(truncated))

    def observations(self) -> Any:
        return self.shown


class _PettingZoo(_Gymnasium):
    def step(self, actions: Ints) -> bool:
        self.shown, _, terminated, truncated, _ = self._env.step(dict(zip(self.shown, actions[0], strict=True)))
        return any(terminated.values()) or any(truncated.values())

    def observations(self) -> Any:
        return list(self.shown.values())


class _StableBaselines(_Gymnasium):
    def reset(self) -> None:
        self.shown = self._env.reset()

    def step(self, actions: Ints) -> bool:
        self.shown, _, ended, _ = self._env.step(actions.reshape(self._env.num_envs, *self._env.action_space.shape))
        return bool(np.any(ended))


class _TorchRL(_Gymnasium):
    def reset(self) -> None:
        self.shown = self._env.reset()

    def step(self, actions: Ints) -> bool:
        self.shown[GROUP, "action"] = actions.reshape(*self._env.batch_size, -1)
        outcome = self._env.step(self.shown)
        self.shown = self._env.step_mdp(outcome)
        return bool(outcome["next", "done"].any())

    def observations(self) -> Any:
        return self.shown[GROUP, "observation"].cpu()


class _PyMarl(_Gymnasium):
    def reset(self) -> None:
        self._env.reset()
        self.shown = self._env.get_obs()

    def step(self, actions: Ints) -> bool:
        is_over = self._env.step(actions[0])[1]
        self.shown = self._env.get_obs()
        return is_over
