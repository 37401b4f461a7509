"""One team's best response to what its members see of the field."""

import collections
import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.limits import spare_memory
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners import allowances
from rcsd_planners.bellman.iteration import Tolerances, iterate
from rcsd_planners.bellman.lone_agents import LoneSolver, solver_bytes, solving_bytes
from rcsd_planners.bellman.operators import Operators, memory_needed, state_actions
from rcsd_planners.bellman.team_tables import TeamTables, reward_scale
from rcsd_planners.budget import CALL
from rcsd_planners.evaluation.traces import Follower, Trace, following_bytes
from rcsd_planners.policies.strategies import PureStrategy, Strategy

_PRECISION = 1e-5
_NARROW_PRECISION = 1e-3  # Keeping near the best routes already costs more digits than this.
_STEP_WORK = CALL // 7  # what a team's backup costs however small it is
_SAMPLE_WORK = 60  # A sample is found twice, by the solver and for the trace, and moved in and out of the field.
_USUAL_LATE_BACKUPS = 50
_COPIES_OF_EXCEPTIONS = 5  # while they are gathered and followed, with room to spare


class Response(NamedTuple):
    """A team's strategy, its trace on the clock, and the work of finding them."""

    team: Team
    strategy: Strategy
    trace: Trace
    work: int

    @property
    def n_bytes(self) -> int:
        exceptions = self.strategy.exceptions.nbytes if isinstance(self.strategy, PureStrategy) else 0
        return self.trace.samples.nbytes + self.trace.series.nbytes + 2 * exceptions


class Responder:
    """Keeps a solver for each agent. `cramped` says whether the memory limit has shortened a team's clock.

    Within `in_the_long_run`, there is no clock: a trace is only what its team does once a clock would have run out.
    """

    def __init__(self, model: FactoredMDP, clock: int, effort: float) -> None:
        self._model = model
        self.clock = clock
        self._warm_up = 0
        self.cramped = False
        self._solvers = [LoneSolver(agent, model.gamma) for agent in model.agents]
        self.held_bytes = sum(map(solver_bytes, model.agents))
        self._n_states = list(model.n_states)
        # Only a reward could draw an agent far from where it would go alone.
        if not model.rules.paying_pairs(model.n_agents).any():
            for i, agent in enumerate(model.agents):
                affordable = int(effort * allowances.WIDE_RESPONSE / (max(1, clock) * agent.n_actions))
                if affordable < agent.n_states:
                    self._n_states[i] = self._solvers[i].narrow(max(1, affordable))
        self.is_narrow = tuple(self._n_states) != model.n_states
        self._precision = _NARROW_PRECISION if self.is_narrow else _PRECISION

    @contextlib.contextmanager
    def in_the_long_run(self) -> Iterator[None]:
        self._warm_up, self.clock = self.clock, 0
        try:
            yield
        finally:
            self._warm_up, self.clock = 0, self._warm_up

    def team_work(self, team: Team) -> int:
        """Estimate the work of one response of several agents, which cannot be cut short."""
        backup = _STEP_WORK + state_actions(self._model.restrict(team))
        return 4 * CALL + (self.clock + _USUAL_LATE_BACKUPS) * backup

    def working_bytes(self, teams: Sequence[Team]) -> int:
        """Estimate the most that one of these teams takes while it responds."""
        model = self._model

        def needed(team: Team) -> int:
            if len(team) > 1:
                return memory_needed(model.restrict(team)) + following_bytes(model, team)
            return solving_bytes(model.agents[team[0]], self.clock, self._n_states[team[0]]) + following_bytes(
                model, team
            )

        return max(map(needed, teams))

    def follow(self, team: Team, strategy: Strategy) -> Response:
        return self._traced(team, strategy, None, 0)._replace(strategy=strategy)

    def respond(self, team: Team, seen: list[Floats]) -> Response:
        if len(team) > 1:
            return self._together(team, seen)
        [agent] = team
        plan = self._solvers[agent].solve(seen[0], self._precision * (1 - self._model.gamma), late_visits=False)
        strategy = PureStrategy.of(plan.actions, (self._model.n_actions[agent],), plan.exceptions)
        return self._traced(team, strategy, None, plan.work)

    def _traced(self, team: Team, strategy: Strategy, tables: TeamTables | None, work: int) -> Response:
        trace = Follower(self._model, team, strategy, tables).roughly(self.clock + self._warm_up, self._precision)
        work += _SAMPLE_WORK * len(trace.samples) + 3 * CALL
        if isinstance(strategy, PureStrategy):
            # Exceptions in states that the team cannot be in at that time would only take up room.
            strategy = strategy.keeping(trace.used_exceptions)
        if self._warm_up:
            trace = trace.held(self._model.gamma)
        return Response(team, strategy, replace(trace, used_exceptions=np.empty(0, dtype=bool)), work)

    def _together(self, team: Team, seen: list[Floats]) -> Response:
        own = self._model.restrict(team)
        operators = Operators(own, with_bonus=True)
        tolerances = Tolerances(own.gamma, reward_scale(self._model))
        by_row = [pull[agent.row_events()] for pull, agent in zip(seen, own.agents, strict=True)]
        bonus = np.ascontiguousarray(np.vstack(by_row).T)
        late = iterate(operators, tolerances, bonus[-1])

        unlike_late = np.flatnonzero(np.abs(bonus - bonus[-1]).max(axis=1) > _PRECISION * np.abs(bonus).max())
        n_steps = int(unlike_late.max(initial=-1)) + 1
        values = late.values.reshape(operators.shape)
        earlier = np.empty(operators.shape)
        actions = np.empty(operators.shape, dtype=np.int32)
        exceptions = _Exceptions((spare_memory() - self.working_bytes([team])) // _COPIES_OF_EXCEPTIONS)
        for t in reversed(range(n_steps)):
            operators.back_up(values, tolerances.tie, earlier, actions, bonus[t])
            values, earlier = earlier, values
            states = np.flatnonzero(actions.ravel() != late.actions)
            exceptions.prepend(np.column_stack([np.full(len(states), t), states, actions.ravel()[states]]))
        self.cramped |= exceptions.dropped_any

        strategy = PureStrategy.of(late.actions, own.n_actions, exceptions.joined())
        work = (n_steps + late.backups) * (_STEP_WORK + state_actions(own)) + math.prod(own.n_states)
        return self._traced(team, strategy, operators.tables, work)


class _Exceptions:
    """Gathered from the last step back. Where they outgrow their room, the latest go, which shortens the clock."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._by_step: collections.deque[Ints] = collections.deque()
        self.dropped_any = False

    def prepend(self, rows: Ints) -> None:
        self._by_step.appendleft(rows)
        self._room -= rows.nbytes
        while self._room < 0 and self._by_step:
            self._room += self._by_step.pop().nbytes
            self.dropped_any = True

    def joined(self) -> Ints:
        rows = np.concatenate([np.empty((0, 3), dtype=np.int64), *self._by_step])
        self._by_step.clear()
        return rows
