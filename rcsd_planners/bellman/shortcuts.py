"""Long steps for teams that keep moving, whose values otherwise converge no faster than their chain mixes.

A shortcut turns a backup's `gain` and policy into a correction of the values. No guarantee rests on one.
"""

import math
from collections.abc import Callable

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_planners.bellman import krylov
from rcsd_planners.bellman.operators import MOST_CHAIN_ENTRIES, Operators

Shortcut = Callable[[Floats, Ints], Floats]
ANDERSON_DEPTH = 6
MOST_ANDERSON_STATES = 2**19
_MOST_FACTORED_STATES = 2000
_STEADY_SHARE = 0.03  # A policy is worth evaluating once fewer of its actions change than this.
_MOST_KRYLOV_STEPS = 100


def shortcut_for(operators: Operators, settled: float) -> Shortcut | None:
    if operators.can_follow and operators.chain_entries <= MOST_CHAIN_ENTRIES:
        return _PolicyIteration(operators, settled)
    return _Anderson(operators) if math.prod(operators.shape) <= MOST_ANDERSON_STATES else None


def can_factor(operators: Operators) -> bool:
    """Say whether a policy's linear system is small, or so sparse that its factors are too."""
    size = math.prod(operators.shape)
    is_sparse = size <= _MOST_FACTORED_STATES or operators.chain_entries == size
    return is_sparse and operators.chain_entries <= MOST_CHAIN_ENTRIES


def by_factoring(operators: Operators, gain: Floats, policy: Ints) -> Floats:
    """Solve e = gain + gamma P e directly. Where a policy runs in circles, iterations take 1 / (1 - gamma) steps."""
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.linalg import spsolve

    chain = operators.chain_of(policy)
    filled = chain.start[-1]
    moves = csr_array((chain.weight[:filled], chain.successor[:filled], chain.start), shape=(gain.size,) * 2)
    return spsolve((diags_array(1 / chain.scale) - moves).tocsc(), gain.ravel()).reshape(gain.shape)


class _PolicyIteration:
    """Evaluates the policy, the more precisely the fewer actions have just changed."""

    def __init__(self, operators: Operators, settled: float) -> None:
        self._operators, self._settled = operators, settled
        self._policy = np.full(operators.shape, -1, dtype=np.int32)
        self._chain: krylov.SweptChain | None = None
        self._vectors = np.empty((krylov.N_VECTORS, self._policy.size))

    def __call__(self, gain: Floats, policy: Ints) -> Floats:
        changed = np.count_nonzero(policy != self._policy) / policy.size
        gamma = self._operators.gamma
        self._policy[:], mean = policy, float(gain.mean())
        if changed > _STEADY_SHARE:
            self._chain = None
            return gain + mean * gamma / (1 - gamma)
        if changed or self._chain is None:
            self._chain = self._operators.chain_of(policy)
        tolerance = max(self._settled / 32, float(gain.std()) * changed**0.7)
        rest = krylov.discounted_sum(self._chain, (gain - mean).ravel(), tolerance, _MOST_KRYLOV_STEPS, self._vectors)
        return rest.reshape(gain.shape) + mean / (1 - gamma)


class _Anderson:
    """Mixes the last few backups so that their residuals cancel (Anderson, 1965).

    Products go through `einsum`, since BLAS adds in an order that depends on its threads.
    """

    def __init__(self, operators: Operators) -> None:
        self._horizon = operators.gamma / (1 - operators.gamma)
        size = operators.shape[0] * operators.shape[1]
        # From each step to the next: the change in the residual, and in the values plus the residual.
        self._residual_changes, self._image_changes = np.zeros((2, ANDERSON_DEPTH, size))
        self._gram = np.zeros((ANDERSON_DEPTH, ANDERSON_DEPTH))
        self._previous: tuple[Floats, Floats] | None = None
        self._count = 0

    def __call__(self, gain: Floats, policy: Ints) -> Floats:
        residual = correction = gain.ravel() + self._horizon * gain.mean()
        if self._previous is not None:
            slot, self._count = self._count % ANDERSON_DEPTH, self._count + 1
            change = np.subtract(residual, self._previous[0], out=self._residual_changes[slot])
            np.add(change, self._previous[1], out=self._image_changes[slot])
            self._gram[slot] = self._gram[:, slot] = np.einsum("ij,j", self._residual_changes, change)
            system = self._gram + np.diag(1e-10 * self._gram.diagonal() + np.finfo(float).tiny)
            weights = np.linalg.solve(system, np.einsum("ij,j", self._residual_changes, residual))
            correction = residual - np.einsum("i,ij", weights, self._image_changes)
        self._previous = residual, correction
        return correction.reshape(gain.shape)
