"""One agent planning alone, against rewards that change with the step. Responses and prices both rest on it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from rcsd_envs.arrays import EPSILON, Floats, Ints
from rcsd_envs.limits import require_memory
from rcsd_envs.memo import remembered
from rcsd_envs.model.parts import Agent
from rcsd_planners.bellman import lone_kernels
from rcsd_planners.bellman.lone_kernels import LoneTables


@dataclass(frozen=True)
class LonePlan:
    """A plan, and a proved `ceiling` on what any plan earns. Its rare states may act worse than they could.

    `actions` are by state, and `exceptions` are rows (step, state, action). `visits` are rows (step, event).
    """

    ceiling: float
    actions: Ints
    exceptions: Ints
    visits: Ints
    chances: Floats


class LoneSolver:
    """Keeps the values after the clock, since they change little from one call to the next.

    `numbers` renumbers the events, for a bonus that has fewer columns than there are events.
    """

    def __init__(self, agent: Agent, gamma: float, numbers: Ints | None = None) -> None:
        self._gamma, self._largest_reward = gamma, agent.largest_reward
        tables = _lone_tables(agent)
        self._tables = tables if numbers is None else tables._replace(event=numbers[tables.event].astype(np.uint32))
        self._values, self._actions = np.zeros(agent.n_states), np.zeros(agent.n_states, dtype=np.int32)

    def work(self, clock: int) -> int:
        """Count the multiply-adds of one `solve`, roughly."""
        reach, (actions, branches, _) = self._tables.reach, self._tables.chance.shape
        states = reach[np.minimum(np.arange(clock), len(reach) - 1)].sum() + 20 * reach[-1]
        return int(states) * actions * branches

    def settled_values(self, bonus: Floats, tolerance: float) -> Floats:
        """Return values near the optimum with a constant bonus for each event, in every state."""
        self._settle(bonus, len(self._values), tolerance)
        return self._in_model_order(self._values)

    def solve(self, bonus: Floats, precision: float) -> LonePlan:
        """Plan against `bonus[t, event]`, whose last row holds for ever. `precision` is relative to the rewards."""
        tables, gamma, size = self._tables, self._gamma, int(self._tables.reach[-1])
        lasting = self._largest_reward + float(np.abs(bonus[-1]).max())
        self._settle(bonus[-1], size, max(precision, 16 * EPSILON / (1 - gamma)) * lasting)
        values = np.empty((len(bonus), size))
        # If one backup raises no value by more than h, the optimum is at most h / (1 - gamma) above the values.
        lone_kernels.back_up(tables, gamma, bonus[-1], size, self._values, values[-1], np.empty(size))
        values[-1] = self._values[:size] + max(0.0, float((values[-1] - self._values[:size]).max())) / (1 - gamma)
        lone_kernels.back_up_clock(tables, gamma, bonus, values)
        magnitude = (self._largest_reward + max(bonus.max(), -bonus.min())) / (1 - gamma)
        rounding = 2 * (tables.chance.shape[1] + 6) * EPSILON * float(magnitude) / (1 - gamma)

        visits, chances = lone_kernels.visit(tables, gamma, bonus, values, self._actions, rounding)
        odd = visits[visits[:, 2] != self._actions[visits[:, 1]], :3]
        odd[:, 1] = tables.state[odd[:, 1]]
        exceptions = odd[np.lexsort((odd[:, 1], odd[:, 0]))]
        return LonePlan(
            values[0, 0] + rounding, self._in_model_order(self._actions), exceptions, visits[:, ::3], chances
        )

    def _settle(self, bonus: Floats, size: int, tolerance: float) -> None:
        lone_kernels.settle(self._tables, self._gamma, bonus, size, tolerance, self._values, self._actions)

    def _in_model_order(self, table: np.ndarray) -> np.ndarray:
        ordered = np.empty_like(table)
        ordered[self._tables.state] = table
        return ordered


@remembered
def _lone_tables(agent: Agent) -> LoneTables:
    n_states, n_actions, moves = agent.n_states, agent.n_actions, agent.kernel.tocoo()
    origin, action = np.divmod(moves.row, n_actions)
    graph = sparse.csr_array((moves.data, (origin.astype(np.int32), moves.col.astype(np.int32))), shape=(n_states,) * 2)
    distance = csgraph.dijkstra(graph, indices=agent.start, unweighted=True)
    state = np.argsort(distance, kind="stable")
    number = np.argsort(state)

    leaves = moves.col != origin
    rows = moves.row[leaves]
    branch = np.arange(len(rows)) - rows.searchsorted(rows)
    shape = n_actions, int(branch.max(initial=0)) + 1, n_states
    require_memory("the tables of one agent", 12 * int(np.prod(shape)), "use fewer states or sparser kernels")
    stay, chance = np.zeros((n_actions, n_states)), np.zeros(shape)
    successor = np.broadcast_to(np.arange(n_states, dtype=np.uint32), shape).copy()
    stay[action[~leaves], number[origin[~leaves]]] = moves.data[~leaves]
    place = action[leaves], branch, number[origin[leaves]]
    chance[place], successor[place] = moves.data[leaves], number[moves.col[leaves]]
    reach = np.bincount(distance[np.isfinite(distance)].astype(np.int64)).cumsum()
    event = np.ascontiguousarray(agent.events.reshape(n_states, -1)[state].T, dtype=np.uint32)
    return LoneTables(state, reach, np.array(agent.reward[state].T, order="C"), stay, successor, chance, event)
