"""Any model as a PettingZoo agent-by-agent environment."""

from collections.abc import Iterable
from typing import Any

from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from rcsd_envs.envs.parallel import ParallelEnv
from rcsd_envs.envs.simulation import USUAL, Simulated, Usual
from rcsd_envs.tasks.catalog import Task


class AECEnv(Simulated, parallel_to_aec_wrapper):
    """PettingZoo's conversion, but a bad action is refused on its own turn instead of at the end of the cycle."""

    env: ParallelEnv

    def __init__(self, env: ParallelEnv) -> None:
        super().__init__(env)
        self.simulation = env.simulation
        self.agents: list[str] = []

    def step(self, action: Any) -> None:
        if not self.agents or action is not None:
            self.simulation.require_running()
        if self.simulation.running:
            self.env.checked_action(self.possible_agents.index(self.agent_selection), action)
        super().step(action)


def aec_env(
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
) -> AECEnv:
    """Return a PettingZoo AEC environment, in which agents choose in turn and then move together.

    Parameters
    ----------
    task : str, path, FactoredMDP or callable
        A registered name such as "corridor", a task file, a saved model, a model, or a function that makes one.
    instance_seed, instance_seeds, random_starts
        Which instance an episode runs, and from where, as for `parallel_env`.
    max_cycles, observation, view_radius, render_mode, solid, record_regret
        As for `parallel_env`.
    **parameters
        The task's own, such as `n_agents`.

    Returns
    -------
    pettingzoo.AECEnv
        The same problem as `parallel_env`'s.

    Examples
    --------
    >>> import rcsd_envs
    >>> env = rcsd_envs.aec_env("corridor", max_cycles=10)
    >>> env.reset(seed=0)
    >>> for agent in env.agent_iter():
    ...     observation, reward, terminated, truncated, info = env.last()
    ...     env.step(None if truncated else env.action_space(agent).sample())
    """
    parallel = ParallelEnv(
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
    return AECEnv(parallel)
