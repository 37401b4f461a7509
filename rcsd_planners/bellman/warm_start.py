"""A first guess at a team's values.

On a large floor it is a sum of the members' own. Where moves are deterministic, it maximizes over one member at a time.
A sweep then costs the sum of the members' action counts, not their product. Pair rewards that read only states are
added after the maximum. Those that read actions are met by *pinning*: for each way to pair off some members on rows
that pay, the others see the pinned ones as local rewards. Value iteration checks the guess; no guarantee rests on it.
"""

import math

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled, subroutine
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.bellman.operators import state_actions
from rcsd_planners.bellman.single_agent_solver import SingleAgentSolver
from rcsd_planners.bellman.team_tables import TeamTables, reward_scale

_LEAST_WORK = 10**6  # state-action pairs
_LEAST_LONE_STATES = 200
_BACKUPS_TO_SPEND = 4
_FEWEST_SWEEPS = 16
_MOST_PINNINGS = 200
_FREE = -1


def first_guess(model: FactoredMDP, team: TeamTables, settled: float) -> Floats | None:
    """Return values by flat joint state, or None where a guess would not repay its cost."""
    deterministic = len(team.successor) == len(team.reward)
    if min(model.n_states) >= _LEAST_LONE_STATES and (model.n_agents == 1 or not deterministic):
        return _hopeful_sum(model, settled)
    if state_actions(model) < _LEAST_WORK or not deterministic:
        return None
    by_action = any(agent.by_action for agent in model.agents)
    pinnings = _pinnings(model, team) if by_action else np.full((1, model.n_agents), _FREE)
    if pinnings is None:
        return None
    work = sum(model.n_actions) * int(np.where(pinnings == _FREE, team.n_states, 1).prod(axis=1).sum())
    sweeps = _BACKUPS_TO_SPEND * state_actions(model) // work
    if sweeps < _FEWEST_SWEEPS:
        return None

    size, gamma = math.prod(model.n_states), model.gamma
    by_state = 0.0 if by_action else _state_rewards(model, team)
    values = np.zeros(size)
    backed = np.empty(size)
    scratch = np.empty((2, size))
    # Standing still for ever is worth a known amount, and the best plan usually ends that way.
    _sweep(team, pinnings, True, gamma, values, backed, scratch)
    np.maximum(np.add(backed, by_state, out=backed), -reward_scale(model), out=values)
    values /= 1 - gamma
    for _ in range(sweeps):
        _sweep(team, pinnings, False, gamma, values, backed, scratch)
        backed += by_state
        values, backed = backed, values
        if np.subtract(values, backed, out=backed).max() <= settled:
            break
    return values


def _hopeful_sum(model: FactoredMDP, settled: float) -> Floats:
    """Add up what the members earn alone, if each gets half of the best pair reward wherever it stands."""
    entries, total = model.rules.entries(), np.zeros(())
    hopes = np.zeros((2, model.n_agents, model.rules.n_events))
    np.maximum.at(hopes[0], (entries.earner, entries.earner_event), entries.value)
    np.maximum.at(hopes[1], (entries.partner, entries.partner_event), entries.value)
    for agent, bonus in zip(model.agents, hopes.mean(axis=0), strict=True):
        total = np.add.outer(total, SingleAgentSolver(agent, model.gamma).settled_values(bonus, settled))
    return total.ravel()


def _pinnings(model: FactoredMDP, team: TeamTables) -> Ints | None:
    """List each member's pinned row for every matching of paying rows; None if there are penalties, or too many."""
    paid = np.flatnonzero(team.profile)
    if len(paid) > _MOST_PINNINGS or team.pair.min() < 0:
        return None
    rows = paid[np.argwhere(np.triu(team.pair[np.ix_(team.profile[paid], team.profile[paid])]))]
    pinnings = [[_FREE] * model.n_agents]
    for (one, two), (i, j) in zip(
        rows.tolist(), (team.first_row.searchsorted(rows, "right") - 1).tolist(), strict=True
    ):
        unpinned = [pins for pins in pinnings if pins[i] == pins[j] == _FREE]
        pinnings += [[one if k == i else two if k == j else row for k, row in enumerate(pins)] for pins in unpinned]
        if len(pinnings) > _MOST_PINNINGS:
            return None
    return np.array(pinnings)


def _state_rewards(model: FactoredMDP, team: TeamTables) -> Floats:
    members = range(model.n_agents)
    profiles = np.ix_(*(team.profile[team.first_row[k] : team.first_row[k + 1] : team.n_actions[k]] for k in members))
    total = np.zeros(model.n_states)
    for k in members:
        for j in range(k):
            total += team.pair[profiles[j], profiles[k]]
    return total.ravel()


@compiled
def _sweep(
    team: TeamTables, pinnings: Ints, still: bool, gamma: float, values: Floats, backed: Floats, scratch: Floats
) -> None:
    """Fill `backed` with one Bellman backup; if `still`, over the actions that move nobody. Pinning 0 pins no one."""
    n = len(team.n_states)
    places = np.zeros(len(values) if len(pinnings) > 1 else 1, np.int64)
    reward = np.empty(len(team.reward))
    for pinning in range(len(pinnings)):
        pins = pinnings[pinning]
        size = 1
        stride = 1
        here = 0
        there = 0
        earned = 0.0
        allowed = True
        for row in range(len(reward)):
            reward[row] = team.reward[row]
        # The pinned members fix an offset before the step, `here`, and one after it, `there`.
        # `places` lists the free members' joint states, as offsets from those.
        for k in range(n - 1, -1, -1):
            if pins[k] == _FREE:
                for place in range(size, size * team.n_states[k] if pinning else 0):
                    places[place] = places[place - size] + stride
                size *= team.n_states[k]
            else:
                state = (pins[k] - team.first_row[k]) // team.n_actions[k]
                successor = team.successor[pins[k]]
                here = here + state * stride
                there = there + successor * stride
                earned = earned + reward[pins[k]]
                allowed &= not still or successor == state
                # To the others, a pair reward with this member is now a local one.
                for row in range(len(reward)):
                    reward[row] += team.pair[team.profile[pins[k]], team.profile[row]]
            stride *= team.n_states[k]
        if not allowed:
            continue
        # Variable elimination: gather the next values, maximize over each free member in turn, and scatter.
        source, target = scratch[0, :size], scratch[1, :size]
        for place in range(size):
            source[place] = gamma * values[there + places[place] if pinning else place]
        for k in range(n):
            if pins[k] == _FREE:
                _maximize_first(team, k, reward, still, source, target)
                source, target = target, source
        for place in range(size):
            if pinning:
                backed[here + places[place]] = max(backed[here + places[place]], earned + source[place])
            else:
                backed[place] = source[place]


@subroutine
def _maximize_first(team: TeamTables, k: int, reward: Floats, still: bool, source: Floats, target: Floats) -> None:
    """Maximize over the member whose state is the first axis, and make that axis the last."""
    n_states = team.n_states[k]
    rest = len(source) // n_states
    for state in range(n_states):
        for place in range(rest):
            target[np.uint64(place * n_states + state)] = -np.inf
        first = team.first_row[k] + state * team.n_actions[k]
        for row in range(first, first + team.n_actions[k]):
            if team.useful[row] and (not still or team.successor[row] == state):
                gain, begin = reward[row], team.successor[row] * rest
                for place in range(rest):
                    at = np.uint64(place * n_states + state)
                    target[at] = max(target[at], gain + source[np.uint64(begin + place)])
