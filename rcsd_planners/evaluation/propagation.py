"""The compiled loop that carries one team's distribution forward in time, over the states that it reaches."""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.compilation import compiled, compiled_in_place
from rcsd_planners.bellman.team_tables import TeamTables


class Behaviour(NamedTuple):
    """A rule of either kind; the other kind's tables are empty."""

    actions: Ints
    exceptions: Ints
    probabilities: Floats
    correlated: bool


class _Scratch(NamedTuple):
    n_mixed: Ints  # For each member: how many rows it mixes, which, and with what chances.
    rows: Ints
    chances: Floats
    landing: Floats  # One member's distribution over its next state, and the states in it.
    landed: Ints
    targets: Ints  # The team's next states and their chances.
    masses: Floats


@compiled
def propagate(
    team: TeamTables,
    rule: Behaviour,
    column: Ints,
    start: int,
    gamma: float,
    allowed_drift: float,
    marginals: Floats,
    used: Bools,
) -> tuple[int, float, float]:
    """Fill `marginals[t, column[row]]` and mark the exceptions `used`. Return the steps, the value and the drift.

    The last distribution is held for ever. The drift bounds the discounted sum of its L1 distances from the true ones:
    a step never changes a distribution more than the step before it did. With too few rows, the steps are -1.
    """
    size, widest, most = 1, 1, 1
    for k in range(len(team.n_states)):
        size, widest, most = size * team.n_states[k], max(widest, team.n_states[k]), max(most, team.n_actions[k])
    members = len(team.n_states)
    scratch = _Scratch(
        np.empty(members, np.int64),
        np.empty((members, most), np.int64),
        np.empty((members, most)),
        np.zeros(widest),
        np.empty(widest, np.int64),
        np.empty(size, np.int64),
        np.empty(size),
    )
    mass, following = np.zeros(size), np.zeros(size)
    support, reached = np.empty(size, np.int64), np.empty(size, np.int64)
    mass[start], support[0], n_support = 1.0, start, 1
    value, weight, first = 0.0, 1.0, 0
    for t in range(len(marginals)):
        stationary, stop = first == len(rule.exceptions), first
        while stop < len(rule.exceptions) and rule.exceptions[stop, 0] == t:
            stop += 1
        reward, n_reached = _step(
            team, rule, first, stop, used, column, marginals[t], scratch, mass, support[:n_support], following, reached
        )
        change = 0.0
        for state in reached[:n_reached]:
            change += abs(following[state] - mass[state])
            mass[state] = 0.0
        for state in support[:n_support]:
            change += mass[state]
            mass[state] = 0.0
        drift = weight * gamma / (1 - gamma) * min(change / (1 - gamma), 2.0)
        if stationary and drift <= allowed_drift:
            return t + 1, value + weight * reward / (1 - gamma), drift
        value, weight, first = value + weight * reward, weight * gamma, stop
        mass, following, support, reached, n_support = following, mass, reached, support, n_reached
    return -1, value, np.inf


@compiled_in_place
def _step(
    team: TeamTables,
    rule: Behaviour,
    first: int,
    stop: int,
    used: Bools,
    column: Ints,
    marginal: Floats,
    scratch: _Scratch,
    mass: Floats,
    support: Ints,
    following: Floats,
    reached: Ints,
) -> tuple[float, int]:
    """Move `mass` into `following`. Return the expected reward within the team, and the number of states reached."""
    n_mixed, rows, chances, landing, landed, targets, masses = scratch
    independent = len(rule.probabilities) > 0 and not rule.correlated
    reward, n_reached = 0.0, 0
    for state in support:
        for branch in range(rule.probabilities.shape[1] if rule.correlated else 1):
            weight = mass[state] * (rule.probabilities[state, branch] if rule.correlated else 1.0)
            if weight == 0:
                continue
            action = branch if len(rule.probabilities) else _action(rule, first, stop, used, state)
            rest, offset = state, rule.probabilities.shape[1]
            targets[0], masses[0], n_targets, stride, earned = 0, weight, 1, 1, 0.0
            for k in range(len(team.n_states) - 1, -1, -1):
                rest, own_state = divmod(rest, team.n_states[k])
                action, own_action = divmod(action, team.n_actions[k])
                offset -= team.n_actions[k]
                n_mixed[k] = n_landed = 0
                for a in range(team.n_actions[k]):
                    chance = rule.probabilities[state, offset + a] if independent else 1.0 * (a == own_action)
                    if chance == 0:
                        continue
                    row = team.first_row[k] + own_state * team.n_actions[k] + a
                    rows[k, n_mixed[k]], chances[k, n_mixed[k]] = row, chance
                    n_mixed[k] += 1
                    earned += chance * team.reward[row]
                    if column[row] >= 0:
                        marginal[column[row]] += weight * chance
                    for j in range(k + 1, len(team.n_states) if team.profile[row] else 0):
                        for b in range(n_mixed[j]):
                            earned += chance * chances[j, b] * team.pair[team.profile[row], team.profile[rows[j, b]]]
                    for entry in range(team.row_start[row], team.row_start[row + 1]):
                        n_landed = _add(landing, landed, n_landed, team.successor[entry], chance * team.chance[entry])
                for b in range(n_landed - 1, -1, -1):  # Backward, so that branch 0 overwrites its sources last.
                    for target in range(n_targets):
                        targets[b * n_targets + target] = targets[target] + stride * landed[b]
                        masses[b * n_targets + target] = masses[target] * landing[landed[b]]
                    landing[landed[b]] = 0.0
                n_targets, stride = n_targets * n_landed, stride * team.n_states[k]
            reward += weight * earned
            for target in range(n_targets):
                n_reached = _add(following, reached, n_reached, targets[target], masses[target])
    return reward, n_reached


@compiled_in_place
def _add(mass: Floats, support: Ints, count: int, state: int, amount: float) -> int:
    """Add to a sparse distribution, and return the size of its support."""
    if mass[state] == 0 and amount > 0:
        support[count] = state
        count += 1
    mass[state] += amount
    return count


@compiled_in_place
def _action(rule: Behaviour, low: int, stop: int, used: Bools, state: int) -> int:
    high = stop
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rule.exceptions[middle, 1] < state else (low, middle)
    if low < stop and rule.exceptions[low, 1] == state:
        used[low] = True
        return rule.exceptions[low, 2]
    return rule.actions[state]
