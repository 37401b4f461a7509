"""One agent planning alone, against rewards that change with the step. Responses and prices both rest on it.

The agent earns its own reward, plus a `bonus[event, t]` up to a *horizon*, after which the last bonus holds for ever.
That *late* part is an ordinary MDP, which is settled first. Backward induction then goes from the horizon to the start.
The late part's residual says how far its values may be off, so the result is also a proved ceiling.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import EPSILON, Floats, Ints, rounding_of_backup
from rcsd_envs.memo import remembered
from rcsd_envs.model.agents import Agent
from rcsd_planners.bellman import single_agent_backups
from rcsd_planners.bellman.single_agent_tables import SingleAgentTables, near_best_routes, single_agent_tables
from rcsd_planners.runtime.budget import CALL

_MOST_LATE_STEPS = 2000


class Visits(NamedTuple):
    """An agent's chance of an event at a step. The horizon's step stands for all later ones."""

    step: Ints
    event: Ints
    chance: Floats


@dataclass(frozen=True)
class SingleAgentPlan:
    """A plan, and a proved `ceiling` on what any plan over the solver's states earns. Rare states may act worse.

    The best plan earns at most `slack` less. `actions` are by state, and `exceptions` are rows (step, state, action).
    """

    ceiling: float
    slack: float
    actions: Ints
    exceptions: Ints
    visits: Visits
    work: int


class _Stationary(NamedTuple):
    values: Floats
    actions: Ints


class SingleAgentSolver:
    """Keeps the values after the horizon, since they change little from one call to the next.

    `numbers` renumbers the events, for a bonus that has fewer rows than there are events. Unless it `keeps_tables`,
    it lays them out again for each solve.
    """

    def __init__(self, agent: Agent, gamma: float, numbers: Ints | None = None, *, keeps_tables: bool = True) -> None:
        self._agent = agent
        self._gamma = gamma
        self._numbers = numbers
        self._keeps_tables = keeps_tables
        self._kept_tables: SingleAgentTables | None = None
        self._late: _Stationary | None = None

    def narrow(self, n_states: int) -> None:
        """From now on, keep to about so many states near the best routes of the agent alone."""
        kept = near_best_routes(self._agent, self._gamma, values_alone(self._agent, self._gamma), n_states)
        self._kept_tables = single_agent_tables(self._agent, kept, self._numbers)

    def settled_values(self, bonus: Floats, tolerance: float) -> Floats:
        """Return values near the optimum with a constant bonus for each event, in every state."""
        if not bonus.any():
            return values_alone(self._agent, self._gamma)
        tables = self._tables()
        self._settle(tables, bonus[tables.met], len(tables.state), tolerance)
        assert self._late is not None
        return self._late.values

    def solve(self, bonus: Floats, precision: float, *, late_visits: bool = True) -> SingleAgentPlan:
        """Plan against `bonus[event, t]`, whose last step holds for ever. `precision` is relative to the rewards."""
        tables, gamma = self._tables(), self._gamma
        size = int(tables.reach[-1])
        by_step = single_agent_backups.by_step(bonus, tables.met)
        horizon = len(by_step) - 1

        lasting = self._agent.largest_reward + float(np.abs(by_step[-1]).max())
        late, work = self._settle(tables, by_step[-1], size, max(precision, _finest(gamma)) * lasting)
        values = np.empty((horizon + 1, size))
        below, above = _distances_to_optimum(tables, gamma, by_step[-1], late.values[:size])
        values[-1] = late.values[:size] + above
        single_agent_backups.back_up_horizon(tables, gamma, by_step, values)
        magnitude = (self._agent.largest_reward + max(by_step.max(), -by_step.min())) / (1 - gamma)
        longest_row = max(tables.chance.shape[1], int(np.diff(tables.wide.first).max(initial=0)))
        rounding = rounding_of_backup(longest_row, float(max(magnitude, np.abs(values[-1]).max()))) / (1 - gamma)

        late_steps = _MOST_LATE_STEPS if late_visits else 0
        visited, chances = single_agent_backups.visit(
            tables, gamma, by_step, values, late.actions, rounding, late_steps
        )
        step, state, action = visited.T
        exceptions = visited[action != late.actions[state]]
        exceptions[:, 1] = tables.state[exceptions[:, 1]]
        event = tables.met[tables.event[np.minimum(action, len(tables.event) - 1), state]]

        backed_up = int(tables.reach[np.minimum(np.arange(horizon), len(tables.reach) - 1)].sum())
        n_actions, n_branches, _ = tables.chance.shape
        work += backed_up * n_actions * n_branches + horizon * len(tables.wide.chance) + by_step.size + CALL
        assert self._late is not None
        return SingleAgentPlan(
            ceiling=values[0, 0] + rounding,
            slack=gamma**horizon * (below + above) + 2 * rounding,
            actions=self._late.actions,
            exceptions=exceptions[np.lexsort((exceptions[:, 1], exceptions[:, 0]))],
            visits=Visits(step.astype(np.int32), event.astype(np.int32), chances),
            work=work,
        )

    def _tables(self) -> SingleAgentTables:
        tables = self._kept_tables or single_agent_tables(self._agent, None, self._numbers)
        if self._keeps_tables:
            self._kept_tables = tables
        return tables

    def _settle(self, tables: SingleAgentTables, bonus: Floats, size: int, tolerance: float) -> tuple[_Stationary, int]:
        """Return the late values and actions in the tables' order, and the work."""
        before = self._late or _alone(self._agent, self._gamma)
        late = _Stationary(before.values[tables.state], before.actions[tables.state])
        work = single_agent_backups.settle(tables, self._gamma, bonus, size, tolerance, late.values, late.actions)
        self._late = _Stationary(before.values.copy(), before.actions.copy())
        self._late.values[tables.state] = late.values
        self._late.actions[tables.state] = late.actions
        return late, work


def values_alone(agent: Agent, gamma: float) -> Floats:
    """Return an agent's optimal values with no pair rewards, to rounding but with no proof."""
    return _alone(agent, gamma).values


def best_alone(agent: Agent, gamma: float) -> tuple[Floats, Ints]:
    """Return a proved ceiling on an agent's value with no pair rewards, and its best action, in every state."""
    values, actions = _alone(agent, gamma)
    backed = agent.action_values(values, gamma).max(axis=1)
    longest_row = int(np.diff(agent.kernel.indptr).max())
    rounding = rounding_of_backup(longest_row, max(agent.largest_reward / (1 - gamma), np.abs(values).max()))
    return values + (max(0.0, float((backed - values).max())) + rounding) / (1 - gamma), actions


def _distances_to_optimum(
    tables: SingleAgentTables, gamma: float, bonus: Floats, values: Floats
) -> tuple[float, float]:
    """Return how far below and above the values the optimum can be: what one backup changes, over 1 - gamma."""
    backed, scratch = np.empty((2, len(values)))
    single_agent_backups.back_up(tables, gamma, bonus, len(values), values, backed, scratch)
    residual = backed - values
    return max(0.0, -float(residual.min())) / (1 - gamma), max(0.0, float(residual.max())) / (1 - gamma)


def _finest(gamma: float) -> float:
    return 16 * EPSILON / (1 - gamma)


@remembered
def _alone(agent: Agent, gamma: float) -> _Stationary:
    """Return what is best for an agent with no pair rewards. Every solver starts from there."""
    tables = single_agent_tables(agent)
    values = np.zeros(agent.n_states)
    actions = np.zeros(agent.n_states, dtype=np.int32)
    tolerance = _finest(gamma) * agent.largest_reward
    single_agent_backups.settle(tables, gamma, np.zeros(len(tables.met)), agent.n_states, tolerance, values, actions)
    place = np.argsort(tables.state)
    return _Stationary(values[place], actions[place])
