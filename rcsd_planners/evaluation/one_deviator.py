"""A team's MDP in which one member chooses, and the others follow their strategies.

A *row* here is a joint state and an action of the deviator. A *choice* is a row with one action for each of the others.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.arrays import Floats, Ints, concatenated_ranges, flat_index, offsets, rounding_of_backup
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.bellman.team_tables import team_tables
from rcsd_planners.policies.strategies import PureStrategy, Strategy

_ANDERSON_MEMORY = 12


class _Choices(NamedTuple):
    """Sorted by `row`. `taken` has, for each member, its state and action as s * A + a."""

    row: Ints
    chance: Floats
    taken: Sequence[Ints]


def best_deviation(
    team: FactoredMDP, deviator: int, strategies: Mapping[Team, Strategy], seen: Sequence[Floats], tolerance: float
) -> tuple[float, float]:
    """Return the best value from the start, and its error. Member m earns `seen[m][event, step]` from outside."""
    everywhere = np.arange(math.prod(team.n_states))
    usual = _Backup(team, deviator, strategies, everywhere, step=None)
    values, error = _fixed_point(usual, [pull[:, -1] for pull in seen], team.gamma, tolerance)

    timed = [strategy.exceptions for strategy in strategies.values() if isinstance(strategy, PureStrategy)]
    changes = [np.flatnonzero((pull != pull[:, -1:]).any(axis=0)) for pull in seen] + [rows[:, 0] for rows in timed]
    for step in range(max(int(steps.max(initial=-1)) for steps in changes), -1, -1):
        bonus = [pull[:, min(step, pull.shape[1] - 1)] for pull in seen]
        earlier = usual(values, bonus)
        if len(states := _exceptional_states(team, strategies, step)):
            earlier[states] = _Backup(team, deviator, strategies, states, step)(values, bonus)
        values = earlier
    return float(values[flat_index(team.start, team.n_states)]), error


def count_choices(team: FactoredMDP, deviator: int, strategies: Mapping[Team, Strategy]) -> int:
    """Return a bound on the choices in one backup."""
    drawing = {
        member for part, strategy in strategies.items() if not isinstance(strategy, PureStrategy) for member in part
    }
    return math.prod(team.n_states) * math.prod(team.n_actions[member] for member in drawing | {deviator})


def averaged_first(team: FactoredMDP, n_choices: int) -> tuple[int, float]:
    """Return over how many members' moves to average all values at once, and the numbers in one backup then.

    That costs a table of those members' states and actions. The others' moves are listed for each choice.
    """
    agents = team.agents
    costs = [
        math.prod([agent.reward.size for agent in agents[:count]] + [agent.n_states for agent in agents[count:]])
        + n_choices * math.prod(agent.kernel.nnz / agent.reward.size for agent in agents[count:])
        for count in range(len(agents) + 1)
    ]
    return int(np.argmin(costs)), min(costs)


class _Backup:
    """The Bellman operator in some joint states, under what the others do at a step, or else usually."""

    def __init__(
        self, team: FactoredMDP, deviator: int, strategies: Mapping[Team, Strategy], states: Ints, step: int | None
    ) -> None:
        self._team = team
        self.n_states = len(states)
        self._shape = len(states), team.n_actions[deviator]
        choices = _choices(team, deviator, strategies, states, step)
        self._rewards = np.bincount(choices.row, choices.chance * _team_rewards(team, choices.taken))
        self._events = [
            self._by_row(choices.row, choices.chance, agent.row_events()[taken], team.rules.n_events)
            for agent, taken in zip(team.agents, choices.taken, strict=True)
        ]
        for events in self._events:
            events.sum_duplicates()
        self._n_averaged, _ = averaged_first(team, len(choices.row))
        self._moves = self._moves_of(choices)
        summed = [self._moves, *self._events, *(agent.kernel for agent in team.agents[: self._n_averaged])]
        self._n_terms = sum(int(np.diff(matrix.indptr).max()) for matrix in summed)

    def __call__(self, values: Floats, bonus: Sequence[Floats]) -> Floats:
        table = values
        for agent in self._team.agents[: self._n_averaged]:  # An axis of next states becomes a last axis of actions.
            table = (agent.kernel @ table.reshape(agent.n_states, -1)).T
        outside = sum(events @ pull for events, pull in zip(self._events, bonus, strict=True))
        worth = self._rewards + outside + self._team.gamma * (self._moves @ table.ravel())
        return worth.reshape(self._shape).max(axis=1)

    def rounding(self, values: Floats, bonus: Sequence[Floats]) -> float:
        """Bound the rounding of one call."""
        return rounding_of_backup(self._n_terms, sum(np.abs(part).max() for part in (values, self._rewards, *bonus)))

    def _moves_of(self, choices: _Choices) -> csr_array:
        """Return each row's chance of each entry of that table: the listed members' next states, then the others'."""
        agents, count = self._team.agents, self._n_averaged
        choice, chance = np.arange(len(choices.row)), choices.chance
        column, width = np.zeros(len(choice), dtype=np.int64), 1
        for agent, taken in zip(agents[count:], choices.taken[count:], strict=True):
            origin, successor, likelihood = _entries(agent.kernel, taken[choice])
            choice, chance = choice[origin], chance[origin] * likelihood
            column, width = column[origin] * agent.n_states + successor, width * agent.n_states
        for agent, taken in zip(agents[:count], choices.taken[:count], strict=True):
            column, width = column * agent.reward.size + taken[choice], width * agent.reward.size
        return self._by_row(choices.row[choice], chance, column, width)

    def _by_row(self, rows: Ints, chances: Floats, columns: Ints, width: int) -> csr_array:
        n_rows = math.prod(self._shape)
        return csr_array((chances.copy(), columns, offsets(np.bincount(rows, minlength=n_rows))), (n_rows, width))


def _choices(
    team: FactoredMDP, deviator: int, strategies: Mapping[Team, Strategy], states: Ints, step: int | None
) -> _Choices:
    local = np.unravel_index(states, team.n_states)
    n_own = team.n_actions[deviator]
    row, chance = np.arange(len(states) * n_own), np.ones(len(states) * n_own)
    actions = {deviator: row % n_own}
    for part, strategy in strategies.items():
        if others := [member for member in part if member != deviator]:
            in_part = np.ravel_multi_index([local[member] for member in part], [team.n_states[i] for i in part])
            drawn = _others_chances(team, part, strategy, others, np.asarray(in_part), step)
            origin, joint, likelihood = _entries(drawn, row // n_own)
            row, chance = row[origin], chance[origin] * likelihood
            actions = {member: taken[origin] for member, taken in actions.items()}
            actions |= zip(others, np.unravel_index(joint, [team.n_actions[i] for i in others]), strict=True)
    taken = [(local[i][row // n_own] * count + actions[i]).astype(np.int32) for i, count in enumerate(team.n_actions)]
    return _Choices(row, chance, taken)


def _others_chances(
    team: FactoredMDP, part: Team, strategy: Strategy, others: list[int], states: Ints, step: int | None
) -> csr_array:
    """Return the chance of each joint action of the others in a part. The deviator does not see a shared draw."""
    n_actions = tuple(team.n_actions[member] for member in part)
    chances = strategy.sparse_chances(states, step, n_actions).tocoo()
    by_member = dict(zip(part, np.unravel_index(chances.col, n_actions), strict=True))
    sizes = [team.n_actions[member] for member in others]
    joint = np.ravel_multi_index([by_member[member] for member in others], sizes)
    return csr_array((chances.data, (chances.row, joint)), shape=(len(states), math.prod(sizes)))


def _entries(matrix: csr_array, rows: Ints) -> tuple[Ints, Ints, Floats]:
    """Return the entries of some rows, in order: the row's place among those, the column and the value."""
    low, high = matrix.indptr[rows], matrix.indptr[rows + 1]
    at = concatenated_ranges(low, high)
    return np.arange(len(rows)).repeat(high - low), matrix.indices[at], matrix.data[at]


def _team_rewards(team: FactoredMDP, taken: Sequence[Ints]) -> Floats:
    tables = team_tables(team)
    rewards, profiles = np.zeros(len(taken[0])), list[Ints]()
    for first, member_rows in zip(tables.first_row, taken, strict=False):
        profile = tables.profile[first + member_rows].astype(np.int32)
        rewards += tables.reward[first + member_rows] + sum(tables.pair[profile, other] for other in profiles)
        profiles.append(profile)
    return rewards


def _exceptional_states(team: FactoredMDP, strategies: Mapping[Team, Strategy], step: int) -> Ints:
    """Return the joint states in which some part departs from its usual action at this step."""
    departs = np.zeros(team.n_states, dtype=bool)
    for part, strategy in strategies.items():
        if isinstance(strategy, PureStrategy) and len(rows := strategy.exceptions_at(step)):
            in_part = np.zeros([count if i in part else 1 for i, count in enumerate(team.n_states)], dtype=bool)
            in_part.flat[rows[:, 1]] = True
            departs |= in_part
    return np.flatnonzero(departs)


def _fixed_point(backup: _Backup, bonus: Sequence[Floats], gamma: float, tolerance: float) -> tuple[Floats, float]:
    """Value iteration, with Anderson mixing for as long as that keeps up with the discount.

    Each backup is shifted by the constant that cancels its mean residual (MacQueen, 1966), so the values' common offset
    cannot drift. However they were reached, they are within the largest residual / (1 - gamma) of the optimum.
    """
    values: Floats = np.zeros(backup.n_states)
    backups: list[Floats] = []
    residuals: list[Floats] = []
    promised = math.inf
    while True:
        residual = backup(values, bonus) - values
        largest, rounding = float(np.abs(residual).max()), backup.rounding(values, bonus)
        if largest <= max(tolerance * (1 - gamma), rounding):
            return values, (largest + rounding) / (1 - gamma)

        shifted = values + residual + gamma / (1 - gamma) * residual.mean()
        promised = gamma * promised if backups else 10 * np.ptp(residual)
        if np.ptp(residual) >= promised:
            promised, values = 0, shifted
            continue
        backups = [*backups[-_ANDERSON_MEMORY:], shifted]
        residuals = [*residuals[-_ANDERSON_MEMORY:], residual - residual.mean()]
        weights = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1])[0]
        values = shifted - weights @ np.diff(backups, axis=0)
