"""From any multipliers of the lagged program to a proved bound, in double precision.

Rough multipliers are repaired from the outermost lag inward, so that no joint chance gains anything. What is left are
payments to single agents, who then plan alone.
"""

import math

import numpy as np

from rcsd_envs.arrays import EPSILON, Floats
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_planners.bellman.single_agent_solver import SingleAgentSolver
from rcsd_planners.certificates.lagged_program import Choices, Layout, reduced
from rcsd_planners.certificates.prices import FINE


class Prover:
    """Keeps a solver for each agent, whose events are its rows."""

    def __init__(self, model: FactoredMDP, layout: Layout) -> None:
        self._model = model
        self._layout = layout
        by_row = [agent.with_tables(events=np.arange(agent.reward.size), by_action=True) for agent in model.agents]
        self._solvers = [SingleAgentSolver(agent, model.gamma) for agent in by_row]

    def bound(self, multipliers: Floats) -> float:
        """Return what no policy of the teams can beat, whatever the multipliers are."""
        gamma, layout = self._model.gamma, self._layout
        agents, gains = reduced(self._model)
        n_lanes = multipliers.shape[1]
        payments = [np.zeros((len(choices.rows), n_lanes)) for choices in agents]  # by step; the last holds for ever
        constants = []
        for (i, j), table in gains.items():
            if (i, j) in layout.pair_flow:
                values = multipliers[layout.pair_flow[i, j], 0].reshape(len(agents[i].starting), -1)
                left = table + _pair_advantage(agents[i], agents[j], values, gamma)
                constants.append(float(values[self._model.start[i], self._model.start[j]]))
            else:
                one = self._back_up_lags(i, j, multipliers, payments[i])
                two = self._back_up_lags(j, i, multipliers, payments[j])
                left = table + one + two.T
            first_share, other = _cover(left, multipliers[layout.marginal[j, i], 0])
            payments[i] += first_share[:, None]
            payments[j] += other[:, None]
        ceilings = [self._ceiling(i, choices, payments[i]) for i, choices in enumerate(agents)]
        return math.fsum(ceilings + constants) + self._rounding(multipliers)

    def _back_up_lags(self, i: int, j: int, multipliers: Floats, payments: Floats) -> Floats:
        """With i ahead, return what the lags add to the gains of Z_0, and add to what i is paid in its first steps."""
        gamma, agents = self._model.gamma, reduced(self._model).agents
        ahead, behind = agents[i], agents[j]
        by_lag = multipliers[self._layout.partner_step[i, j]].reshape(len(ahead.rows), len(behind.starting), -1)
        gains = np.zeros((len(ahead.rows), len(behind.rows)))
        for lag in reversed(range(by_lag.shape[2] - 1)):
            at_lag = by_lag[:, :, lag]
            gains += gamma * (behind.kernel @ at_lag.T).T
            gains = ahead.kernel @ ahead.best_by_state(gains) - at_lag[:, behind.state]
            payments[:, lag] += at_lag[:, self._model.start[j]] / gamma**lag
        return gains

    def _ceiling(self, i: int, choices: Choices, payments: Floats) -> float:
        """A dominated row is made as poor as its state's poorest, so it changes nothing."""
        agent = self._model.agents[i]
        poorest = -choices.best_by_state(-(choices.reward[:, None] + payments))
        bonus = poorest.repeat(agent.n_actions, axis=0) - agent.reward.reshape(-1, 1)
        bonus[choices.rows] = payments
        return float(self._solvers[i].solve(bonus, FINE, late_visits=False).ceiling)

    def _rounding(self, multipliers: Floats) -> float:
        """Each lag adds two multipliers to the gains, and each of its sums is as long as a kernel's row."""
        agents, gains = reduced(self._model)
        n_lanes = multipliers.shape[1]
        longest = max(int(np.diff(choices.kernel.indptr).max()) for choices in agents)
        largest = max((np.abs(table).max() for table in gains.values()), default=0)
        largest += 4 * n_lanes * np.abs(multipliers).max()
        n_operations = len(gains) * (4 * n_lanes * (longest + 3) + 2 * len(agents))
        return float(n_operations * EPSILON * largest / (1 - self._model.gamma))


def _pair_advantage(one: Choices, two: Choices, values: Floats, gamma: float) -> Floats:
    """Return gamma E V(next) - V(now), whose discounted sum along any policy is minus V(start)."""
    return gamma * (two.kernel @ (one.kernel @ values).T).T - values[np.ix_(one.state, two.state)]


def _cover(gains: Floats, column_prices: Floats) -> tuple[Floats, Floats]:
    """Return a price for each row and column, which together are at least their entry."""
    row_prices = (gains - column_prices).max(axis=1)
    return row_prices, (gains - row_prices[:, None]).max(axis=0)
