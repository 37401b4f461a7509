"""Many copies of a model in one compiled step, as a Gymnasium vector environment."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium.spaces import MultiDiscrete
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.envs.simulation import RENDER_FPS, USUAL, Simulated, Simulation, Usual
from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.limits import require_memory
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Teams, TeamsLike, as_teams, team_labels
from rcsd_envs.tasks.catalog import Task, environment_name
from rcsd_envs.validation import whole_number


class BatchedEnv(Simulated, VectorEnv):
    """Copies of the joint environment. They keep in step, so they all truncate and reset together."""

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        task: Task,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = "NextStep",
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        modes = {mode.value: mode for mode in AutoresetMode}
        mode = autoreset_mode if isinstance(autoreset_mode, AutoresetMode) else modes.get(autoreset_mode)
        if mode is None:
            raise RcsdError(unknown_name("autoreset_mode", autoreset_mode, modes))
        self.metadata = {**self.metadata, "name": environment_name(task), "autoreset_mode": mode}
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.simulation = simulation = Simulation(task, self.num_envs, **options)
        if max_episode_steps not in (None, -1):  # As under `gymnasium.make`, the lower limit ends the episode.
            limit = whole_number("max_episode_steps", max_episode_steps, 1)
            self.max_cycles = min(limit, self.max_cycles or limit)
        self._own_generators: list[np.random.Generator] = []
        self.observed_teams: set[Teams] = set()  # the first two that were asked for, to tell what a network saw
        copy_size = 20 * simulation.encoder.state_size + 64 * self.simulation.n_agents
        require_memory(f"a batch of {self.num_envs:,} environments", self.num_envs * copy_size, "use fewer")
        self.render_mode = simulation.render_mode
        self.single_observation_space = simulation.encoder.state_space()
        self.single_action_space = MultiDiscrete(list(simulation.n_actions))
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def models(self) -> tuple[FactoredMDP, ...]:
        """Each copy's model in this episode."""
        self.simulation.require_begun()
        return tuple(self.simulation.cut_models[instance] for instance in self.simulation.drawn)

    @property
    def local_states(self) -> Ints:
        """Each copy's state as the model names it, (num_envs, n_agents)."""
        self.simulation.require_begun()
        return self.simulation.states.copy()

    def state(self) -> Floats:
        """Return each copy's joint state as features, which is also its observation."""
        return self.simulation.state_features()

    def agent_observations(self, teams: TeamsLike | None = None) -> Floats:
        """Return what the parallel environment would show, (num_envs, n_agents, size); with teams, one's own only."""
        n_agents = self.simulation.n_agents
        if teams is None and self.simulation.teams is None:
            teams = self.simulation.seeing_teams
        seeing = (tuple(range(n_agents)),) if teams is None else as_teams(teams, n_agents)
        if len(self.observed_teams) < 2:
            self.observed_teams.add(seeing)
        return self.simulation.observations(None if teams is None else team_labels(seeing))

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        """Start every copy, from `options["state"]` if given.

        One seed serves the whole batch. With a list, each copy moves as a joint environment with its seed would.
        """
        if not np.all((options or {}).get("reset_mask", True)):
            raise RcsdError("the copies keep in step, so a reset_mask must select them all")
        asked = self.simulation.asked_for(options)
        if np.iterable(seed):
            self._seed_each(list(seed))
        elif seed is not None:
            super().reset(seed=whole_number("seed", seed))
            self._own_generators = []
        self.simulation.begin(self._generators(), asked)
        return self.state(), self._for_all(**self.simulation.instance_infos())

    def step(self, actions: Any) -> tuple[Floats, Floats, Bools, Bools, dict[str, Any]]:
        simulation, mode = self.simulation, self.metadata["autoreset_mode"]
        shape = (self.num_envs, self.simulation.n_agents)
        rewards: Floats
        removed: Floats
        if mode is AutoresetMode.NEXT_STEP and simulation.step_count and not simulation.running:
            simulation.begin(self._generators())
            rewards, removed = np.zeros(shape), np.zeros(shape)
        else:
            simulation.require_running()
            rewards, removed = simulation.advance(simulation.checked_actions(actions, shape), self._draws())
        truncated = np.full(self.num_envs, not simulation.running)
        info = self._for_all(agent_rewards=rewards, **({"removed_reward": removed} if simulation.teams else {}))
        info |= self._for_all(**simulation.agent_infos(with_shared=False), **simulation.copy_infos())
        if mode is AutoresetMode.SAME_STEP and not simulation.running:
            info = info | self._for_all(final_obs=self.state(), final_info=info)
            simulation.begin(self._generators())
            if drawn := simulation.instance_infos():
                # The seed goes with the new observation, so the old instance's regrets are in "final_info" alone.
                info = {key: entry for key, entry in info.items() if not key.endswith("regret")} | drawn
        return self.state(), rewards.sum(axis=1), np.zeros(self.num_envs, dtype=bool), truncated, info

    def render(self) -> tuple[Any, ...]:
        return tuple(self.simulation.render(copy) for copy in range(self.num_envs))

    def _seed_each(self, seeds: list[Any]) -> None:
        if len(seeds) != self.num_envs:
            raise RcsdError(f"a list of seeds needs one for each of the {self.num_envs} copies, not {len(seeds)}")
        if any(seed is not None for seed in seeds):
            kept = self._own_generators or self.np_random.spawn(self.num_envs)
            self._own_generators = [
                old if seed is None else np.random.default_rng(whole_number("seed", seed))
                for old, seed in zip(kept, seeds, strict=True)
            ]

    def _generators(self) -> list[np.random.Generator]:
        return self._own_generators or [self.np_random]

    def _draws(self) -> Floats:
        if self._own_generators:
            return np.array([generator.random(self.simulation.n_agents) for generator in self._own_generators])
        return self.np_random.random((self.num_envs, self.simulation.n_agents))

    def _for_all(self, **entries: Any) -> dict[str, Any]:
        """Add Gymnasium's masks, which say that every copy has these infos."""
        return entries | {f"_{key}": np.ones(self.num_envs, dtype=bool) for key in entries}


def batched_env(
    task: Task,
    num_envs: int,
    *,
    teams: TeamsLike | None = None,
    autoreset_mode: AutoresetMode | str = "NextStep",
    instance_seed: int = 0,
    instance_seeds: Iterable[int] | str | None = None,
    random_starts: float | None = None,
    max_cycles: int | Usual | None = USUAL,
    observation: str | None = None,
    view_radius: float | None = None,
    render_mode: str | None = None,
    solid: bool = False,
    record_regret: bool = False,
    **parameters: Any,
) -> BatchedEnv:
    """Return many copies of `joint_env`'s environment, stepped by one compiled call.

    Parameters
    ----------
    task : str, path, FactoredMDP or callable
        A registered name such as "corridor", a task file, a saved model, a model, or a function that makes one.
    num_envs : int
        The number of copies that are stepped together.
    teams : iterable of iterables of int, optional
        Remove the pair rewards across these teams.
    autoreset_mode : str
        Gymnasium's "NextStep", "SameStep" or "Disabled".
    instance_seed, instance_seeds, random_starts
        Which instance an episode runs, and from where, as for `parallel_env`.
    max_cycles, observation, view_radius, render_mode, solid, record_regret
        As for `parallel_env`.
    **parameters
        The task's own, such as `n_agents`.

    Returns
    -------
    gymnasium.vector.VectorEnv
        Its copies truncate together.

    Examples
    --------
    >>> import rcsd_envs
    >>> observations, infos = rcsd_envs.batched_env("corridor", 64).reset(seed=0)
    >>> observations.shape
    (64, 35)
    """
    return BatchedEnv(
        task,
        num_envs,
        autoreset_mode,
        teams=teams,
        instance_seed=instance_seed,
        instance_seeds=instance_seeds,
        random_starts=random_starts,
        max_cycles=max_cycles,
        observation=observation,
        view_radius=view_radius,
        render_mode=render_mode,
        solid=solid,
        record_regret=record_regret,
        **parameters,
    )
