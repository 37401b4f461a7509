"""The compiled loop that carries one team's distribution forward in time, over the states that it reaches."""

from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.compilation import compiled, subroutine
from rcsd_planners.bellman.team_tables import TeamTables

_NEGLIGIBLE = 1e-6  # The share of the allowed drift that dropping one state may add.


class Behaviour(NamedTuple):
    """A strategy of either kind; the other kind's tables are empty."""

    actions: Ints
    exceptions: Ints
    probabilities: Floats
    correlated: bool


class Propagated(NamedTuple):
    """A `series` row is a column, its first step, its end, and its place in `samples`. See `Trace`."""

    series: Ints
    samples: Floats
    steps: int
    value: float
    drift: float


class _Scratch(NamedTuple):
    n_mixed: Ints  # For each member: how many rows it mixes, which, and with what chances.
    rows: Ints
    chances: Floats
    landing: Floats  # One member's distribution over its next state, and the states in it.
    landed: Ints
    targets: Ints  # The team's next states and their chances.
    masses: Floats
    marginal: Floats  # This step's chance of each column, and the columns that have any.
    marked: Ints


@compiled
def propagate(
    team: TeamTables,
    strategy: Behaviour,
    column: Ints,
    n_columns: int,
    start: int,
    gamma: float,
    allowed_drift: float,
    most_samples: int,
    used: Bools,
    tally: Floats,
) -> Propagated:
    """Record the chance of each `column[row]` at each step, and mark the exceptions `used`. Too many steps give -1.

    The last distribution is held for ever, and states of negligible mass are dropped. The drift bounds the discounted
    sum of the L1 distances from the true distributions: a step never changes one more than the step before it did.
    A `tally` that is not empty gets each row's discounted visits, and its half of the pair rewards inside the team.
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
        np.zeros(n_columns),
        np.empty(n_columns, np.int64),
    )
    mass, following = np.zeros(size), np.zeros(size)
    support, reached = np.empty(size, np.int64), np.empty(size, np.int64)
    mass[start], support[0], n_support = 1.0, start, 1
    log = [(0, 0, 0.0)][:0]  # With a comprehension in a function, Numba drops its stores through tuple members.
    value, weight, dropped = 0.0, 1.0, 0.0
    first = t = len(log)  # Were these a literal 0, Numba would compile what they are passed to twice.
    while len(log) <= most_samples:
        stationary, stop = first == len(strategy.exceptions), first
        while stop < len(strategy.exceptions) and strategy.exceptions[stop, 0] == t:
            stop += 1
        now = support[:n_support]
        reward, n_reached, n_marked = _step(
            team, strategy, first, stop, used, column, scratch, mass, now, following, reached, weight, tally
        )
        for k in range(n_marked):
            log.append((t, scratch.marked[k], scratch.marginal[scratch.marked[k]]))
            scratch.marginal[scratch.marked[k]] = 0.0
        change, n_kept = 0.0, 0
        for k in range(n_reached):
            state = reached[k]
            change += abs(following[state] - mass[state])
            mass[state] = 0.0
            if weight * following[state] < _NEGLIGIBLE * allowed_drift * (1 - gamma):
                dropped, following[state] = dropped + weight * following[state] / (1 - gamma), 0.0
            else:
                reached[n_kept], n_kept = state, n_kept + 1
        for k in range(n_support):
            change += mass[support[k]]
            mass[support[k]] = 0.0
        drift = weight * gamma / (1 - gamma) * (2.0 if len(tally) else min(change / (1 - gamma), 2.0))
        if stationary and drift <= allowed_drift:
            series, samples = _as_series(log, n_columns, t, most_samples)
            steps = t if len(samples) or not len(series) else -1
            return Propagated(series, samples, steps, value + weight * reward / (1 - gamma), drift + dropped)
        value, weight, first, t = value + weight * reward, weight * gamma, stop, t + 1
        mass, following, support, reached, n_support = following, mass, reached, support, n_kept
    return Propagated(np.zeros((0, 4), np.int64), np.zeros(0), -1, value, np.inf)


@compiled
def _as_series(log: list[tuple[int, int, float]], n_columns: int, last: int, most_samples: int) -> tuple[Ints, Floats]:
    """Give each column the steps from its first visit to its last."""
    spans, count, size = np.zeros((n_columns, 4), np.int64), 0, 0
    for t, column, _ in log:
        spans[column, 1] = spans[column, 1] if spans[column, 0] else t
        count += 1 - spans[column, 0]
        spans[column, 0], spans[column, 2] = 1, min(t + 1, last)
    series, count = np.empty((count, 4), np.int64), 0
    for column in range(n_columns):
        if spans[column, 0]:
            series[count, 0], series[count, 1], series[count, 2] = column, spans[column, 1], spans[column, 2]
            series[count, 3] = spans[column, 3] = size
            count, size = count + 1, size + spans[column, 2] - spans[column, 1] + 1
    samples = np.zeros(size if size <= 3 * most_samples else 0)
    for k in range(len(log) if len(samples) else 0):
        t, column, chance = log[k]
        samples[spans[column, 3] + t - spans[column, 1]] = chance
    return series, samples


@subroutine
def _step(
    team: TeamTables,
    strategy: Behaviour,
    first: int,
    stop: int,
    used: Bools,
    column: Ints,
    scratch: _Scratch,
    mass: Floats,
    support: Ints,
    following: Floats,
    reached: Ints,
    discount: float,
    tally: Floats,
) -> tuple[float, int, int]:
    """Move `mass` into `following`. Return the expected reward within the team, and count the states and columns."""
    n_mixed, rows, chances, landing, landed, targets, masses, marginal, marked = scratch
    independent = len(strategy.probabilities) > 0 and not strategy.correlated
    reward, n_reached, n_marked = 0.0, 0, 0
    for state in support:
        for branch in range(strategy.probabilities.shape[1] if strategy.correlated else 1):
            weight = mass[state] * (strategy.probabilities[state, branch] if strategy.correlated else 1.0)
            if weight == 0:
                continue
            action = branch if len(strategy.probabilities) else _action(strategy, first, stop, used, state)
            rest, offset = state, strategy.probabilities.shape[1]
            targets[0], masses[0], n_targets, stride, earned = 0, weight, 1, 1, 0.0
            for k in range(len(team.n_states) - 1, -1, -1):
                rest, own_state = divmod(rest, team.n_states[k])
                action, own_action = divmod(action, team.n_actions[k])
                offset -= team.n_actions[k]
                n_mixed[k] = n_landed = 0
                for a in range(team.n_actions[k]):
                    chance = strategy.probabilities[state, offset + a] if independent else 1.0 * (a == own_action)
                    if chance == 0:
                        continue
                    row = team.first_row[k] + own_state * team.n_actions[k] + a
                    rows[k, n_mixed[k]], chances[k, n_mixed[k]] = row, chance
                    n_mixed[k] += 1
                    earned += chance * team.reward[row]
                    if column[row] >= 0:
                        n_marked = _add(marginal, marked, n_marked, column[row], weight * chance)
                    if len(tally):
                        tally[0, row] += discount * weight * chance
                    for j in range(k + 1, len(team.n_states) if team.profile[row] else 0):
                        for b in range(n_mixed[j]):
                            both = chance * chances[j, b] * team.pair[team.profile[row], team.profile[rows[j, b]]]
                            earned += both
                            if len(tally):
                                tally[1, row] += discount * weight * both / 2
                                tally[1, rows[j, b]] += discount * weight * both / 2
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
    return reward, n_reached, n_marked


@subroutine
def _add(mass: Floats, support: Ints, count: int, state: int, amount: float) -> int:
    """Add to a sparse distribution, and return the size of its support."""
    if mass[state] == 0 and amount > 0:
        support[count] = state
        count += 1
    mass[state] += amount
    return count


@subroutine
def _action(strategy: Behaviour, low: int, stop: int, used: Bools, state: int) -> int:
    high = stop
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if strategy.exceptions[middle, 1] < state else (low, middle)
    if low < stop and strategy.exceptions[low, 1] == state:
        used[low] = True
        return strategy.exceptions[low, 2]
    return strategy.actions[state]
