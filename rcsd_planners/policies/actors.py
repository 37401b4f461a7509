"""A policy's actions for many agents and episodes at once."""

import math

import numpy as np

from rcsd_envs.arrays import Ints, offsets
from rcsd_planners.policies.policy import Policy
from rcsd_planners.policies.strategies import PureStrategy


class Actor:
    """The teams' tables of actions stand end to end, and so do their exceptions at each step."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._members = np.concatenate(policy.teams)
        self._first_member = offsets([len(team) for team in policy.teams])[:-1]
        self._team_of = np.repeat(np.arange(len(policy.teams)), [len(team) for team in policy.teams])
        self._state_strides = self._strides(policy.n_states)
        self._action_strides = self._strides(policy.n_actions)
        self._n_actions = np.array(policy.n_actions)[self._members]

        pure = [strategy if isinstance(strategy, PureStrategy) else None for strategy in policy.strategies]
        self._mixed = [k for k, strategy in enumerate(pure) if strategy is None]
        self._is_pure = np.array([strategy is not None for strategy in pure])
        # Teams may share a strategy, and then share its table.
        tables = {strategy: np.zeros(1, dtype=np.uint8) if strategy is None else strategy.actions for strategy in pure}
        self._actions = np.concatenate(list(tables.values()))
        first_states = dict(zip(tables, offsets([len(table) for table in tables.values()]), strict=False))
        self._first_state = np.array([first_states[strategy] for strategy in pure])

        keys = [np.array([np.iinfo(np.int64).max])]
        actions = [np.zeros(1, dtype=np.int64)]
        for strategy, first in first_states.items():
            if strategy is not None:
                step, state, action = strategy.exceptions.T
                keys.append(step * len(self._actions) + first + state)
                actions.append(action)
        order = np.concatenate(keys).argsort()
        self._exception_keys = np.concatenate(keys)[order]
        self._exception_actions = np.concatenate(actions)[order]

    def act(self, states: Ints, t: int, rng: np.random.Generator) -> Ints:
        """Return the actions in some joint states, both (episodes, agents)."""
        own_states = np.add.reduceat(states[:, self._members] * self._state_strides, self._first_member, axis=1)
        places = self._first_state + own_states * self._is_pure
        keys = t * len(self._actions) + places
        found = self._exception_keys.searchsorted(keys)
        joint = np.where(self._exception_keys[found] == keys, self._exception_actions[found], self._actions[places])
        actions = np.empty_like(states)
        actions[:, self._members] = joint[:, self._team_of] // self._action_strides % self._n_actions
        for k in self._mixed:
            team, strategy = self._policy.teams[k], self._policy.strategies[k]
            n_actions = tuple(self._policy.n_actions[member] for member in team)
            actions[:, team] = [strategy.choose(state, t, n_actions, rng) for state in own_states[:, k].tolist()]
        return actions

    def _strides(self, sizes: tuple[int, ...]) -> Ints:
        teams = self._policy.teams
        return np.array(
            [math.prod(sizes[later] for later in team[k + 1 :]) for team in teams for k in range(len(team))]
        )
