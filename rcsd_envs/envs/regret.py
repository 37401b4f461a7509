"""Each step's exact regret, V(x) - Q(x, a), against the centralized optimum. Import this late: it loads Numba.

For any policy at all, the discounted sum of these over T steps has the mean V(start) - J, where J is the value of
acting so for T steps and optimally afterwards.
"""

import math

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled_in_place
from rcsd_envs.envs.dynamics import StepTables, step_tables
from rcsd_envs.errors import TooLargeError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.registry import Registry

# The solver lives in a package above this one, which offers it as an entry point.
_ORACLES = Registry("oracle", {})
_MOST_TABULATED = 4_000_000  # partial expectations


class RegretMeter:
    """Holds V. For a batch, the expectation over the first agents' moves is worked out once, for all their rows."""

    def __init__(self, model: FactoredMDP, *, is_batch: bool) -> None:
        try:
            self._values: Floats = _ORACLES.get("optimum")(model)
        except TooLargeError as error:
            raise TooLargeError(
                f"record_regret needs the centralized optimum, and {str(error).partition(';')[0]}; use fewer agents or "
                "a smaller floor, or leave it off and read the certified gap of rcsd_planners.evaluate"
            ) from None
        self._model = model
        self._strides = np.array([math.prod(model.n_states[i + 1 :]) for i in range(model.n_agents)])
        self._n_tabulated = 0
        table = self._values.reshape(1, -1)
        for agent in model.agents[:-1] if is_batch else ():
            if agent.kernel.nnz == agent.reward.size or table.size * agent.n_actions > _MOST_TABULATED:
                break
            by_state = table.reshape(len(table), agent.n_states, -1).transpose(1, 0, 2)
            by_row = (agent.kernel @ by_state.reshape(agent.n_states, -1)).reshape(agent.reward.size, len(table), -1)
            table = by_row.transpose(1, 0, 2).reshape(len(table) * agent.reward.size, -1)
            self._n_tabulated += 1
        self._expected = np.array(table, order="C")

    @property
    def span(self) -> float:
        """The most by which V differs between two states."""
        return float(np.ptp(self._values))

    def values(self, states: Ints) -> Floats:
        """Return V in some joint states, (copies, agents)."""
        return self._values.take(states @ self._strides)

    def regrets(self, states: Ints, actions: Ints, rewards: Floats) -> Floats:
        """Return the regret of each copy's step, given its reward in the uncut model."""
        expected = np.empty(len(states))
        scratch = np.empty((3, self._model.n_agents), dtype=np.int64)
        tables, sizes = step_tables(self._model), np.array(self._model.n_states)
        _expect(tables, sizes, self._n_tabulated, self._expected, states, actions, scratch, expected)
        return np.maximum(self.values(states) - rewards - self._model.gamma * expected, 0)  # Only rounding is cut.


@compiled_in_place
def _expect(
    tables: StepTables,
    n_states: Ints,
    n_tabulated: int,
    partial: Floats,
    states: Ints,
    actions: Ints,
    scratch: Ints,
    expected: Floats,
) -> None:
    """Count through the other agents' next states, like an odometer."""
    first, stop, entry = scratch[0], scratch[1], scratch[2]
    n_agents, last = len(n_states), len(n_states) - 1
    for copy in range(len(states)):
        prefix = 0
        for i in range(n_agents):
            row = states[copy, i] * tables.n_actions[i] + actions[copy, i]
            if i < n_tabulated:
                prefix = prefix * n_states[i] * tables.n_actions[i] + row
            else:
                first[i] = entry[i] = tables.row_start[tables.first_row[i] + row]
                stop[i] = tables.row_start[tables.first_row[i] + row + 1]
        total = 0.0
        turning = n_agents
        while turning >= n_tabulated:
            chance, place = 1.0, 0
            for i in range(n_tabulated, last):
                chance *= tables.chance[entry[i]]
                place = place * n_states[i] + tables.successor[entry[i]]
            for own in range(first[last], stop[last]):
                total += chance * tables.chance[own] * partial[prefix, place * n_states[last] + tables.successor[own]]
            turning = last - 1
            while turning >= n_tabulated:
                entry[turning] += 1
                if entry[turning] < stop[turning]:
                    break
                entry[turning] = first[turning]
                turning -= 1
        expected[copy] = total
