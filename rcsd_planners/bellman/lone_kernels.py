"""The compiled loops for one agent whose rewards change with the step.

`bonus[t, event]` adds to its rewards at step t, and the last row holds for ever. `values` has a row for each of these.
"""

from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled, compiled_in_place, inlined
from rcsd_planners.bellman.lone_tables import LoneTables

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
def _leaving(agent: LoneTables, gamma: float, bonus: Floats, values: Floats, state: Any, action: int) -> float:
    """Return an action's reward plus the value of its moves to other states."""
    expected = 0.0
    for branch in range(agent.chance.shape[1]):
        expected += agent.chance[action, branch, state] * values[agent.successor[action, branch, state]]
    return agent.reward[action, state] + bonus[agent.event[min(action, len(agent.event) - 1), state]] + gamma * expected


@compiled
def settle(
    agent: LoneTables, gamma: float, bonus: Floats, size: int, tolerance: float, values: Floats, actions: Ints
) -> int:
    """Bring the first `size` values close to the optimum under a constant bonus, with no proof. Return the work.

    Values are updated in place, with a state's return to itself solved for. A policy is followed with each state after
    its successors, so one pass carries a value all the way round a route.
    """
    order, constant = np.empty(size, np.uint32), np.empty(size)
    actions_tried = 0
    for _ in range(50 + int(10 / (1 - gamma))):
        actions_tried += 2 * size * len(agent.reward)
        change = 0.0
        for visit in range(2 * size):
            state = size - 1 - visit if visit < size else visit - size
            best, chosen = -np.inf, 0
            for action in range(len(agent.reward)):
                value = _leaving(agent, gamma, bonus, values, state, action) / (1 - gamma * agent.stay[action, state])
                best, chosen = (value, action) if value > best else (best, chosen)
            change, values[state], actions[state] = max(change, abs(best - values[state])), best, chosen
        if change <= tolerance:
            break
        _successors_first(agent, actions, order)
        for state in range(size):
            constant[state] = 1 / (1 - gamma * agent.stay[actions[state], state])
        for _ in range(_MOST_FOLLOWS):
            actions_tried += size
            step = 0.0
            for at in order:
                value = _leaving(agent, gamma, bonus, values, at, actions[at]) * constant[at]
                step, values[at] = max(step, abs(value - values[at])), value
            if step <= max(tolerance / 8, change / 64):
                break
    return actions_tried * agent.chance.shape[1]


@compiled
def _successors_first(agent: LoneTables, actions: Ints, order: Ints) -> None:
    """List the states in the order in which a depth-first search along the policy's moves leaves them."""
    tried = np.zeros(len(order), np.int64)
    path = np.empty(len(order), np.int64)
    count = 0
    for root in range(len(order)):
        depth, path[0] = -1 if tried[root] else 0, root
        while depth >= 0:
            state = path[depth]
            branch, tried[state] = tried[state], tried[state] + 1
            if branch == agent.chance.shape[1]:
                order[count], count, depth = state, count + 1, depth - 1
            elif not tried[agent.successor[actions[state], branch, state]]:
                path[depth + 1], depth = agent.successor[actions[state], branch, state], depth + 1


@compiled_in_place
def back_up(
    agent: LoneTables, gamma: float, bonus: Floats, size: int, later: Floats, now: Floats, partial: Floats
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
    if not by_action:
        for state in states:
            now[state] += bonus[agent.event[0, state]]


@compiled
def back_up_clock(agent: LoneTables, gamma: float, bonus: Floats, values: Floats) -> None:
    """Fill the values of every step of the clock from the last row's."""
    partial = np.empty(values.shape[1])
    for t in range(len(bonus) - 2, -1, -1):
        back_up(agent, gamma, bonus[t], agent.reach[min(t, len(agent.reach) - 1)], values[t + 1], values[t], partial)


@compiled
def best_totals(agent: LoneTables, bonus: Floats, totals: Floats) -> None:
    """Fill in the most that can be earned from the start within each number of steps, with no discount."""
    size = agent.reach[-1]
    later = np.zeros(size)
    now = np.empty(size)
    partial = np.empty(size)
    for steps in range(1, len(totals)):
        back_up(agent, 1.0, bonus, size, later, now, partial)
        totals[steps] = now[0]
        later, now = now, later


@compiled
def visit(
    agent: LoneTables, gamma: float, bonus: Floats, values: Floats, actions: Ints, tie: float, most_late_steps: int
) -> tuple[Ints, Floats]:
    """Follow the best actions from the start. Return the visits, as rows of (step, state, action), and their chances.

    `actions` serve after the clock, and during it where they tie. The last step holds the discounted mean of the rest.
    """
    size = values.shape[1]
    clock = len(bonus) - 1
    mass = np.zeros(size)
    following = np.zeros(size)
    mean = np.zeros(size)
    support, reached = np.zeros(size, np.int64), np.zeros(size, np.int64)
    log: list[tuple[int, Any, Any, float]] = [(0, 0, 0, 0.0)][:0]
    mass[0] = weight = 1.0
    n_support = 1
    t = 0
    while weight:
        n_reached = 0
        staying = 0.0
        for state in support[:n_support]:
            chosen: Any = np.int64(actions[state])
            if t < clock:
                best = -np.inf
                for action in range(len(agent.reward)):
                    value = _leaving(agent, gamma, bonus[t], values[t + 1], state, action)
                    value += gamma * agent.stay[action, state] * values[t + 1, state] + tie * (action == actions[state])
                    if value > best:
                        best, chosen = value, action
                log.append((t, state, chosen, mass[state]))
            staying += mass[state] * agent.stay[chosen, state]
            for branch in range(-1, agent.chance.shape[1]):
                target = state if branch < 0 else np.int64(agent.successor[chosen, branch, state])
                moved = mass[state] * (agent.stay[chosen, state] if branch < 0 else agent.chance[chosen, branch, state])
                if moved > _LEAST_MASS:
                    if following[target] == 0:
                        reached[n_reached] = target
                        n_reached += 1
                    following[target] += moved
        final = weight < _TAIL_WEIGHT or staying > 1 - _TAIL_WEIGHT * (1 - gamma) or t >= clock + most_late_steps
        share = 0.0 if t < clock else weight if final else weight * (1 - gamma)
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
            log.append((clock, late, np.int64(actions[late]), mean[late]))
    visits, chances = np.empty((len(log), 3), np.int64), np.empty(len(log))
    for k in range(len(log)):
        visits[k, 0], visits[k, 1], visits[k, 2], chances[k] = log[k]
    return visits, chances
