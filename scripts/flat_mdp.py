"""A model written out as one flat MDP and solved the textbook way, as an independent check on rcsd.

It reads the public tables only, and shares no code with the planners or the evaluator.
"""

import functools
import itertools
import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import rcsd_planners as rp
from rcsd_envs import FactoredMDP


class FlatMDP:
    """`reward` is (states, actions), and `kernel` has the row s * actions + a. Indices are row-major."""

    def __init__(self, model: FactoredMDP) -> None:
        self.model = model
        self.gamma = model.gamma
        n = model.n_agents
        self.size = math.prod(model.n_states)
        self.n_actions = math.prod(model.n_actions)
        self.start = int(np.ravel_multi_index(model.start, model.n_states))
        interleaved = [size for sizes in zip(model.n_states, model.n_actions, strict=True) for size in sizes]

        def spread(table: Any, *agents: int) -> Any:
            return table.reshape([size if axis // 2 in agents else 1 for axis, size in enumerate(interleaved)])

        reward = np.zeros(interleaved)
        for i in range(n):
            reward += spread(model.local_reward(i), i)
        for i, j in itertools.combinations(range(n), 2):
            reward += spread((model.pair_reward(i, j) + model.pair_reward(j, i).T).toarray(), i, j)
        order = np.arange(reward.size).reshape(interleaved).transpose(*range(0, 2 * n, 2), *range(1, 2 * n, 2)).ravel()
        product = functools.reduce(lambda a, b: sparse.kron(a, b, format="csr"), map(model.kernel, range(n)))
        self.reward, self.kernel = reward.ravel()[order].reshape(self.size, -1), product[order]

    def values(self, policy: Any, reward: Any = None) -> Any:
        """Solve V = r + gamma P V for probabilities, (states, actions), or for one action per state."""
        table = sparse.coo_array(policy if policy.ndim == 2 else self._one_hot(policy))
        mixing = sparse.csr_array(
            (table.data, (table.row, table.row * self.n_actions + table.col)), shape=(self.size, self.reward.size)
        )
        system = sparse.eye_array(self.size) - self.gamma * (mixing @ self.kernel)
        return np.atleast_1d(spsolve(system.tocsc(), mixing @ (self.reward if reward is None else reward).ravel()))

    def action_values(self, values: Any, reward: Any = None) -> Any:
        expected = (self.kernel @ values).reshape(self.size, -1)
        return (self.reward if reward is None else reward) + self.gamma * expected

    def optimal_values(self, reward: Any = None) -> Any:
        """Run policy iteration."""
        actions, states = np.zeros(self.size, dtype=int), np.arange(self.size)
        while True:
            values = self.values(actions, reward)
            options = self.action_values(values, reward)
            better = options.max(axis=1) > options[states, actions] + 1e-13 * max(1, np.abs(values).max())
            if not better.any():
                return values
            actions = np.where(better, options.argmax(axis=1), actions)

    def actions_of(self, policy: rp.Policy, t: int = 0) -> Any:
        """Ask a deterministic policy for its joint action in every state."""
        chosen = np.array([policy.act(state, t) for state in np.ndindex(self.model.n_states)])
        return np.ravel_multi_index(tuple(chosen.T), self.model.n_actions)

    def _one_hot(self, actions: Any) -> Any:
        return sparse.coo_array((np.ones(self.size), (np.arange(self.size), actions)), shape=self.reward.shape)
