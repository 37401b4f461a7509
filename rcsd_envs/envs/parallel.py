"""Any model as a PettingZoo parallel environment."""

import contextlib
import operator
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pettingzoo
from gymnasium.spaces import Box, Discrete
from gymnasium.utils import seeding

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.simulation import RENDER_FPS, RENDER_MODES, USUAL, Simulation, SingleCopy, Usual
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.teams import common_refinement
from rcsd_envs.tasks.catalog import Task, environment_name

Observations = dict[str, Floats]
Infos = dict[str, dict[str, Any]]
Step = tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]


class ParallelEnv(SingleCopy, pettingzoo.ParallelEnv):
    """Agent i is paid r_i + sum over j of r_ij for the state before the move. Episodes truncate and never terminate."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(self, task: Task, **options: Any) -> None:
        if "teams" in options:
            raise RcsdError("a PettingZoo environment is cut by wrapping it: CutRewardWrapper(env, teams)")
        self.simulation = Simulation(task, 1, **options)
        self.metadata = {**self.metadata, "name": environment_name(task)}
        encoder = self.simulation.encoder
        self.render_mode = self.simulation.render_mode
        self.possible_agents = [f"agent_{i}" for i in range(self.simulation.n_agents)]
        self.agents: list[str] = []
        self.state_space = encoder.state_space()
        self.observation_spaces = dict.fromkeys(self.possible_agents, encoder.observation_space())
        self.action_spaces = dict(zip(self.possible_agents, map(Discrete, self.simulation.n_actions), strict=True))
        self.np_random, _ = seeding.np_random()
        self._sight: Ints | None = None
        self._removed: Floats | None = None

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Discrete:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observations, Infos]:
        """Start an episode, from `options["state"]` if given. The seed drives all that is left to chance."""
        asked = self.simulation.asked_for(options)
        if seed is not None:
            self.np_random, _ = seeding.np_random(operator.index(seed))
        self.simulation.begin([self.np_random], asked)
        self.agents = self.possible_agents.copy()
        return self._observe(), self._infos()

    def step(self, actions: Mapping[str, Any]) -> Step:
        simulation, agents = self.simulation, self.possible_agents
        simulation.require_running()
        if not isinstance(actions, Mapping):
            raise RcsdError(f"actions must be a dict from agent to action, not {type(actions).__name__}")
        if actions.keys() != self.action_spaces.keys():
            odd = min(actions.keys() ^ set(agents), key=str)
            raise RcsdError(f"the action of {odd} is missing" if odd in agents else f"there is no agent {odd!r}")
        joint = np.array([[self.checked_action(i, actions[agent]) for i, agent in enumerate(agents)]])
        rewards, removed = simulation.advance(joint, self.np_random.random(joint.shape))
        if self._removed is not None:
            self._removed += removed[0]
        if not simulation.running:
            self.agents = []
        return (
            self._observe(),
            dict(zip(agents, rewards[0].tolist(), strict=True)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, not simulation.running),
            self._infos(),
        )

    def render(self) -> Any:
        labels = self.simulation.labels
        return self.simulation.render(labels=labels if self._sight is None else common_refinement(labels, self._sight))

    def close(self) -> None:
        self.simulation.close()

    # Wrappers apply teams here, at the source, for the length of one call. So they commute with every other wrapper,
    # even one that clips rewards or stacks frames, and the wrapped environment itself is left as it was.

    @contextlib.contextmanager
    def cutting(self, labels: Ints) -> Iterator[Floats]:
        """Cut rewards along `labels`, and yield each agent's running total of what is removed."""
        before = self.simulation.labels, self._removed
        outer_labels, total = before
        self.simulation.labels = labels if total is None else common_refinement(outer_labels, labels)
        self._removed = np.zeros(len(labels)) if total is None else total
        try:
            yield self._removed
        finally:
            self.simulation.labels, self._removed = before

    @contextlib.contextmanager
    def hiding(self, labels: Ints) -> Iterator[None]:
        """Hide from each agent those with another label."""
        before = self._sight
        self._sight = labels if before is None else common_refinement(before, labels)
        try:
            yield
        finally:
            self._sight = before

    def checked_action(self, agent: int, action: Any) -> int:
        try:
            index = operator.index(action)
        except TypeError:
            index = -1
        if not 0 <= index < self.simulation.n_actions[agent]:
            raise self.simulation.bad_action(agent, action)
        return index

    def _infos(self) -> Infos:
        """A reset has the keys of a step, since TorchRL refuses any that it has not seen there."""
        infos: Infos = {agent: {} for agent in self.possible_agents}
        for key, table in self.simulation.agent_infos().items():
            for info, value in zip(infos.values(), table[0].tolist(), strict=True):
                info[key] = value
        return infos

    def _observe(self) -> Observations:
        if self.render_mode == "human":
            self.render()
        seen = self.simulation.observations(self._sight)[0]
        return dict(zip(self.possible_agents, seen, strict=True))


def parallel_env(
    task: Task,
    *,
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
) -> ParallelEnv:
    """Return a PettingZoo parallel environment, in which all agents act at once.

    Each agent is paid its own reward and its pair rewards, for the state before the move. Episodes are truncated, and
    never terminate. The environment's `model` is the exact `FactoredMDP` that it samples.

    Parameters
    ----------
    task : str, path, FactoredMDP or callable
        A registered name such as "corridor", a task file, a saved model, a model, or a function that makes one.
    instance_seed : int
        Picks one instance of the task. The same seed gives the same instance in every release.
    instance_seeds : iterable of int, or str, optional
        Draw one of these instances at each reset, in place of `instance_seed`. "0:100" excludes its end. The infos then
        hold the "instance_seed".
    random_starts : float, optional
        The share of episodes that begin in a uniformly drawn state.
    max_cycles : int or None
        The steps after which an episode is truncated: usually 100. None lifts the limit.
    observation : str, optional
        "one_hot", "coordinates", "ego", "local", or "task" for its own `observe`. By default, its usual one.
    view_radius : float, optional
        Hide the agents that are farther off, in the model's metric. A "local" observation is a square that reaches so
        many cells each way; by default, 5.
    render_mode : str, optional
        "ansi", "rgb_array" or "human".
    solid : bool
        Whether agents block each other, as real robots do.
    record_regret : bool
        Add each step's exact "regret", and its discounted sum "episode_regret", to the infos.
    **parameters
        The task's own, such as `n_agents`. Each task's page in the manual lists them.

    Returns
    -------
    pettingzoo.ParallelEnv
        Its agents are "agent_0", "agent_1" and so on.

    Examples
    --------
    >>> import rcsd_envs
    >>> env = rcsd_envs.parallel_env("corridor", instance_seed=7)
    >>> observations, infos = env.reset(seed=0)
    >>> observations, rewards, terminated, truncated, infos = env.step(dict.fromkeys(env.agents, 1))
    >>> observations["agent_0"].shape
    (40,)
    """
    return ParallelEnv(
        task,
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
