"""One agent's sequence of actions, improved against a `bonus[event, step]`.

A sequence has a *chance* of each action at each step. A *sweep* goes backward, to find what the rest of the sequence is
worth from each state, and then forward, to change each step for where the agent may be by then. A hard sweep takes the
best action, which is coordinate ascent. A soft one multiplies each chance by its action's worth, which is expectation
maximization: it finds long detours that no single change would begin.
"""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled, inlined
from rcsd_envs.model.agents import Agent

PRECISION = 1e-6
_MOST_HARD_SWEEPS = 20
_MOST_SOFT_SWEEPS = 20  # for each step, since a change spreads along a sequence as slowly as a random walk
_SETTLED = 1e-4  # No chance changes by more in a soft sweep that has settled.


class _Problem(NamedTuple):
    """A state s and an action a are the row s * n_actions + a."""

    row_start: Ints
    successor: Ints
    chance: Floats
    reward: Floats
    event: Ints
    bonus: Floats
    gamma: float
    start: int


def improved(agent: Agent, gamma: float, bonus: Floats, actions: Ints | None) -> tuple[Ints, int]:
    """Return a sequence as long as the bonus, and the work. With no `actions` to begin from, soft sweeps come first."""
    kernel, horizon = agent.kernel, bonus.shape[1] - 1
    problem = _Problem(
        row_start=kernel.indptr.astype(np.int64),
        successor=kernel.indices.astype(np.int64),
        chance=kernel.data,
        reward=agent.reward.flatten(),
        event=agent.row_events().astype(np.int64),
        bonus=bonus,
        gamma=gamma,
        start=agent.start,
    )
    n_sweeps = 0
    if actions is None:
        chances = np.full((horizon, agent.n_actions), 1 / agent.n_actions)
        n_sweeps += _sweep_until_settled(problem, chances, True, _MOST_SOFT_SWEEPS * horizon)
        actions = chances.argmax(axis=1)
    chances = np.eye(agent.n_actions)[actions[:horizon]]
    n_sweeps += _sweep_until_settled(problem, chances, False, _MOST_HARD_SWEEPS)
    actions = chances.argmax(axis=1)
    return np.append(actions, actions[-1]), 2 * n_sweeps * (horizon + 1) * kernel.nnz


@compiled
def _sweep_until_settled(problem: _Problem, chances: Floats, is_soft: bool, most_sweeps: int) -> int:
    """Change the chances in place, and return the sweeps that it took. The steps after them count for 0."""
    horizon, n_actions = chances.shape
    n_states = len(problem.reward) // n_actions
    values = np.zeros((horizon + 1, n_states))
    worth = np.empty(n_actions)
    n_sweeps, change = 0, 1.0
    while change > _SETTLED and n_sweeps < most_sweeps:
        n_sweeps, change = n_sweeps + 1, 0.0
        # Backward.
        for t in range(horizon - 1, -1, -1):
            values[t] = 0.0
            for action in range(n_actions):
                for state in range(n_states if chances[t, action] else 0):
                    row = state * n_actions + action
                    values[t, state] += chances[t, action] * _backed_up(problem, values, t, row)
        # Forward.
        mass = np.zeros(n_states)
        mass[problem.start] = 1.0
        for t in range(horizon):
            worth[:] = 0.0
            for state in range(n_states):
                for action in range(n_actions if mass[state] else 0):
                    worth[action] += mass[state] * _backed_up(problem, values, t, state * n_actions + action)
            change = max(change, _reweigh(chances[t], worth) if is_soft else _take_best(chances[t], worth))
            following = np.zeros(n_states)
            for action in range(n_actions):
                for state in range(n_states if chances[t, action] else 0):
                    row, share = state * n_actions + action, mass[state] * chances[t, action]
                    for entry in range(problem.row_start[row], problem.row_start[row + 1] if share else 0):
                        following[problem.successor[entry]] += share * problem.chance[entry]
            mass = following
    return n_sweeps


@inlined
def _backed_up(problem: _Problem, values: Floats, t: int, row: int) -> float:
    total = problem.reward[row] + problem.bonus[problem.event[row], t]
    for entry in range(problem.row_start[row], problem.row_start[row + 1]):
        total += problem.gamma * problem.chance[entry] * values[t + 1, problem.successor[entry]]
    return total


@inlined
def _take_best(chances: Floats, worth: Floats) -> float:
    """Return the largest change of a chance, as `_reweigh` does."""
    best = taken = int(chances.argmax())
    for action in range(len(worth)):
        if worth[action] > worth[best] + PRECISION * abs(worth[best]):
            best = action
    chances[taken] = 0.0
    chances[best] = 1.0
    return 1.0 * (best != taken)


@inlined
def _reweigh(chances: Floats, worth: Floats) -> float:
    """Worths below 0 are first raised, since a chance cannot be negative."""
    floor = min(0.0, 2 * worth.min())
    mean = change = 0.0
    for action in range(len(worth)):
        mean += chances[action] * (worth[action] - floor)
    for action in range(len(worth) if mean > 0 else 0):
        before = chances[action]
        chances[action] *= (worth[action] - floor) / mean
        change = max(change, abs(chances[action] - before))
    return change
