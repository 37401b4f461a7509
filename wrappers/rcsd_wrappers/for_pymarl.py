"""The adapter for PyMARL and its forks, whose runners need only these methods."""

import multiprocessing
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError, unknown_name, warn_of_no_effect
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.validation import whole_number
from rcsd_wrappers.team_batch import TeamBatch

_SCALARISATIONS: dict[str, Any] = {"sum": np.sum, "mean": np.mean}


class PyMarlEnv:
    def __init__(
        self, task: Any, seed: int | None, *, common_reward: bool, reward_scalarisation: str, **options: Any
    ) -> None:
        if common_reward not in (True, False):
            raise RcsdError(f"common_reward must be true or false, not {common_reward!r}")
        if reward_scalarisation not in _SCALARISATIONS:
            raise RcsdError(unknown_name("reward_scalarisation", reward_scalarisation, _SCALARISATIONS))
        self.source = TeamBatch(task, 1, **options)
        if self.source.batch.max_cycles is None:
            raise RcsdError("PyMARL needs episodes that end; give max_cycles")
        self.n_agents = self.source.n_agents
        self._join = _SCALARISATIONS[reward_scalarisation] if common_reward else None
        self._seed: int | None = None
        self.source.reset()
        self.seed(seed)

    @property
    def model(self) -> FactoredMDP:
        return self.source.model

    @property
    def episode_limit(self) -> int | None:
        return self.source.batch.max_cycles

    def seed(self, seed: int | None = None) -> int | None:
        """Return the seed, after setting it if one is given."""
        if seed is not None:
            self._seed = whole_number("seed", seed)
            self.source.reset(_in_this_worker(self._seed))
        return self._seed

    def reset(self) -> tuple[list[Floats], Floats]:
        self.source.reset()
        return self.get_obs(), self.get_state()

    def step(self, actions: Any) -> tuple[float | list[float], bool, dict[str, float]]:
        """Return the common reward or each agent's, whether the episode is over, and numbers for the log."""
        chosen = np.array([action.item() if hasattr(action, "item") else action for action in actions])
        *_, truncated, of_step = self.source.batch.step(chosen[None])
        rewards = of_step["agent_rewards"][0]
        simulation, is_over = self.source.batch.simulation, bool(truncated[0])
        info = {key: float(table.mean()) for key, table in simulation.agent_infos(with_shared=False).items()}
        info |= {key: float(column[0]) for key, column in simulation.copy_infos().items()}
        if is_over:
            info["episode_limit"] = True  # The learner then bootstraps past the cut.
        return rewards.tolist() if self._join is None else float(self._join(rewards)), is_over, info

    def get_obs(self) -> list[Floats]:
        return list(self.source.observations()[0])

    def get_obs_agent(self, agent_id: int) -> Floats:
        return self.get_obs()[agent_id]

    def get_obs_size(self) -> int:
        return self.source.batch.simulation.encoder.observation_size

    def get_state(self) -> Floats:
        return self.source.batch.state()[0]

    def get_state_size(self) -> int:
        return self.source.batch.simulation.encoder.state_size

    def get_avail_actions(self) -> list[list[int]]:
        return [self.get_avail_agent_actions(agent) for agent in range(self.n_agents)]

    def get_avail_agent_actions(self, agent_id: int) -> list[int]:
        return [
            int(action < self.source.batch.simulation.n_actions[agent_id]) for action in range(self.get_total_actions())
        ]

    def get_total_actions(self) -> int:
        return max(self.source.batch.simulation.n_actions)

    def get_env_info(self) -> dict[str, Any]:
        return {
            "state_shape": self.get_state_size(),
            "obs_shape": self.get_obs_size(),
            "n_actions": self.get_total_actions(),
            "n_agents": self.n_agents,
            "episode_limit": self.episode_limit,
        }

    def get_stats(self) -> dict[str, float]:
        return {}

    def render(self) -> Any:
        return self.source.batch.simulation.render()

    def save_replay(self) -> None:
        warn_of_no_effect("save_replay", "no replay is recorded; render() draws each step")

    def close(self) -> None:
        self.source.batch.close()


def _in_this_worker(seed: int) -> int:
    """PyMARL's parallel runner gives all its workers one seed, with which they would all meet the same luck."""
    worker = vars(multiprocessing.current_process())["_identity"]
    return int(np.random.SeedSequence(seed, spawn_key=worker).generate_state(1)[0]) if worker else seed
