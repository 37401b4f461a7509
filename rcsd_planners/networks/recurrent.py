"""Policies with memory."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError
from rcsd_planners.networks.questions import as_array
from rcsd_planners.policies.strategies import Shape, check_distributions


@dataclass(frozen=True, eq=False)
class Recurrent:
    """A policy with memory, which `rollout` and `scoreboard` run on many episodes at once.

    Parameters
    ----------
    step : callable
        `step(observations, memory)` returns `(actions, memory)`. Observations are (batch, agents, size). Actions are
        integers, (batch, agents), or probabilities, (batch, agents, actions). The memory is None at first, and
        afterwards whatever `step` returned.
    env : environment, optional
        The one whose observations it takes. Wherever it is run, its agents see no more than they do there.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> import numpy as np
    >>> def take_turns(observations, t):
    ...     t = 0 if t is None else t + 1
    ...     return np.full(observations.shape[:2], t % 2), t
    >>> rp.rollout(rcsd_envs.parallel_env("recycling"), rp.Recurrent(take_turns), episodes=64).episodes
    64
    """

    step: Callable[[Floats, Any], tuple[Any, Any]]
    env: Any = None

    def __post_init__(self) -> None:
        if not callable(self.step):
            raise RcsdError(f"Recurrent takes a function step(observations, memory), not {type(self.step).__name__}")

    def ask(self, observations: Floats, memory: Any, n_actions: Shape) -> tuple[Any, Any]:
        """Take one step. Return the actions or their checked probabilities, and the new memory."""
        returned = self.step(observations, memory)
        if not isinstance(returned, tuple) or len(returned) != 2:
            raise RcsdError(f"step must return a tuple (actions, memory), not {type(returned).__name__}")
        answer, memory = as_array(returned[0]), returned[1]
        if answer.ndim == 3:
            if answer.shape != (shape := (*observations.shape[:2], max(n_actions))):
                raise RcsdError(f"action probabilities must have shape {shape}, not {answer.shape}")
            check_distributions(answer.reshape(-1, shape[2]))
        return answer, memory
