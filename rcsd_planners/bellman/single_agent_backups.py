"""The compiled loops for one agent whose rewards change with the step.

The steps before the horizon are solved by backward induction. The rest are solved by modified policy iteration
(Puterman and Shin, 1978), with Gauss-Seidel sweeps in a topological order (Dai and others, 2011).

`bonus[t, event]` adds to its rewards at step t, and the last row holds for ever. `values` has a row for each of these.
"""

from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled, compiled_in_place, first_at_least, inlined, subroutine
from rcsd_planners.bellman.single_agent_tables import SingleAgentTables, WideRows

_LEAST_MASS = 1e-9
_TAIL_WEIGHT = 1e-3
_MOST_FOLLOWS = 60


@compiled
def by_step(bonus: Floats, met: Ints) -> Floats:
    """Turn a bonus by event and step into one by step and event met, eight events at a time for the cache's sake."""
    turned = np.empty((bonus.shape[1], len(met)))
    for first in range(0, len(met), 8):
        for t in range(bonus.shape[1]):
            for k in range(np.uint64(first), np.uint64(min(first + 8, len(met)))):
                turned[t, k] = bonus[np.uint64(met[k]), t]
    return turned


@inlined
def _leaving(agent: SingleAgentTables, gamma: float, bonus: Floats, values: Floats, state: Any, action: int) -> float:
    """Return an action's reward plus the value of its moves to other states."""
    expected = 0.0
    for branch in range(agent.chance.shape[1]):
        expected += agent.chance[action, branch, state] * values[agent.successor[action, branch, state]]
    reward = agent.reward[action, state]
    # The action is forbidden, or its moves are among the wide rows.
    if reward == -np.inf:
        place = _wide_row(agent.wide, np.int64(state) * len(agent.reward) + action)
        reward = _wide_worth(agent.wide, place, gamma, values)
    return reward + bonus[agent.event[min(action, len(agent.event) - 1), state]] + gamma * expected


@subroutine
def _wide_row(wide: WideRows, row: Any) -> int:
    """Return a row's place among the wide ones, or -1."""
    place = first_at_least(wide.row, 0, len(wide.row), row)
    return place if place < len(wide.row) and wide.row[place] == row else -1


@subroutine
def _wide_worth(wide: WideRows, place: int, gamma: float, values: Floats) -> float:
    """Return a wide row's reward plus the value of its moves. An action that has none is forbidden."""
    if place < 0:
        return -np.inf
    expected = 0.0
    for entry in range(wide.first[place], wide.first[place + 1]):
        expected += wide.chance[entry] * values[wide.successor[entry]]
    return wide.reward[place] + gamma * expected


@compiled
def settle(
    agent: SingleAgentTables, gamma: float, bonus: Floats, size: int, tolerance: float, values: Floats, actions: Ints
) -> int:
    """Bring the first `size` values close to the optimum under a constant bonus, with no proof. Return the work.

    Values are updated in place, with a state's return to itself solved for. A policy is followed with each state after
    its successors, so one pass carries a value all the way round a route.
    """
    order = np.empty(size, np.uint32)
    actions_tried = 0
    for _ in range(50 + int(10 / (1 - gamma))):
        actions_tried += 2 * size * len(agent.reward)
        change = _improve(agent, gamma, bonus, size, values, actions)
        if change <= tolerance:
            break
        _successors_first(agent, actions, order)
        # A policy is evaluated only as closely as the last improvement warrants.
        for _ in range(_MOST_FOLLOWS):
            actions_tried += size
            if _follow(agent, gamma, bonus, order, values, actions) <= max(tolerance / 8, change / 64):
                break
    return actions_tried * (agent.chance.shape[1] + len(agent.wide.chance) // agent.reward.size)


@subroutine
def _improve(agent: SingleAgentTables, gamma: float, bonus: Floats, size: int, values: Floats, actions: Ints) -> float:
    """Take the best action in each state, from the last to the first and back. Return the largest change."""
    change = 0.0
    for visit in range(2 * size):
        state = size - 1 - visit if visit < size else visit - size
        best, chosen = -np.inf, 0
        for action in range(len(agent.reward)):
            # v = leaving + gamma * stay * v, solved for v.
            value = _leaving(agent, gamma, bonus, values, state, action) / (1 - gamma * agent.stay[action, state])
            best, chosen = (value, action) if value > best else (best, chosen)
        change, values[state], actions[state] = max(change, abs(best - values[state])), best, chosen
    return change


@subroutine
def _follow(agent: SingleAgentTables, gamma: float, bonus: Floats, order: Ints, values: Floats, actions: Ints) -> float:
    """Evaluate `actions` by one Gauss-Seidel sweep, in `order`. Return the largest change."""
    change = 0.0
    for state in order:
        staying = 1 / (1 - gamma * agent.stay[actions[state], state])
        value = _leaving(agent, gamma, bonus, values, state, actions[state]) * staying
        change, values[state] = max(change, abs(value - values[state])), value
    return change


@compiled
def _successors_first(agent: SingleAgentTables, actions: Ints, order: Ints) -> None:
    """List the states in the order in which a depth-first search along the policy's moves leaves them."""
    tried = np.zeros(len(order), np.int64)
    path = np.empty(len(order), np.int64)
    count = 0
    for root in range(len(order)):
        depth, path[0] = -1 if tried[root] else 0, root
        while depth >= 0:
            state = path[depth]
            branch, tried[state] = tried[state], tried[state] + 1
            # A state is listed once all its branches have been tried.
            if branch == agent.chance.shape[1]:
                order[count], count, depth = state, count + 1, depth - 1
            elif not tried[agent.successor[actions[state], branch, state]]:
                path[depth + 1], depth = agent.successor[actions[state], branch, state], depth + 1


@compiled_in_place
def back_up(
    agent: SingleAgentTables, gamma: float, bonus: Floats, size: int, later: Floats, now: Floats, partial: Floats
) -> None:
    """Fill the first `size` values of one step from those of the next."""
    last, by_action = agent.chance.shape[1] - 1, len(agent.event) > 1
    states = range(np.uint64(0), np.uint64(size))  # Unsigned indices spare the checks for negative ones.
    for state in states:
        now[state] = -np.inf
    for action in range(len(agent.reward)):
        reward = agent.reward[action]
        stay = agent.stay[action]
        event = agent.event[action if by_action else 0]
        # All but the last branch go into `partial`. The last is fused with the maximum.
        if last or by_action:
            for state in states:
                partial[state] = reward[state] + (bonus[event[state]] if by_action else 0.0)
            for branch in range(last):
                chance, successor = agent.chance[action, branch], agent.successor[action, branch]
                for state in states:
                    partial[state] += gamma * chance[state] * later[successor[state]]
            reward = partial
        chance, successor = agent.chance[action, last], agent.successor[action, last]
        for state in states:
            value = reward[state] + gamma * (stay[state] * later[state] + chance[state] * later[successor[state]])
            now[state] = value if value > now[state] else now[state]
    # The wide rows have had the reward -inf so far.
    for place in range(first_at_least(agent.wide.row, 0, len(agent.wide.row), size * len(agent.reward))):
        origin, action = divmod(agent.wide.row[place], len(agent.reward))
        value = _wide_worth(agent.wide, place, gamma, later) + gamma * agent.stay[action, origin] * later[origin]
        now[origin] = max(now[origin], value + (bonus[agent.event[action, origin]] if by_action else 0.0))
    if not by_action:  # A bonus that no action changes is added after the maximum.
        for state in states:
            now[state] += bonus[agent.event[0, state]]


@compiled
def back_up_horizon(agent: SingleAgentTables, gamma: float, bonus: Floats, values: Floats) -> None:
    """Fill the values of every step before the horizon from the last row's."""
    partial = np.empty(values.shape[1])
    for t in range(len(bonus) - 2, -1, -1):
        back_up(agent, gamma, bonus[t], agent.reach[min(t, len(agent.reach) - 1)], values[t + 1], values[t], partial)


@compiled
def visit(
    agent: SingleAgentTables,
    gamma: float,
    bonus: Floats,
    values: Floats,
    actions: Ints,
    tie: float,
    most_late_steps: int,
) -> tuple[Ints, Floats]:
    """Follow the best actions from the start. Return the visits, as rows of (step, state, action), and their chances.

    `actions` serve after the horizon, and before it where they tie. The last step is the rest's discounted mean.
    """
    size = values.shape[1]
    horizon = len(bonus) - 1
    mass = np.zeros(size)
    following = np.zeros(size)
    mean = np.zeros(size)
    support, reached = np.zeros(size, np.int64), np.zeros(size, np.int64)
    chosen = np.empty(size, np.int64)
    # An empty list, of a type that Numba can infer.
    log: list[tuple[int, Any, Any, float]] = [(0, 0, 0, 0.0)][:0]
    mass[0] = weight = 1.0
    n_support = 1
    t = 0
    while weight:
        now = support[:n_support]
        for state in now:
            chosen[state] = actions[state]
        if t < horizon:
            _choose(agent, gamma, bonus[t], values[t + 1], tie, now, chosen)
            for state in now:
                log.append((t, state, chosen[state], mass[state]))
        n_reached, staying = _move(agent, now, chosen, mass, following, reached)
        # After the horizon, each step takes its discounted share of `weight`, and the final one takes what is left.
        final = weight < _TAIL_WEIGHT or staying > 1 - _TAIL_WEIGHT * (1 - gamma) or t >= horizon + most_late_steps
        share = 0.0 if t < horizon else weight if final else weight * (1 - gamma)
        for state in support[:n_support]:
            mean[state] += share * mass[state]
            mass[state] = 0.0
        mass, following = following, mass
        support, reached = reached, support
        n_support = n_reached
        weight -= share
        t += 1
    for late in range(size):
        if mean[late]:
            log.append((horizon, late, np.int64(actions[late]), mean[late]))
    visits, chances = np.empty((len(log), 3), np.int64), np.empty(len(log))
    for k in range(len(log)):
        visits[k, 0], visits[k, 1], visits[k, 2], chances[k] = log[k]
    return visits, chances


@subroutine
def _choose(
    agent: SingleAgentTables, gamma: float, bonus: Floats, later: Floats, tie: float, states: Ints, chosen: Ints
) -> None:
    """Replace the `chosen` action in each of these states, where another is better by more than a tie."""
    for state in states:
        usual, best = chosen[state], -np.inf
        for action in range(len(agent.reward)):
            value = _leaving(agent, gamma, bonus, later, state, action)
            value += gamma * agent.stay[action, state] * later[state] + tie * (action == usual)
            if value > best:
                best, chosen[state] = value, action


@subroutine
def _move(
    agent: SingleAgentTables, states: Ints, chosen: Ints, mass: Floats, following: Floats, reached: Ints
) -> tuple[int, float]:
    """Move `mass` into `following`. Return how many states that has `reached`, and the mass that stayed."""
    n_reached = 0
    staying = 0.0
    for state in states:
        action = chosen[state]
        staying += mass[state] * agent.stay[action, state]
        n_reached = _pour(following, reached, n_reached, state, mass[state] * agent.stay[action, state])
        for branch in range(agent.chance.shape[1]):
            moved = mass[state] * agent.chance[action, branch, state]
            n_reached = _pour(following, reached, n_reached, agent.successor[action, branch, state], moved)
        place = _wide_row(agent.wide, state * len(agent.reward) + action)
        if place >= 0:
            for entry in range(agent.wide.first[place], agent.wide.first[place + 1]):
                moved = mass[state] * agent.wide.chance[entry]
                n_reached = _pour(following, reached, n_reached, agent.wide.successor[entry], moved)
    return n_reached, staying


@inlined
def _pour(mass: Floats, support: Ints, count: int, state: Any, amount: float) -> int:
    """Add to a sparse distribution, unless the amount is negligible. Return the size of its support."""
    is_new = amount > _LEAST_MASS and mass[state] == 0
    if is_new:
        support[count] = state
    mass[state] += amount if amount > _LEAST_MASS else 0.0
    return count + is_new
