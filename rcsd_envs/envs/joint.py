"""Any model as a Gymnasium environment with one controller for all agents."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Discrete, MultiDiscrete, Tuple

from rcsd_envs.envs.simulation import RENDER_FPS, RENDER_MODES, USUAL, Simulation, SingleCopy, Usual
from rcsd_envs.model.teams import TeamsLike
from rcsd_envs.tasks.catalog import Task, environment_name


class JointEnv(SingleCopy, gymnasium.Env):
    """Observes the joint state, takes one action per agent, and pays r(x, a).

    With `per_agent`, as EPyMARL expects, observations are a tuple and rewards a list. Each agent sees its own team.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(self, task: Task, per_agent: bool = False, **options: Any) -> None:
        self.simulation = Simulation(task, 1, **options)
        self.metadata = {**self.metadata, "name": environment_name(task)}
        self.render_mode = self.simulation.render_mode
        self.observation_space = self.state_space = self.simulation.encoder.state_space()
        self.action_space = MultiDiscrete(list(self.simulation.n_actions))
        self.n_agents, self.per_agent = self.simulation.n_agents, per_agent
        if per_agent:
            self.observation_space = Tuple([self.simulation.encoder.observation_space() for _ in range(self.n_agents)])
            self.action_space = Tuple(map(Discrete, self.simulation.n_actions))
        if self.simulation.instances.seeds is None:
            task = self.simulation.uncut_model
            options = {name: options[name] for name in options.keys() & set(Simulation.__init__.__kwdefaults__ or ())}
            options |= {"reward": "true"} if self.simulation.seeing_teams != self.simulation.teams else {}
        self._spec = EnvSpec(
            "rcsd/model-v0", f"{__name__}:JointEnv", kwargs={"task": task, "per_agent": per_agent, **options}
        )

    @property
    def spec(self) -> EnvSpec:
        """States our own limit, for wrappers that read it. A registered one would cut a longer `max_cycles` short."""
        return replace(self._spec, max_episode_steps=self.max_cycles)

    @spec.setter
    def spec(self, spec: EnvSpec) -> None:
        self._spec = spec

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode, from `options["state"]` if given. The seed drives all that is left to chance."""
        asked = self.simulation.asked_for(options)
        super().reset(seed=seed)
        self.simulation.begin([self.np_random], asked)
        return self._observe(), {key: column[0].item() for key, column in self.simulation.instance_infos().items()}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        simulation = self.simulation
        simulation.require_running()
        actions = simulation.checked_actions(action, (self.n_agents,))
        rewards, removed = simulation.advance(actions, self.np_random.random(actions.shape))
        info = {"agent_rewards": rewards[0]} | ({"removed_reward": removed[0]} if simulation.teams else {})
        info |= {key: table[0] for key, table in simulation.agent_infos(with_shared=False).items()}
        info |= {key: column[0].item() for key, column in simulation.copy_infos().items()}
        if self.per_agent and not simulation.running:
            info["episode_limit"] = True  # EPyMARL would take the cut for a true end.
        reward = rewards[0].tolist() if self.per_agent else float(rewards.sum())
        return self._observe(), reward, False, not simulation.running, info

    def render(self) -> Any:
        return self.simulation.render()

    def close(self) -> None:
        self.simulation.close()

    def _observe(self) -> Any:
        if self.render_mode == "human":
            self.render()
        if self.per_agent:
            return tuple(self.simulation.observations(self.simulation.seeing_labels)[0])
        return self.state()


def joint_env(
    task: Task,
    *,
    teams: TeamsLike | None = None,
    per_agent: bool = False,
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
) -> JointEnv:
    """Return a Gymnasium environment in which one controller sees and moves all agents.

    Parameters
    ----------
    task : str, path, FactoredMDP or callable
        A registered name such as "corridor", a task file, a saved model, a model, or a function that makes one.
    teams : iterable of iterables of int, optional
        Remove the pair rewards across these teams. With `per_agent`, each agent also sees only its own.
    per_agent : bool
        Give a tuple of observations and a list of rewards, as EPyMARL expects.
    instance_seed, instance_seeds, random_starts
        Which instance an episode runs, and from where, as for `parallel_env`.
    max_cycles, observation, view_radius, render_mode, solid, record_regret
        As for `parallel_env`.
    **parameters
        The task's own, such as `n_agents`. With `reward="true"`, the teams limit sight alone, and all rewards count.

    Returns
    -------
    gymnasium.Env
        It takes one action for each agent, and pays the sum of their rewards.

    Examples
    --------
    >>> import rcsd_envs
    >>> rcsd_envs.joint_env("corridor").action_space
    MultiDiscrete([3 3 3 3 3])
    """
    return JointEnv(
        task,
        per_agent,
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
