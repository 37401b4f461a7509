"""The value of one policy by a Krylov method, for recurrent chains. No guarantee rests on it.

The policy's chain is written out once. BiCGSTAB (van der Vorst, 1992) then solves e = gain + gamma P e, preconditioned
by a Gauss-Seidel sweep. It runs on one thread and adds in a fixed order, so its result is the same everywhere.
"""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled, subroutine
from rcsd_planners.bellman.groups import Group

N_VECTORS = 7  # that `discounted_sum` works in


class SweptChain(NamedTuple):
    """e[s] = scale[s] * (gain[s] + the sum of weight * e[successor] over the entries from `start[s]`).

    A state's return to itself is solved for.
    """

    start: Ints
    successor: Ints
    weight: Floats
    scale: Floats


@compiled
def chain_of(outer: Group, inner: Group, gamma: float, policy: Ints, successor: Ints, weight: Floats) -> SweptChain:
    """Write into `successor` and `weight` if they are long enough: new memory costs more than filling it."""
    # Each state's row in the two groups, and where their product will begin.
    rows = np.empty((policy.size, 2), np.uint32)
    start = np.zeros(policy.size + 1, np.uint32)
    for state in range(outer.n_states):
        for rest in range(inner.n_states):
            at = state * inner.n_states + rest
            action = np.uint32(policy[state, rest])
            one = rows[at, 0] = np.uint32(state * outer.n_actions + action // np.uint32(inner.n_actions))
            two = rows[at, 1] = np.uint32(rest * inner.n_actions + action % np.uint32(inner.n_actions))
            size = (outer.row_start[one + 1] - outer.row_start[one]) * (inner.row_start[two + 1] - inner.row_start[two])
            start[at + 1] = start[at] + size
    if len(weight) < start[-1]:
        successor = np.empty(2 * start[-1], np.uint32)
        weight = np.empty(2 * start[-1])
    chain = SweptChain(start, successor, weight, np.empty(policy.size))
    _multiply_out(outer, inner, gamma, rows, chain)
    return chain


@subroutine
def _multiply_out(outer: Group, inner: Group, gamma: float, rows: Ints, chain: SweptChain) -> None:
    """Write each state's transitions, the product of its two rows. A return to itself goes into `scale`."""
    for at in range(len(rows)):
        one = rows[at, 0]
        two = rows[at, 1]
        entry = np.uint64(chain.start[at])
        staying = 0.0
        low = np.uint64(outer.row_start[one])
        high = np.uint64(outer.row_start[one + 1])
        for b in range(np.uint64(inner.row_start[two]), np.uint64(inner.row_start[two + 1])):
            rest, discounted = inner.successor[b], gamma * inner.chance[b]
            for a in range(low, high):
                there = outer.successor[a] * inner.n_states + rest
                if there == at:
                    staying, chain.weight[entry] = discounted * outer.chance[a], 0.0
                else:
                    chain.weight[entry] = discounted * outer.chance[a]
                chain.successor[entry], entry = there, entry + np.uint64(1)
        chain.scale[at] = 1 / (1 - staying)


@compiled
def discounted_sum(chain: SweptChain, gain: Floats, tolerance: float, most_steps: int, vectors: Floats) -> Floats:
    """Return e, once the root mean square of its residual is within the tolerance or the method breaks down."""
    size = len(gain)
    total = vectors[0]
    residual = vectors[1]
    nothing = vectors[2]
    shadow = vectors[3]  # In the paper's letters: r-hat,
    direction = vectors[4]  # p,
    along = vectors[5]  # v = A p,
    back = vectors[6]  # and t = A s.
    for s in range(size):
        total[s] = residual[s] = nothing[s] = 0.0
    # From e = 0, the preconditioned residual is one sweep of the gain.
    _sweep(chain, gain, residual)
    for s in range(size):
        shadow[s] = direction[s] = residual[s]
    overlap = _dot(shadow, residual)
    for _ in range(most_steps):
        # A step of biconjugate gradients.
        _apply(chain, nothing, direction, along)
        alpha = overlap / _dot(shadow, along)
        if _advance(alpha, direction, along, total, residual, tolerance):
            break
        # The stabilizing step: along the residual, as far as makes it least.
        _apply(chain, nothing, residual, back)
        omega = _dot(back, residual) / _dot(back, back)
        if _advance(omega, residual, back, total, residual, tolerance):
            break
        earlier, overlap = overlap, _dot(shadow, residual)
        beta = overlap / earlier * alpha / omega
        for s in range(size):
            direction[s] = residual[s] + beta * (direction[s] - omega * along[s])
    return total


@subroutine
def _advance(length: float, step: Floats, image: Floats, total: Floats, residual: Floats, tolerance: float) -> bool:
    """Move `total` along a step whose image is known. Say whether to stop: it has converged, or broken down."""
    if not np.isfinite(length):
        return True
    for s in range(len(total)):
        total[s] += length * step[s]
    for s in range(len(total)):  # After the first loop, since the step may be the residual itself.
        residual[s] -= length * image[s]
    return _dot(residual, residual) <= len(total) * tolerance**2


@subroutine
def _apply(chain: SweptChain, nothing: Floats, vector: Floats, image: Floats) -> None:
    """Multiply by the preconditioned system's matrix: a vector minus its sweep."""
    for s in range(len(vector)):
        image[s] = vector[s]
    _sweep(chain, nothing, image)
    for s in range(len(vector)):
        image[s] = vector[s] - image[s]


@subroutine
def _sweep(chain: SweptChain, gain: Floats, values: Floats) -> None:
    """One Gauss-Seidel sweep, in place."""
    one = np.uint64(1)
    for s in range(len(values)):
        entry = np.uint64(chain.start[s])
        stop = np.uint64(chain.start[s + 1])
        even = gain[s]
        odd = 0.0
        while entry + one < stop:  # Two running sums keep the adder busy.
            even += chain.weight[entry] * values[chain.successor[entry]]
            odd += chain.weight[entry + one] * values[chain.successor[entry + one]]
            entry += one + one
        if entry < stop:
            even += chain.weight[entry] * values[chain.successor[entry]]
        values[s] = chain.scale[s] * (even + odd)


@subroutine
def _dot(a: Floats, b: Floats) -> float:
    """Four running sums, in an order that no library can change."""
    w = x = y = z = 0.0
    for k in range(len(a) // 4):
        w, x = w + a[4 * k] * b[4 * k], x + a[4 * k + 1] * b[4 * k + 1]
        y, z = y + a[4 * k + 2] * b[4 * k + 2], z + a[4 * k + 3] * b[4 * k + 3]
    for k in range(len(a) - len(a) % 4, len(a)):
        w += a[k] * b[k]
    return w + x + y + z
