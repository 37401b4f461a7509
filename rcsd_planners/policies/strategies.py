"""How one group of agents acts on its own joint state. States and joint actions are row-major indices."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.arrays import Bools, Floats, Ints, offsets
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.scenes import ReadOnlyArrays

Shape = tuple[int, ...]
_SUM_TOLERANCE = 1e-4  # Networks give probabilities in single precision.


@dataclass(frozen=True, eq=False)
class PureStrategy(ReadOnlyArrays):
    """A joint action for each state, apart from `exceptions`: sorted rows of (time, state, joint action)."""

    actions: Ints
    exceptions: Ints

    @classmethod
    def of(cls, actions: Ints, n_actions: Shape, exceptions: Ints | None = None) -> "PureStrategy":
        """Store actions in as few bytes as they need."""
        compact = actions.astype(np.min_scalar_type(math.prod(n_actions) - 1)).ravel()
        return cls(compact, np.empty((0, 3), dtype=np.int64) if exceptions is None else exceptions)

    def keeping(self, exceptions: Bools) -> "PureStrategy":
        return PureStrategy(self.actions, self.exceptions[exceptions])

    def choose(self, state: int, t: int, n_actions: Shape, rng: Any) -> Shape:
        action = self.actions[state]
        if len(self.exceptions) and t <= self.exceptions[-1, 0]:
            now = self.exceptions_at(t)
            action = next(iter(now[now[:, 1] == state, 2]), action)
        return _members_actions(int(action), n_actions)

    def usual_chances(self, states: Ints, n_actions: Shape) -> list[Floats]:
        """Return each member's chance of each action in some states, exceptions apart."""
        actions = np.unravel_index(self.actions[states], n_actions)
        return [np.eye(count)[taken] for taken, count in zip(actions, n_actions, strict=True)]

    def ignores_state(self) -> bool:
        """Say whether the action depends on the step alone."""
        _, counts = np.unique(self.exceptions[:, [0, 2]], axis=0, return_counts=True)
        return bool((self.actions == self.actions[0]).all() and (counts == len(self.actions)).all())

    def exceptions_at(self, t: int) -> Ints:
        return self.exceptions[slice(*self.exceptions[:, 0].searchsorted([t, t + 1]))]

    def actions_at(self, t: int) -> Ints:
        actions, now = self.actions.astype(np.int64), self.exceptions_at(t)
        actions[now[:, 1]] = now[:, 2]
        return actions

    def joint_chances(self, t: int, n_actions: Shape) -> Floats:
        """Return the chance of each joint action at time t, (states, joint actions)."""
        return self.sparse_chances(np.arange(len(self.actions)), t, n_actions).toarray()

    def sparse_chances(self, states: Ints, t: int | None, n_actions: Shape) -> csr_array:
        """Return those chances in some states. With no time, there are no exceptions."""
        actions = self.actions.astype(np.int64) if t is None else self.actions_at(t)
        rows = np.ones(len(states)), actions[states], np.arange(len(states) + 1)
        return csr_array(rows, shape=(len(states), math.prod(n_actions)))

    def check(self, n_states: Shape, n_actions: Shape) -> None:
        n_joint, size = math.prod(n_actions), math.prod(n_states)
        if self.actions.shape != (size,) or self.actions.dtype.kind != "u" or self.actions.max() >= n_joint:
            raise RcsdError(f"a policy needs a joint action below {n_joint} for each of {size} states")
        if len(rows := self.exceptions) and (
            rows.min() < 0
            or (rows[:, 1:] >= (size, n_joint)).any()
            or (np.diff(rows[:, 0] * size + rows[:, 1]) <= 0).any()
        ):
            raise RcsdError("a policy's time-indexed actions are out of order or out of range")


@dataclass(frozen=True, eq=False)
class MixedStrategy(ReadOnlyArrays):
    """Probabilities for each state: of joint actions if `correlated`, or else of each member's actions in turn."""

    probabilities: Floats
    correlated: bool

    @classmethod
    def of(cls, distributions: list[Floats], *, correlated: bool) -> "MixedStrategy":
        """Join tables whose rows are distributions, after checking that they are."""
        for table in distributions:
            check_distributions(table)
        return cls(np.hstack([table / table.sum(axis=1, keepdims=True) for table in distributions]), correlated)

    def choose(self, state: int, t: int, n_actions: Shape, rng: Any) -> Shape:
        generator = np.random.default_rng(rng)
        cumulative = [table[0].cumsum() for table in self._tables(slice(state, state + 1), n_actions)]
        draws = [int(sums.searchsorted(generator.random() * sums[-1], side="right")) for sums in cumulative]
        return _members_actions(draws[0], n_actions) if self.correlated else tuple(draws)

    def usual_chances(self, states: Ints, n_actions: Shape) -> list[Floats]:
        tables = self._tables(states, n_actions)
        if not self.correlated:
            return tables
        joint = tables[0].reshape(len(states), *n_actions)
        members = range(1, joint.ndim)
        return [joint.sum(axis=tuple(other for other in members if other != member)) for member in members]

    def ignores_state(self) -> bool:
        return bool((self.probabilities == self.probabilities[0]).all())

    def joint_chances(self, t: int | None, n_actions: Shape, states: slice | Ints = slice(None)) -> Floats:
        joint, *others = self._tables(states, n_actions)
        for table in others:
            joint = (joint[:, :, None] * table[:, None, :]).reshape(len(table), -1)
        return joint

    def sparse_chances(self, states: Ints, t: int | None, n_actions: Shape) -> csr_array:
        return csr_array(self.joint_chances(t, n_actions, states))

    def check(self, n_states: Shape, n_actions: Shape) -> None:
        shape = math.prod(n_states), math.prod(n_actions) if self.correlated else sum(n_actions)
        if self.probabilities.shape != shape:
            raise RcsdError(f"a policy's probabilities must have shape {shape}, not {self.probabilities.shape}")
        for table in self._tables(slice(None), n_actions):
            check_distributions(table)

    def _tables(self, states: slice | Ints, n_actions: Shape) -> list[Floats]:
        return np.split(self.probabilities[states], [] if self.correlated else offsets(n_actions)[1:-1], axis=1)


Strategy = PureStrategy | MixedStrategy


def _members_actions(action: int, n_actions: Shape) -> Shape:
    actions = []
    for count in reversed(n_actions):
        action, digit = divmod(action, count)
        actions.append(digit)
    return tuple(reversed(actions))


def check_distributions(table: Floats) -> None:
    valid = (table >= 0).all(axis=1) & (np.abs(table.sum(axis=1) - 1) <= _SUM_TOLERANCE)
    if not valid.all():
        row = np.array2string(table[valid.argmin()], precision=4, threshold=10, max_line_width=200)
        raise RcsdError(
            f"action probabilities must be nonnegative and sum to 1, unlike {row}; actions must be integers"
        )
