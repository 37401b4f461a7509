"""The compiled loops that propagate one team's occupancy by the forward equation, over the states that it reaches.

What happens in a state is worked out as a *move*: the team's reward, the chance of each column that pair rewards read,
and the chance of each next state. Moves are kept while there is room, so a step is mostly a sparse product.
"""

from typing import Any, NamedTuple

import numpy as np

from rcsd_envs.arrays import EPSILON, Bools, Floats, Ints
from rcsd_envs.compilation import compiled, inlined, subroutine
from rcsd_planners.bellman.team_tables import TeamTables

# How a propagation can end.
SETTLED = 0
PAUSED = 1
OVERFLOWED = 2

_NEGLIGIBLE = 1e-6  # The share of the allowed drift that dropping one state may add.
_ROUNDING = 16 * EPSILON  # A distribution that changes by less has settled as far as doubles can tell.
_HEAD = 2  # A move begins with its number of columns, beside its reward, and its number of next states.


class FlatStrategy(NamedTuple):
    """A strategy of either kind; the other kind's tables are empty. `used` marks the exceptions that were met."""

    actions: Ints
    exceptions: Ints
    probabilities: Floats
    correlated: bool
    used: Bools


class Limits(NamedTuple):
    """When to stop. From the step `horizon` on, only the discounted mean is recorded."""

    gamma: float
    allowed_drift: float
    most_steps: int
    most_samples: int
    horizon: int


class MoveCache(NamedTuple):
    """Working memory. A state's kept move begins at `move_of[state] - 1` in `places` and `amount`."""

    column: Ints  # by row; -1 where no pair reward looks
    move_of: Ints
    places: Ints
    amount: Floats
    longest_move: int
    n_mixed: Ints  # For each member: how many rows it mixes, which, and with what chances.
    rows: Ints
    chances: Floats
    next_chances: Floats  # One member's distribution over its next state, and the states in it.
    next_states: Ints


class Propagated(NamedTuple):
    """See `Marginals`. `rate` is the last step's reward, and `states` and `masses` are its distribution."""

    status: int
    series: Ints
    samples: Floats
    steps: int
    value: float
    rate: float
    drift: float
    states: Ints
    masses: Floats


@compiled
def propagate(
    team: TeamTables,
    strategy: FlatStrategy,
    cache: MoveCache,
    limits: Limits,
    n_columns: int,
    states: Ints,
    masses: Floats,
    tally: Floats,
) -> Propagated:
    """Record the chance of each column at each step, from a distribution over `states`.

    The last distribution is held for ever, and states of negligible mass are dropped. The drift bounds the discounted
    sum of the L1 distances from the true distributions: a step never changes one more than the step before it did.
    A `tally` that is not empty gets each row's discounted visits, and its half of the pair rewards inside the team.
    """
    gamma, size = limits.gamma, len(cache.move_of)
    mass, following = np.zeros(size), np.zeros(size)
    support, reached = np.empty(size, np.int64), np.empty(size, np.int64)
    marginal, late = np.zeros(n_columns), np.zeros(n_columns)
    marked = np.empty(n_columns, np.int64)
    for k in range(len(states)):
        support[k] = states[k]
        mass[states[k]] = masses[k]
    n_support = len(states)
    log = [(0, 0, 0.0)][:0]  # With a comprehension in a function, Numba drops its stores through tuple members.
    first = t = filled = len(log)  # Were these a literal 0, Numba would compile what they are passed to twice.
    weight = 1.0
    value = dropped = late_reward = late_weight = 0.0
    while True:
        stationary = first == len(strategy.exceptions)
        stop = first
        # This step's exceptions are those from `first` up to `stop`.
        while stop < len(strategy.exceptions) and strategy.exceptions[stop, 0] == t:
            stop += 1
        now = support[:n_support]
        reward, n_reached, n_marked, filled = _step(
            team, strategy, cache, first, stop, filled, now, mass, reached, following, marked, marginal, weight, tally
        )
        change = _distance(now, mass, reached[:n_reached], following)
        # The drift that would come of holding this step's distribution for ever.
        drift = weight * gamma / (1 - gamma) * (2.0 if len(tally) else min(change / (1 - gamma), 2.0))
        settled = stationary and (drift <= limits.allowed_drift or (change <= _ROUNDING and not len(tally)))
        for_ever = 1 / (1 - gamma) if settled or t < limits.horizon else 1.0

        # Before the horizon a step is logged. From there on it goes into the discounted mean.
        for k in range(n_marked):
            if t < limits.horizon:
                log.append((t, marked[k], marginal[marked[k]]))
            else:
                late[marked[k]] += weight * for_ever * marginal[marked[k]]
            marginal[marked[k]] = 0.0
        if t >= limits.horizon:
            late_reward += weight * for_ever * reward
            late_weight += weight * for_ever
        if settled or t == limits.most_steps or len(log) > limits.most_samples:
            break
        if t < limits.horizon:
            value += weight * reward

        # Drop the states that are too unlikely to matter, and count their mass as drift.
        least = _NEGLIGIBLE * limits.allowed_drift * (1 - gamma) / weight
        n_support, lost = _keep_likely(now, mass, reached[:n_reached], following, least)
        dropped += weight * lost / (1 - gamma)
        mass, following = following, mass
        support, reached = reached, support
        weight *= gamma
        first = stop
        t += 1

    # The discounted mean is logged as one last step.
    if late_weight:
        t = limits.horizon
        weight = gamma ** float(t)
        reward = late_reward / late_weight
        for column in range(n_columns):
            if late[column]:
                log.append((t, column, late[column] / late_weight))
    series, samples = _as_series(log, n_columns, t, limits.most_samples)
    status = OVERFLOWED if len(series) and not len(samples) else SETTLED if settled else PAUSED
    left_states, left_masses = np.empty(n_support, np.int64), np.empty(n_support)
    for k in range(n_support):
        left_states[k] = support[k]
        left_masses[k] = mass[support[k]]
    value += weight * reward / (1 - gamma)
    drift = dropped + (drift if settled else 0.0)
    return Propagated(status, series, samples, t, value, reward, drift, left_states, left_masses)


@compiled
def reachable_chain(
    team: TeamTables,
    strategy: FlatStrategy,
    cache: MoveCache,
    states: Ints,
    row_start: Ints,
    successor: Ints,
    chance: Floats,
) -> tuple[Ints, Floats]:
    """Write a stationary strategy's chain over `states` and those that they lead to, numbered as they are found.

    Return those states and their rewards, or none if `successor` is too short.
    """
    size = len(cache.move_of)
    number = np.zeros(size, np.int64)  # from 1
    found = np.empty(size, np.int64)
    reward = np.zeros(size)
    for k in range(len(states)):
        found[k] = states[k]
        number[states[k]] = k + 1
    n_found = len(states)
    done = filled = begin = n_found - len(states)  # Not a literal 0, as in `propagate`.
    no_tally = np.zeros((0, 0))
    # Breadth-first search, which writes each state's row as it takes that state.
    while done < n_found:
        state = found[done]
        for branch in range(_n_branches(strategy)):
            action, share = _branch(strategy, state, branch)
            if not share:
                continue
            end = _write_move(team, strategy, cache, state, action, begin, share, no_tally)
            reward[done] += share * cache.amount[0]
            if filled + end > len(successor):
                return found[:0], reward[:0]
            for entry in range(_HEAD + cache.places[0], end):
                target = cache.places[entry]
                if not number[target]:
                    found[n_found] = target
                    n_found += 1
                    number[target] = n_found
                successor[filled] = number[target] - 1
                chance[filled] = share * cache.amount[entry]
                filled += 1
        done += 1
        row_start[done] = filled
    return found[:n_found], reward[:n_found]


@compiled
def _as_series(log: list[tuple[int, int, float]], n_columns: int, last: int, most_samples: int) -> tuple[Ints, Floats]:
    """Give each column the steps from its first visit to its last. If that takes too many samples, give none."""
    seen = np.zeros(n_columns, np.int64)
    begin, end = np.empty(n_columns, np.int64), np.empty(n_columns, np.int64)
    count = 0
    for t, column, _ in log:
        if not seen[column]:
            seen[column] = 1
            begin[column] = t
            count += 1
        end[column] = min(t + 1, last)
    series = np.empty((count, 4), np.int64)
    place = np.empty(n_columns, np.int64)
    count = size = 0
    for column in range(n_columns):
        if seen[column]:
            series[count, 0], series[count, 1], series[count, 2] = column, begin[column], end[column]
            series[count, 3] = place[column] = size
            size += end[column] - begin[column] + 1
            count += 1
    samples = np.zeros(size if size <= most_samples else 0)
    for k in range(len(log) if len(samples) else 0):
        t, column, chance = log[k]
        samples[place[column] + t - begin[column]] = chance
    return series, samples


@subroutine
def _step(
    team: TeamTables,
    strategy: FlatStrategy,
    cache: MoveCache,
    first: int,
    stop: int,
    filled: int,
    support: Ints,
    mass: Floats,
    reached: Ints,
    following: Floats,
    marked: Ints,
    marginal: Floats,
    discount: float,
    tally: Floats,
) -> tuple[float, int, int, int]:
    """Move `mass` into `following`, under the exceptions from `first` up to `stop`.

    Return the expected reward within the team, the numbers of states and columns, and how much of the cache is kept.
    """
    places, amount = cache.places, cache.amount
    may_keep = not strategy.correlated and not len(tally)
    reward = 0.0
    n_reached = n_marked = 0
    for signed_state in support:
        state = np.uint64(signed_state)
        exception = _exception(strategy, first, stop, signed_state)
        for branch in range(_n_branches(strategy)):
            weight = mass[state]
            begin = cache.move_of[state] - 1
            # A move that is not kept, or does not hold at this step, is written at the cache's free end.
            if begin < 0 or exception >= 0:
                action, share = _branch(strategy, signed_state, branch)
                if not share:
                    continue
                if exception >= 0:
                    action = strategy.exceptions[exception, 2]
                    strategy.used[exception] = True
                weight *= share
                begin = filled
                end = _write_move(team, strategy, cache, signed_state, action, begin, discount * weight, tally)
                if may_keep and exception < 0 and end + cache.longest_move <= len(places):
                    cache.move_of[state] = begin + 1
                    filled = end
            head = np.uint64(begin)
            first_column = head + np.uint64(_HEAD)
            first_target = first_column + np.uint64(places[head])
            reward += weight * amount[head]
            for entry in range(first_column, first_target):
                n_marked = _add(marginal, marked, n_marked, places[entry], weight * amount[entry])
            for entry in range(first_target, first_target + np.uint64(places[head + np.uint64(1)])):
                n_reached = _add(following, reached, n_reached, places[entry], weight * amount[entry])
    return reward, n_reached, n_marked, filled


@subroutine
def _write_move(
    team: TeamTables,
    strategy: FlatStrategy,
    cache: MoveCache,
    state: int,
    action: int,
    begin: int,
    visits: float,
    tally: Floats,
) -> int:
    """Write what happens in a state into the cache, and return where that ends."""
    places = cache.places
    amount = cache.amount
    rows = cache.rows
    chances = cache.chances
    independent = len(strategy.probabilities) > 0 and not strategy.correlated
    n_members = len(team.n_states)
    rest, offset = state, strategy.probabilities.shape[1]
    end = begin + _HEAD
    earned = 0.0
    # First the reward and the columns, over the actions that each member mixes.
    for k in range(n_members - 1, -1, -1):
        rest, member_state = divmod(rest, team.n_states[k])
        action, member_action = divmod(action, team.n_actions[k])
        offset -= team.n_actions[k]
        cache.n_mixed[k] = 0
        for a in range(team.n_actions[k]):
            chance = strategy.probabilities[state, offset + a] if independent else 1.0 * (a == member_action)
            if chance == 0:
                continue
            row = team.first_row[k] + member_state * team.n_actions[k] + a
            rows[k, cache.n_mixed[k]] = row
            chances[k, cache.n_mixed[k]] = chance
            cache.n_mixed[k] += 1
            earned += chance * team.reward[row]
            if cache.column[row] >= 0:
                places[end], amount[end] = cache.column[row], chance
                end += 1
            if len(tally):
                tally[0, row] += visits * chance
            for j in range(k + 1, n_members if team.profile[row] else 0):
                for b in range(cache.n_mixed[j]):
                    both = chance * chances[j, b] * team.pair[team.profile[row], team.profile[rows[j, b]]]
                    earned += both
                    if len(tally):
                        tally[1, row] += visits * both / 2
                        tally[1, rows[j, b]] += visits * both / 2
    places[begin], amount[begin] = end - begin - _HEAD, earned

    # Then the next states: the outer product of the members' distributions.
    places[end], amount[end] = 0, 1.0
    n_targets = stride = 1
    for k in range(n_members - 1, -1, -1):
        n_next = 0
        for b in range(cache.n_mixed[k]):
            for entry in range(team.row_start[rows[k, b]], team.row_start[rows[k, b] + 1]):
                moved = chances[k, b] * team.chance[entry]
                n_next = _add(cache.next_chances, cache.next_states, n_next, team.successor[entry], moved)
        for b in range(n_next - 1, -1, -1):  # Backward, so that branch 0 overwrites its sources last.
            there = cache.next_states[b]
            for source in range(np.uint64(end), np.uint64(end + n_targets)):
                target = source + np.uint64(b * n_targets)
                places[target] = places[source] + stride * there
                amount[target] = amount[source] * cache.next_chances[there]
            cache.next_chances[there] = 0.0
        n_targets *= n_next
        stride *= team.n_states[k]
    places[begin + 1] = n_targets
    return end + n_targets


@inlined
def _n_branches(strategy: FlatStrategy) -> int:
    return strategy.probabilities.shape[1] if strategy.correlated else 1


@inlined
def _branch(strategy: FlatStrategy, state: int, branch: int) -> tuple[Any, Any]:
    """Return a joint action and its chance. Members that draw apart have one branch, whose action does not count."""
    action = np.int64(strategy.actions[state]) if len(strategy.actions) else branch
    return action, strategy.probabilities[state, branch] if strategy.correlated else 1.0


@inlined
def _add(mass: Floats, support: Ints, count: int, state: Any, amount: float) -> int:
    """Add to a sparse distribution, and return the size of its support."""
    is_new = mass[np.uint64(state)] == 0 and amount > 0
    if is_new:
        support[np.uint64(count)] = state
    mass[np.uint64(state)] += amount
    return count + is_new


@subroutine
def _distance(support: Ints, mass: Floats, reached: Ints, following: Floats) -> float:
    change = 0.0
    for state in reached:
        change += abs(following[np.uint64(state)] - mass[np.uint64(state)])
    for state in support:
        change += 0.0 if following[np.uint64(state)] else mass[np.uint64(state)]
    return change


@subroutine
def _keep_likely(support: Ints, mass: Floats, reached: Ints, following: Floats, least: float) -> tuple[int, float]:
    """Clear `mass`, and drop the states of `following` below `least`. Return how many are left, and the mass lost."""
    for state in support:
        mass[np.uint64(state)] = 0.0
    n_kept = 0
    lost = 0.0
    for state in reached:
        if following[np.uint64(state)] < least:
            lost += following[state]
            following[state] = 0.0
        else:
            reached[np.uint64(n_kept)] = state
            n_kept += 1
    return n_kept, lost


@subroutine
def _exception(strategy: FlatStrategy, low: int, stop: int, state: int) -> int:
    """Return the place of a state's exception, or -1."""
    high = stop
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if strategy.exceptions[middle, 1] < state else (low, middle)
    return low if low < stop and strategy.exceptions[low, 1] == state else -1
