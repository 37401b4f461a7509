"""Seeded random instances for experiments, benchmarks and tests."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rcsd_envs import FactoredMDP


@dataclass(frozen=True)
class Weights:
    """The pair weights of the paper's four weight-based selectors."""

    rcsd: Any
    distance: Any
    envelope: Any
    current: Any


def scaling_weights(n_agents: int, seed: int) -> Weights:
    """Draw from the paper's scaling generator: a 10x10 square, and gamma 0.9."""
    rng, gamma = np.random.default_rng([n_agents, seed]), 0.9
    positions = rng.uniform(0, 10, (n_agents, 2))
    speeds = rng.uniform(0.5, 1.5, n_agents)
    ranges = _symmetric(rng.uniform(0.5, 2, (n_agents, n_agents)))
    tails = _symmetric(np.exp(rng.uniform(np.log(0.25), np.log(4), (n_agents, n_agents)))) / (1 - gamma)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    delays = np.ceil(np.maximum(distances - ranges, 0) / (speeds[:, None] + speeds))
    return Weights(tails * gamma**delays, _symmetric(1 / (1 + distances)), tails, tails * (delays == 0))


def signed_model(seed: int, n_states: Sequence[int], n_actions: Sequence[int], slip: bool = True) -> FactoredMDP:
    """Draw agents on stretches of a line, some unable to move, with signed and often one-way pair rewards."""
    rng = np.random.default_rng(seed)
    positions = [np.arange(count) + rng.integers(3) for count in n_states]
    kernels = []
    for states, actions in zip(n_states, n_actions, strict=True):
        cells, speed = np.arange(states), rng.choice([0, 1, 1, 1, 2])
        chances = rng.random((states, actions, states)) * (np.abs(cells[:, None, None] - cells) <= speed)
        chances = chances**3 if slip else 1.0 * (chances == chances.max(axis=2, keepdims=True))
        kernels.append(chances / chances.sum(axis=2, keepdims=True))
    pair_rewards = {}
    for pair in itertools.combinations(range(len(n_states)), 2):
        reach = rng.integers(3)
        for i, j in (pair, pair[::-1]):
            if rng.random() < 0.75:
                close = np.abs(positions[i][:, None] - positions[j]) <= reach
                table = rng.normal(size=(n_states[i], n_actions[i], n_states[j], n_actions[j]))
                pair_rewards[i, j] = table * close[:, None, :, None] * (rng.random(table.shape) < 0.7)
    return FactoredMDP.from_arrays(
        kernels,
        [rng.normal(0, 0.5, shape) for shape in zip(n_states, n_actions, strict=True)],
        pair_rewards,
        positions=positions,
        start=[int(rng.integers(count)) for count in n_states],
        gamma=rng.uniform(0.5, 0.95),
    )


def through_tables(model: FactoredMDP) -> FactoredMDP:
    """Return the same problem as a user would give it: plain tables, which say nothing of modes or shared rules."""
    agents = range(model.n_agents)
    return FactoredMDP.from_arrays(
        [model.kernel(i) for i in agents],
        [model.local_reward(i) for i in agents],
        {pair: model.pair_reward(*pair) for pair in itertools.permutations(agents, 2)},
        positions=[model.positions(i) for i in agents],
        start=model.start,
        gamma=model.gamma,
    )


def _symmetric(table: Any) -> Any:
    return np.triu(table, 1) + np.triu(table, 1).T
