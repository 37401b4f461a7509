"""Score a recurrent network of your own, on thousands of episodes at once. This one is untrained.

python examples/policy_with_memory.py --episodes 4096
"""

import argparse
import time

import numpy as np
import torch

import rcsd_envs
import rcsd_planners as rp

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--episodes", type=int, default=4096)
flags = parser.parse_args()

env = rcsd_envs.parallel_env("calls", instance_seed=1)
torch.manual_seed(0)
cell = torch.nn.GRUCell(env.observation_space("agent_0").shape[0], 64)
head = torch.nn.Linear(64, 5)


@torch.no_grad()
def step(observations: np.ndarray, memory: torch.Tensor | None) -> tuple[torch.Tensor, torch.Tensor]:
    """(batch, agents, size) -> probabilities, (batch, agents, actions). The memory is None at first."""
    memory = cell(torch.as_tensor(observations).flatten(0, 1), memory)
    return head(memory).softmax(dim=1).unflatten(0, observations.shape[:2]), memory


began = time.perf_counter()
print(rp.rollout(env, rp.Recurrent(step), episodes=flags.episodes), f"in {time.perf_counter() - began:.1f} s")
