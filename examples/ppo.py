"""PPO for a team, in plain PyTorch. Copy this file, change it, and give it a report card.

rcsd card examples/ppo.py:learner --out runs/plain --workers 2
rcsd card examples/ppo.py:learner --out runs/gru --workers 2 --planner-option gru=true
rcsd card examples/ppo.py:learner --out runs/attention --workers 2 --planner-option attention=true

All agents share one network. Tensors are (steps, copies, agents, ...).
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

import rcsd_envs
import rcsd_planners as rp

WIDTH = 64
RATE = 0.007
ENTROPY = 0.1
VALUE_WEIGHT = 0.05
LAMBDA = 0.7
CLIP = 0.2
BATCH = 8.2  # An update takes this many agent steps, times the square root of the budget: 4,100 on a probe.
PASSES = 3  # over each batch, in halves


class Network(nn.Module):
    """With `attention`, the agents exchange one round of messages in each step. With `gru`, each has a memory."""

    def __init__(self, n_features: int, n_actions: int, gru: bool, attention: bool) -> None:
        super().__init__()
        self.encode = nn.Linear(n_features, WIDTH)
        self.speak = nn.Linear(WIDTH, 3 * WIDTH) if attention else None
        self.remember = nn.GRU(WIDTH, WIDTH) if gru else None
        self.decide = nn.Sequential(nn.Linear(WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, n_actions + 1))

    def forward(self, seen: Tensor, memory: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor | None]:
        """Return the log-probabilities of the actions, the values, and the new memory."""
        hidden = self.encode(seen).relu()
        if self.speak:
            query, key, message = self.speak(hidden).chunk(3, dim=-1)
            hidden = hidden + (query @ key.mT / WIDTH**0.5).softmax(dim=-1) @ message
        if self.remember:
            recalled, memory = self.remember(hidden.flatten(1, 2), memory)
            hidden = hidden + recalled.view_as(hidden)
        outputs = self.decide(hidden)
        return outputs[..., 1:].log_softmax(dim=-1), outputs[..., 0], memory


class Batch(NamedTuple):
    seen: Tensor
    actions: Tensor
    log_chances: Tensor
    advantages: Tensor
    returns: Tensor


@torch.no_grad()
def collect(env: Any, network: Network, gamma: float) -> Batch:
    """Run one episode in every copy."""
    env.reset()
    steps, rewards, memory = [], [], None
    for step in range(env.max_cycles + 1):
        seen = torch.from_numpy(env.agent_observations())[None]
        log_chances, values, memory = network(seen, memory)
        actions = (log_chances.exp().cumsum(dim=-1)[..., :-1] < torch.rand(*values.shape, 1)).sum(dim=-1, keepdim=True)
        steps.append((seen, actions, log_chances.gather(-1, actions)[..., 0], values))
        if step < env.max_cycles:
            rewards.append(env.step(actions[0, ..., 0].numpy())[4]["agent_rewards"])
    seen, actions, log_chances, values = map(torch.cat, zip(*steps, strict=True))

    # Generalized advantage estimation. An episode is cut off and never ends, so its last value counts.
    advantages = torch.from_numpy(np.float32(rewards)) + gamma * values[1:] - values[:-1]
    for step in reversed(range(env.max_cycles - 1)):
        advantages[step] += gamma * LAMBDA * advantages[step + 1]
    returns = advantages + values[:-1]
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    return Batch(seen[:-1], actions[:-1], log_chances[:-1], advantages, returns)


def loss_of(network: Network, batch: Batch, entropy_bonus: float) -> Tensor:
    log_chances, values, _ = network(batch.seen)
    ratio = (log_chances.gather(-1, batch.actions)[..., 0] - batch.log_chances).exp()
    gain = torch.min(ratio * batch.advantages, ratio.clamp(1 - CLIP, 1 + CLIP) * batch.advantages)
    entropy = -(log_chances.exp() * log_chances).sum(dim=-1)
    return (VALUE_WEIGHT * (values - batch.returns) ** 2 - gain - entropy_bonus * entropy).mean()


def learner(
    model: rcsd_envs.FactoredMDP, steps: int, training_seed: int, gru: bool = False, attention: bool = False
) -> Any:
    """Train for at most so many agent steps, and return the greedy policy."""
    torch.set_num_threads(1)
    torch.manual_seed(training_seed)
    single = rcsd_envs.parallel_env(model)
    per_episode = model.n_agents * single.max_cycles
    env = rcsd_envs.batched_env(model, max(2, round(BATCH * steps**0.5 / per_episode)))
    env.reset(seed=training_seed)
    network = Network(single.observation_space("agent_0").shape[0], model.n_actions[0], gru, attention)
    optimizer = torch.optim.Adam(network.parameters(), RATE, fused=True)

    n_updates = steps // (env.num_envs * per_episode)
    for update in range(n_updates):
        left = 1 - update / n_updates
        optimizer.param_groups[0]["lr"] = RATE * min(1, 2 * left)
        batch = collect(env, network, model.gamma)
        for _ in range(PASSES):
            for copies in torch.randperm(env.num_envs).chunk(2):
                optimizer.zero_grad()
                loss_of(network, Batch(*(part[:, copies] for part in batch)), ENTROPY * left).backward()
                nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                optimizer.step()

    @torch.no_grad()
    def act(observations: np.ndarray, memory: Tensor | None = None) -> tuple[np.ndarray, Tensor | None]:
        log_chances, _, memory = network(torch.tensor(observations)[None], memory)
        return log_chances[0].argmax(dim=-1).numpy(), memory

    if gru:
        return rp.Recurrent(act)
    return rp.observation_policy(lambda observations: act(observations)[0], single, jointly=attention)
