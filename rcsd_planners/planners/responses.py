"""One team's best response to what its members see of the mean field.

The others' marginals make each event of a member worth something at each step. With that as a bonus, the team solves
its own MDP for the time after the horizon, and then steps backward. Where a step's action differs from that stationary
one, it is kept as an *exception*.
"""

import collections
import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.bellman.iteration import Tolerances, iterate
from rcsd_planners.bellman.operators import Operators, state_actions
from rcsd_planners.bellman.single_agent_solver import SingleAgentSolver
from rcsd_planners.bellman.team_tables import TeamTables, reward_scale
from rcsd_planners.evaluation.marginals import Marginals, OccupancyPropagator
from rcsd_planners.policies.strategies import PureStrategy, Strategy
from rcsd_planners.runtime.budget import CALL
from rcsd_planners.runtime.job_settings import Search

_PRECISION = 1e-5
_NARROW_PRECISION = 1e-3  # Keeping near the best routes already costs more digits than this.
_STEP_WORK = CALL // 7  # what a team's backup costs however small it is
_SAMPLE_WORK = 60  # A sample is found twice, by the solver and for the marginals, and enters and leaves the mean field.
_USUAL_LATE_BACKUPS = 50


class Response(NamedTuple):
    """A team's strategy, its marginals up to the horizon, and the work of finding them."""

    team: Team
    strategy: Strategy
    marginals: Marginals
    work: int


def team_work(n_state_actions: int, horizon: int) -> int:
    """Estimate the work of one response of several agents, which cannot be cut short."""
    return 4 * CALL + (horizon + _USUAL_LATE_BACKUPS) * (_STEP_WORK + n_state_actions)


class Responder:
    """Keeps a solver for each agent. A team keeps its `most_exceptions` earliest ones.

    Within `in_the_long_run`, the horizon is 0: marginals hold only what a team does once the start has worn off.
    """

    def __init__(self, model: FactoredMDP, search: Search, threads: int, most_exceptions: int = 0) -> None:
        self._model = model
        self._threads = threads
        self._most_exceptions = most_exceptions
        self.horizon = search.horizon
        self._warm_up = 0
        self._solvers = [SingleAgentSolver(agent, model.gamma) for agent in model.agents]
        for solver, n_kept, n_states in zip(self._solvers, search.n_states, model.n_states, strict=True):
            if n_kept < n_states:
                solver.narrow(n_kept)
        self.is_narrow = search.n_states != model.n_states
        self._precision = _NARROW_PRECISION if self.is_narrow else _PRECISION

    @contextlib.contextmanager
    def in_the_long_run(self) -> Iterator[None]:
        self._warm_up, self.horizon = self.horizon, 0
        try:
            yield
        finally:
            self._warm_up, self.horizon = 0, self._warm_up

    def follow(self, team: Team, strategy: Strategy) -> Response:
        return self._followed(team, strategy, None, 0)._replace(strategy=strategy)

    def respond(self, team: Team, seen: list[Floats]) -> Response:
        if len(team) > 1:
            return self._together(team, seen)
        [agent] = team
        plan = self._solvers[agent].solve(seen[0], self._precision * (1 - self._model.gamma), late_visits=False)
        strategy = PureStrategy.of(plan.actions, (self._model.n_actions[agent],), plan.exceptions)
        return self._followed(team, strategy, None, plan.work)

    def _followed(self, team: Team, strategy: Strategy, tables: TeamTables | None, work: int) -> Response:
        marginals = OccupancyPropagator(self._model, team, strategy, tables).roughly(
            self.horizon + self._warm_up, self._precision
        )
        work += _SAMPLE_WORK * len(marginals.samples) + 3 * CALL
        if isinstance(strategy, PureStrategy):
            # Exceptions in states that the team cannot be in at that time would only take up room.
            strategy = strategy.keeping(marginals.used_exceptions)
        if self._warm_up:
            marginals = marginals.held(self._model.gamma)
        return Response(team, strategy, replace(marginals, used_exceptions=np.empty(0, dtype=bool)), work)

    def _together(self, team: Team, seen: list[Floats]) -> Response:
        restricted = self._model.restrict(team)
        operators = Operators(restricted, self._threads, with_bonus=True)
        tolerances = Tolerances(restricted.gamma, reward_scale(self._model))
        by_row = [pull[agent.row_events()] for pull, agent in zip(seen, restricted.agents, strict=True)]
        bonus = np.ascontiguousarray(np.vstack(by_row).T)
        late = iterate(operators, tolerances, bonus[-1])

        unlike_late = np.flatnonzero(np.abs(bonus - bonus[-1]).max(axis=1) > _PRECISION * np.abs(bonus).max())
        n_steps = int(unlike_late.max(initial=-1)) + 1
        values = late.values.reshape(operators.shape)
        earlier = np.empty(operators.shape)
        actions = np.empty(operators.shape, dtype=np.int32)
        exceptions = collections.deque([np.empty((0, 3), dtype=np.int64)])
        count = 0
        for t in reversed(range(n_steps)):
            operators.back_up(values, tolerances.tie, earlier, actions, bonus[t])
            values, earlier = earlier, values
            states = np.flatnonzero(actions.ravel() != late.actions)
            exceptions.appendleft(np.column_stack([np.full(len(states), t), states, actions.ravel()[states]]))
            count += len(states)
            while count > self._most_exceptions and len(exceptions) > 1:
                count -= len(exceptions.pop())

        strategy = PureStrategy.of(late.actions, restricted.n_actions, np.concatenate(exceptions))
        exceptions.clear()
        work = (n_steps + late.backups) * (_STEP_WORK + state_actions(restricted)) + math.prod(restricted.n_states)
        return self._followed(team, strategy, operators.tables, work)
