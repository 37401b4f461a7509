"""One reward per team, for cooperative learners."""

from typing import Any

import numpy as np
import pettingzoo

from rcsd_envs.envs.parallel import Step
from rcsd_envs.model.teams import TeamsLike
from rcsd_wrappers.base import TeamWrapper, source_of


class SharedRewardWrapper(TeamWrapper):
    """Pays each agent its team's total reward.

    Parameters
    ----------
    env : pettingzoo.ParallelEnv
        One of our parallel environments, with or without other wrappers.
    teams : iterable of iterables of int, optional
        By default, all agents are one team.
    mean : bool
        Pay the team's average instead.
    """

    def __init__(self, env: pettingzoo.ParallelEnv, teams: TeamsLike | None = None, *, mean: bool = False) -> None:
        super().__init__(env, [range(source_of(env).simulation.n_agents)] if teams is None else teams)
        self.divisors = np.bincount(self.labels) if mean else 1

    def step(self, actions: dict[str, Any]) -> Step:
        observations, rewards, terminations, truncations, infos = self.env.step(actions)
        agents = self._source.possible_agents
        totals = np.bincount(self.labels, [rewards[agent] for agent in agents]) / self.divisors
        shared = dict(zip(agents, totals[self.labels].tolist(), strict=True))
        return observations, shared, terminations, truncations, infos
