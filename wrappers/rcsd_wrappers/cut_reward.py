"""The paper's cut MDP as an environment."""

from typing import Any

from rcsd_envs.arrays import Floats
from rcsd_envs.envs.parallel import Infos, Observations, Step
from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams
from rcsd_wrappers.base import TeamWrapper


class CutRewardWrapper(TeamWrapper):
    """Removes the pair rewards that cross teams, and leaves the dynamics alone.

    `infos[agent]["removed_reward"]` is what that agent lost in the step, and `model` is the cut model.

    Parameters
    ----------
    env : pettingzoo.ParallelEnv
        One of our parallel environments, with or without other wrappers.
    teams : iterable of iterables of int
        A split of all the agents, such as [[0, 1], [2]].

    Examples
    --------
    >>> import rcsd_envs
    >>> from rcsd_wrappers import CutRewardWrapper
    >>> env = CutRewardWrapper(rcsd_envs.parallel_env("corridor"), [[0, 1], [2, 3], [4]])
    >>> env.model.pair_reward(1, 2).nnz
    0
    """

    @property
    def model(self) -> FactoredMDP:
        return _cut(super().model, self.teams)

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observations, Infos]:
        with self._source.cutting(self.labels) as removed:
            observations, infos = self.env.reset(seed=seed, options=options)
        return observations, self._report(infos, removed)

    def step(self, actions: dict[str, Any]) -> Step:
        with self._source.cutting(self.labels) as removed:
            observations, rewards, terminations, truncations, infos = self.env.step(actions)
        return observations, rewards, terminations, truncations, self._report(infos, removed)

    def render(self) -> Any:
        with self._source.cutting(self.labels):
            return self.env.render()

    def _report(self, infos: Infos, removed: Floats) -> Infos:
        amounts = zip(self._source.possible_agents, removed.tolist(), strict=True)
        return {agent: {**infos.get(agent, {}), "removed_reward": amount} for agent, amount in amounts}


@remembered
def _cut(model: FactoredMDP, teams: Teams) -> FactoredMDP:
    return model.cut(teams)
