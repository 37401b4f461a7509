"""Many copies of a model in one compiled step, as a Gymnasium vector environment."""

from typing import Any

import numpy as np
from gymnasium.spaces import MultiDiscrete
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.envs.simulation import RENDER_FPS, Simulated, Simulation
from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.limits import require_memory
from rcsd_envs.model.teams import TeamsLike, as_teams, team_labels
from rcsd_envs.tasks.catalog import Task
from rcsd_envs.validation import whole_number


class BatchedEnv(Simulated, VectorEnv):
    """Copies of the joint environment. They share one clock, so they all truncate and reset together."""

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self, task: Task, num_envs: int = 1, autoreset_mode: AutoresetMode | str = "NextStep", **options: Any
    ) -> None:
        modes = {mode.value: mode for mode in AutoresetMode}
        mode = autoreset_mode if isinstance(autoreset_mode, AutoresetMode) else modes.get(autoreset_mode)
        if mode is None:
            raise RcsdError(unknown_name("autoreset_mode", autoreset_mode, modes))
        self.metadata = {**self.metadata, "autoreset_mode": mode}
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self._simulation = simulation = Simulation(task, self.num_envs, **options)
        copy_size = 20 * simulation.encoder.state_size + 64 * self.model.n_agents
        require_memory(f"a batch of {self.num_envs:,} environments", self.num_envs * copy_size, "use fewer")
        self.render_mode = simulation.render_mode
        self.single_observation_space = simulation.encoder.state_space()
        self.single_action_space = MultiDiscrete(list(self.model.n_actions))
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def local_states(self) -> Ints:
        """Each copy's state as the model names it, (num_envs, n_agents)."""
        self._simulation.require_begun()
        return self._simulation.states.copy()

    def state(self) -> Floats:
        """Return each copy's joint state as features, which is also its observation."""
        self._simulation.require_begun()
        return self._simulation.encoder.states(self._simulation.states)

    def agent_observations(self, teams: TeamsLike | None = None) -> Floats:
        """Return what the parallel environment would show, (num_envs, n_agents, size); with teams, one's own only."""
        labels = None if teams is None else team_labels(as_teams(teams, self.model.n_agents))
        return self._simulation.encoder.observations(self.local_states, labels)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        """Start every copy, from `options["state"]` if given. One seed serves the whole batch."""
        if not np.all((options or {}).get("reset_mask", True)):
            raise RcsdError("the copies share one clock, so a reset_mask must select them all")
        state = self._simulation.first_state(options)
        super().reset(seed=None if seed is None else whole_number("the batch's one seed", seed))
        self._simulation.restart(state)
        return self.state(), {}

    def step(self, actions: Any) -> tuple[Floats, Floats, Bools, Bools, dict[str, Any]]:
        simulation, mode = self._simulation, self.metadata["autoreset_mode"]
        shape = (self.num_envs, self.model.n_agents)
        rewards: Floats
        removed: Floats
        if mode is AutoresetMode.NEXT_STEP and simulation.clock and not simulation.running:
            simulation.restart(self.model.start)
            rewards, removed = np.zeros(shape), np.zeros(shape)
        else:
            simulation.require_running()
            rewards, removed = simulation.advance(simulation.checked_actions(actions, shape), self.np_random)
        truncated = np.full(self.num_envs, not simulation.running)
        info = self._for_all(agent_rewards=rewards, **({"removed_reward": removed} if simulation.teams else {}))
        if mode is AutoresetMode.SAME_STEP and not simulation.running:
            info = info | self._for_all(final_obs=self.state(), final_info=info)
            simulation.restart(self.model.start)
        return self.state(), rewards.sum(axis=1), np.zeros(self.num_envs, dtype=bool), truncated, info

    def render(self) -> tuple[Any, ...]:
        return tuple(self._simulation.render(copy) for copy in range(self.num_envs))

    def _for_all(self, **entries: Any) -> dict[str, Any]:
        """Add Gymnasium's masks, which say that every copy has these infos."""
        return entries | {f"_{key}": np.ones(self.num_envs, dtype=bool) for key in entries}


def batched_env(task: Task, num_envs: int, **options: Any) -> BatchedEnv:
    """Return copies of the joint environment as one native batch: `joint_env`'s options, and `autoreset_mode`."""
    return BatchedEnv(task, num_envs, **options)
