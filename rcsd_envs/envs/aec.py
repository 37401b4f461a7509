"""Any model as a PettingZoo agent-by-agent environment."""

from typing import Any

from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from rcsd_envs.envs.parallel import ParallelEnv
from rcsd_envs.envs.simulation import Simulated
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


def aec_env(task: Task, **options: Any) -> AECEnv:
    """Return a PettingZoo AEC environment, in which agents choose in turn and then move together.

    Parameters
    ----------
    task : str, path, FactoredMDP or callable
        A registered name such as "corridor", a task file, a saved model, a model, or a function that makes one.
    **options
        Those of `parallel_env`, and the task's own.

    Returns
    -------
    pettingzoo.AECEnv
        The same problem as `parallel_env`'s.
    """
    return AECEnv(ParallelEnv(task, **options))
