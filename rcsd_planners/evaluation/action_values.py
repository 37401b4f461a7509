"""Exact Q-values: Q(x, a) = r(x, a) + gamma * E V(x'), for the optimum or for any policy.

Here x is a joint state, a is a joint action, and x' follows them. Agents move independently, so the expectation is
taken over one agent's axis at a time. The optimum's V is the sum of its independent groups', and a policy's needs the
whole joint state.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from rcsd_envs.arrays import EPSILON, Floats, Ints
from rcsd_envs.memo import remembered
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.bellman.components import solve_apart
from rcsd_planners.bellman.team_tables import reward_scale
from rcsd_planners.policies.policy import Policy
from rcsd_planners.policies.strategies import PureStrategy
from rcsd_planners.runtime.progress import track

_NUMBERS_AT_ONCE = 4_000_000
_ERROR = 1e-10
_KRYLOV_SIZE = 60


def q_values(model: FactoredMDP, states: Ints, policy: Policy | None, t: int, threads: int) -> Floats:
    """Return (states, A_1, ..., A_n): the value of taking an action at step t, and then following the policy."""
    if policy is not None:
        known = _policy_values(model)(policy)
        values = known[t] if t in known else known.setdefault(t, _PolicyOperator(model, policy).values_at(t + 1))
        return _one_step_before(model, values, states)
    total = np.zeros((len(states), *model.n_actions))
    for group, values in optimal_values(model, threads=threads).items():
        table = _one_step_before(model.restrict(group), values, states[:, group])
        total += _along(table, (0, *(member + 1 for member in group)), total.ndim)
    return total


def _one_step_before(model: FactoredMDP, values: Floats, states: Ints) -> Floats:
    widest = math.prod(max(agent.n_actions, _successors(agent)[0].shape[1]) for agent in model.agents)
    pieces = np.array_split(states, max(1, min(len(states), len(states) * widest // _NUMBERS_AT_ONCE)))
    return np.concatenate([_rewards(model, piece) + model.gamma * _expected(model, values, piece) for piece in pieces])


@remembered
def optimal_values(model: FactoredMDP, *, threads: int) -> dict[Team, Floats]:
    """Return each component's optimum, with an axis for each member's state."""
    values: dict[Team, Floats] = {}
    for alike, solution in solve_apart(model, threads):
        values |= dict.fromkeys(alike, solution.values.reshape([model.n_states[member] for member in alike[0]]))
    return values


@remembered
def _policy_values(model: FactoredMDP) -> Any:
    return remembered(lambda policy: {})


def _along(table: Any, axes: tuple[int, ...], n_axes: int) -> Any:
    """Lay a table's axes on these axes, in increasing order, of a larger array."""
    return np.expand_dims(table, tuple(axis for axis in range(n_axes) if axis not in axes))


def _rewards(model: FactoredMDP, states: Ints) -> Floats:
    """Return r(x, a) as (states, A_1, ..., A_n)."""
    n_axes = model.n_agents + 1
    total = np.zeros((len(states), *model.n_actions))
    events = []
    for i, agent in enumerate(model.agents):
        total += _along(agent.reward[states[:, i]], (0, i + 1), n_axes)
        events.append(agent.events.reshape(agent.n_states, -1)[states[:, i]])
    for i, j in model.rules.pairs() if len(states) else ():
        first, other = np.broadcast_arrays(events[i][:, :, None], events[j][:, None, :])
        both = (model.rules.table(i, j) + model.rules.table(j, i).T)[first.ravel(), other.ravel()]
        total += _along(both.reshape(first.shape), (0, i + 1, j + 1), n_axes)
    return total


def _expected(model: FactoredMDP, values: Floats, states: Ints) -> Floats:
    """Return E V(x') as (states, A_1, ..., A_n), reading only the values that each state can lead to."""
    tables = [_successors(agent) for agent in model.agents]
    places = (
        _along(successors[states[:, i]], (0, i + 1), model.n_agents + 1) for i, (successors, _) in enumerate(tables)
    )
    expected = values[tuple(places)]
    for i, (_, chances) in enumerate(tables):  # Each agent's axis of successors becomes a last axis of actions.
        expected = np.einsum("bk...,bak->b...a", expected, chances[states[:, i]], optimize=True)
    return expected


def _successors(agent: Agent) -> tuple[Ints, Floats]:
    """Return each state's possible next states, (S, k), and their chances under each action, (S, A, k)."""
    moves = agent.kernel.tocoo()
    origin, action = np.divmod(moves.row.astype(np.int64), agent.n_actions)
    edges, which = np.unique(origin * agent.n_states + moves.col, return_inverse=True)
    place = which - edges.searchsorted(origin * agent.n_states)
    successors = np.zeros((agent.n_states, place.max() + 1), dtype=np.int64)
    chances = np.zeros((agent.n_states, agent.n_actions, place.max() + 1))
    successors[origin, place], chances[origin, action, place] = moves.col, moves.data
    return successors, chances


class _PolicyOperator:
    """A policy's Bellman operator on the whole joint state, over tables with the axes (S_1, A_1, ..., S_n, A_n)."""

    def __init__(self, model: FactoredMDP, policy: Policy) -> None:
        self.model = model
        self.policy = policy
        n = model.n_agents
        self.shape = [size for sizes in zip(model.n_states, model.n_actions, strict=True) for size in sizes]
        rewards = _rewards(model, np.indices(model.n_states).reshape(n, -1).T)
        self.rewards = _interleaved(rewards.reshape(model.n_states + model.n_actions))

    def values_at(self, step: int) -> Floats:
        """Solve for the time after the policy's horizon, and step back from there."""
        timed = [
            strategy.exceptions[-1, 0]
            for strategy in self.policy.strategies
            if isinstance(strategy, PureStrategy) and len(strategy.exceptions)
        ]
        horizon = max(timed, default=-1) + 1
        values = self._stationary(self._chances(horizon))
        for t in track(range(horizon - 1, step - 1, -1), "stepping back"):
            values = self._mean(self._chances(t), self.rewards + self.model.gamma * self._next(values))
        return values.reshape(self.model.n_states)

    def _stationary(self, chances: Floats) -> Floats:
        gamma, earned = self.model.gamma, self._mean(chances, self.rewards)
        system = LinearOperator(
            (len(earned),) * 2, lambda v: v - gamma * self._mean(chances, self._next(v)), dtype=float
        )
        # The values are within the largest residual / (1 - gamma) of the true ones.
        enough = max(_ERROR * (1 - gamma), 16 * EPSILON * reward_scale(self.model) / (1 - gamma))
        values, residual = np.zeros(len(earned)), earned
        while (largest := np.abs(residual).max()) > enough:
            step = gmres(system, residual, rtol=1e-14, atol=enough, restart=_KRYLOV_SIZE, maxiter=1)[0]
            if np.abs(residual - system @ step).max() > largest / 2:  # Plain sweeps are slower, but cannot stall.
                step = residual
                for _ in range(math.ceil(1 / (1 - gamma))):
                    step = step + residual - system @ step
            values = values + step
            residual = earned - system @ values
        return values

    def _next(self, values: Floats) -> Floats:
        table = values
        for agent in self.model.agents:  # Each agent's axis of next states becomes a last axis of rows.
            table = (agent.kernel @ table.reshape(agent.n_states, -1)).T
        return table.reshape(self.shape)

    def _mean(self, chances: Floats, table: Floats) -> Floats:
        return (chances * table).sum(axis=tuple(range(1, len(self.shape), 2))).ravel()

    def _chances(self, t: int) -> Floats:
        chances = np.ones(self.shape)
        for team, strategy in zip(self.policy.teams, self.policy.strategies, strict=True):
            n_states, n_actions = ([sizes[i] for i in team] for sizes in (self.model.n_states, self.model.n_actions))
            of_team = _interleaved(strategy.joint_chances(t, tuple(n_actions)).reshape(n_states + n_actions))
            chances *= _along(of_team, tuple(2 * i + k for i in team for k in (0, 1)), len(self.shape))
        return chances


def _interleaved(table: Floats) -> Floats:
    """Turn the axes (S_1, ..., S_n, A_1, ..., A_n) into (S_1, A_1, ..., S_n, A_n)."""
    return table.transpose(np.arange(table.ndim).reshape(2, -1).T.ravel())
