"""Score a policy that passes messages, exactly. Each agent sees only itself, and all go where the most are called.

python examples/passing_messages.py
"""

import numpy as np

import rcsd_envs
import rcsd_planners as rp
from rcsd_wrappers import TeamObservationWrapper

STAY, LEFT, RIGHT = 0, 3, 4

model = rcsd_envs.make_model("calls", instance_seed=1, n_agents=3)
alone = rp.solve(model, capacity=1)
env = TeamObservationWrapper(rcsd_envs.parallel_env(model, observation="ego"), alone.teams)


def network(observations: np.ndarray) -> np.ndarray:
    """(batch, agents, size) -> (batch, agents). An agent's row begins with one-hots of its cell and of its call."""
    cells, calls = observations[..., :3].argmax(axis=2), observations[..., 3:6]
    messages = calls.sum(axis=1, keepdims=True)
    goals = np.where(messages.any(axis=2), messages.argmax(axis=2), cells)
    return np.select([goals < cells, goals > cells], [LEFT, RIGHT], STAY)


print(rp.scoreboard(alone, {"shouting": rp.observation_policy(network, env, jointly=True)}))
