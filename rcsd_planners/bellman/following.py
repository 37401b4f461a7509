"""The compiled loop that evaluates one policy of a team: a Gauss-Seidel sweep over its joint states."""

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled_in_place
from rcsd_planners.bellman.groups import Group


@compiled_in_place
def follow_policy(
    outer: Group, inner: Group, gamma: float, policy: Ints, gain: Floats, order: tuple[Ints, Ints], total: Floats
) -> float:
    """Sweep `total` in place toward the solution of e = gain + gamma P e. Return the largest change.

    Outer and inner states are taken in `order`, and a state's return to itself is solved for. So if states come after
    their successors, one sweep is enough for a plan that ends by standing still.
    """
    # Unsigned indices spare the checks for negative ones.
    change = 0.0
    one = np.uint64(1)
    n_inner = np.uint32(inner.n_actions)
    for signed_state in order[0]:
        for signed_rest in order[1]:
            state, rest = np.uint64(signed_state), np.uint64(signed_rest)
            action = np.uint32(policy[state, rest])
            # A joint action is the outer group's action, and then the inner group's.
            outer_row = state * np.uint64(outer.n_actions) + action // n_inner
            inner_row = rest * np.uint64(n_inner) + action % n_inner
            low = np.uint64(inner.row_start[inner_row])
            high = np.uint64(inner.row_start[inner_row + one])
            expected = staying = 0.0
            for a in range(np.uint64(outer.row_start[outer_row]), np.uint64(outer.row_start[outer_row + one])):
                there = outer.successor[a]
                for b in range(low, high):
                    chance = outer.chance[a] * inner.chance[b]
                    expected += chance * total[there, inner.successor[b]]
                    if there == state and inner.successor[b] == rest:
                        staying = chance
            # The residual, over the diagonal entry of I - gamma P.
            step = (gain[state, rest] + gamma * expected - total[state, rest]) / (1 - gamma * staying)
            total[state, rest] += step
            change = max(change, abs(step))
    return change
