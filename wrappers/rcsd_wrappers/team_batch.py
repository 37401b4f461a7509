"""The native batch as cooperative learners want it: each agent sees its team, and gets a shared reward."""

from typing import Any

import numpy as np

import rcsd_envs
from rcsd_envs.arrays import Floats
from rcsd_envs.envs.simulation import REWARDS
from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, TeamsLike, as_teams, team_labels


def sight_of(teams: Teams) -> str:
    """Word whom an agent sees. Saved models keep these words, and two of them hold for any number of agents."""
    if len(teams) == 1:
        return "everyone"
    return "only itself" if max(map(len, teams)) == 1 else f"its team in {[list(team) for team in teams]}"


class TeamBatch:
    """With the reward "cut", a team shares what it earns by itself; with "true", all share all. Shares are means.

    Other options are the batch's.
    """

    def __init__(
        self,
        task: Any,
        num_envs: int,
        teams: TeamsLike | None = None,
        reward: str = "cut",
        **options: Any,
    ) -> None:
        if reward not in REWARDS:
            raise RcsdError(unknown_name("reward", reward, REWARDS))
        cut_along = teams if reward == "cut" else None
        self.batch = rcsd_envs.batched_env(task, num_envs, teams=cut_along, autoreset_mode="Disabled", **options)
        self.num_envs, self.n_agents = self.batch.num_envs, self.batch.simulation.n_agents
        self.observation_space = self.batch.simulation.encoder.observation_space()
        self.teams = None if teams is None else as_teams(teams, self.n_agents)
        # A model that is saved with its space then knows whom its agents saw.
        vars(self.observation_space)["rcsd_sight"] = sight_of(self.teams or (tuple(range(self.n_agents)),))
        self._labels = None if self.teams is None else team_labels(self.teams)
        sharing = self.batch.simulation.labels[:, None] == self.batch.simulation.labels
        self._mixing = sharing / sharing.sum(axis=0)

    @property
    def model(self) -> FactoredMDP:
        return self.batch.model

    @property
    def n_actions(self) -> int:
        counts = self.batch.simulation.n_actions
        if len(set(counts)) > 1:
            raise RcsdError(f"agents that share a network need equally many actions, not {counts}")
        return counts[0]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        self.batch.reset(seed=seed, options=options)

    def observations(self) -> Floats:
        """Return (copies, agents, features)."""
        return self.batch.simulation.observations(self._labels)

    def step(self, actions: Any) -> tuple[Floats, bool]:
        """Return the shared rewards, (copies, agents), and whether the episodes have been cut off."""
        *_, truncated, info = self.batch.step(actions)
        return (info["agent_rewards"] @ self._mixing).astype(np.float32), bool(truncated[0])
