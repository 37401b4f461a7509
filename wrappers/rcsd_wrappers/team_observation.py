"""The paper's information limit."""

from typing import Any

from rcsd_envs.envs.parallel import Infos, Observations, Step
from rcsd_wrappers.base import TeamWrapper


class TeamObservationWrapper(TeamWrapper):
    """Shows each agent its own team and nothing else.

    Other teams' features are 0, so the spaces do not change. `state()` stays global, for centralized critics.

    Parameters
    ----------
    env : pettingzoo.ParallelEnv
        One of our parallel environments, with or without other wrappers.
    teams : iterable of iterables of int
        A split of all the agents, such as [[0, 1], [2]].
    """

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observations, Infos]:
        with self._source.hiding(self.labels):
            return self.env.reset(seed=seed, options=options)

    def step(self, actions: dict[str, Any]) -> Step:
        with self._source.hiding(self.labels):
            return self.env.step(actions)

    def render(self) -> Any:
        with self._source.hiding(self.labels):
            return self.env.render()
