"""Teams that re-plan in turn against the field of all the others.

Against fixed marginals a team faces an ordinary MDP whose rewards change with the step. It solves for the time after
the clock, then steps backward. Its gain is the difference of two of its own values, so the whole is not scored again.
"""

import math
from collections.abc import Sequence

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.limits import require_memory
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.bellman.iteration import Tolerances, iterate
from rcsd_planners.bellman.lone_agents import LoneSolver
from rcsd_planners.bellman.operators import Operators, state_actions
from rcsd_planners.bellman.team_tables import TeamTables, reward_scale, team_tables
from rcsd_planners.evaluation.exact import total_value
from rcsd_planners.evaluation.fields import Field, on_clock
from rcsd_planners.evaluation.traces import Trace, follow
from rcsd_planners.policies.policy import Policy
from rcsd_planners.policies.strategies import PureStrategy, Strategy
from rcsd_planners.progress import track

_LATE_WEIGHTS = (1e-2, 1e-3)  # of the steps after the clock: in any model, and where steps are cheap
_CHEAP_CLOCK, _LONGEST_CLOCK = 3e7, 2e8  # kernel entries times steps: of all agents, and of one
_CALL_WORK, _STEP_WORK = 400_000, 15_000  # what a response and a team's step cost however small, in multiply-adds
_LEAST_GAIN, _LEAST_ROUND_GAIN = 1e-7, 2e-4
_DRIFT = 1e-5


def least_gain(value: float) -> float:
    """Return the smallest rise in a value that is worth a change of plan."""
    return _LEAST_GAIN * abs(value) + 1e-12


class Responses:
    """Runs rounds of responses on one model, and keeps the tables that they need."""

    def __init__(self, model: FactoredMDP) -> None:
        self._model = model
        entries = [agent.kernel.nnz for agent in model.agents]
        needed, better = (math.ceil(math.log(weight, model.gamma)) for weight in _LATE_WEIGHTS)
        self.clock = int(
            min(max(needed, min(better, _CHEAP_CLOCK // sum(entries))), _LONGEST_CLOCK // max(entries), 5000)
        )
        self._solvers = [LoneSolver(agent, model.gamma) for agent in model.agents]

    def work(self, teams: Sequence[Team]) -> int:
        """Count the multiply-adds of one round, roughly."""
        return sum(
            _CALL_WORK + self._solvers[team[0]].work(self.clock)
            if len(team) == 1
            else _CALL_WORK + (self.clock + 50) * (_STEP_WORK + state_actions(self._model.restrict(team)))
            for team in teams
        )

    def improve(self, start: Policy | None, teams: Sequence[Team], rounds: int) -> tuple[Policy, float]:
        """Let these teams respond in this order until they settle. Return the plan, and its value to a few digits.

        With no start, the teams enter one by one, each against those before it.
        """
        model, field = self._model, Field(self._model, self.clock)
        strategies: dict[Team, Strategy] = dict(zip(start.teams, start.strategies, strict=True)) if start else {}
        traces = {part: self._follow(part, strategy) for part, strategy in strategies.items()}
        for trace in traces.values():
            field.put(trace)
        for done in range(rounds):
            gains = [
                self._respond(team, field, strategies, traces) for team in track(teams, f"responding, round {done + 1}")
            ]
            if sum(gains) <= _LEAST_ROUND_GAIN * sum(abs(trace.value) for trace in traces.values()):
                break
        parts = tuple(sorted(strategies))
        policy = Policy(parts, model.n_states, model.n_actions, tuple(strategies[part] for part in parts))
        return policy, total_value(model, list(traces.values()))

    def _respond(self, team: Team, field: Field, strategies: dict[Team, Strategy], traces: dict[Team, Trace]) -> float:
        """Replace the team's parts if a new plan for it gains, and return the gain."""
        old = {part: trace for part, trace in traces.items() if part[0] in team}
        for trace in old.values():
            field.take(trace)
        seen = [field.seen_by(member) for member in team]

        def worth(own: list[Trace]) -> float:
            pulls = (field.worth(trace, member, pull) for trace in own for member, pull in zip(team, seen, strict=True))
            return (own[0].value if len(own) == 1 else total_value(self._model, own)) + sum(pulls)

        strategy, tables = self._alone(team[0], seen[0]) if len(team) == 1 else self._together(team, seen)
        trace = self._follow(team, strategy, tables)
        reached = worth([trace])
        gain = reached - worth(list(old.values())) if old else math.inf
        if gain > least_gain(reached):
            for part in old:
                del strategies[part], traces[part]
            # Exceptions in states that the team cannot be in at that time would only take up room.
            strategies[team], traces[team], old = strategy.keeping(trace.used_exceptions), trace, {team: trace}
        for trace in old.values():
            field.put(trace)
        return max(gain, 0.0)

    def _follow(self, team: Team, strategy: Strategy, tables: TeamTables | None = None) -> Trace:
        gamma = self._model.gamma
        return on_clock(follow(self._model, team, strategy, tables, drift=_DRIFT / (1 - gamma)), self.clock, gamma)

    def _alone(self, agent: int, seen: Floats) -> tuple[PureStrategy, TeamTables]:
        plan = self._solvers[agent].solve(seen, _DRIFT * (1 - self._model.gamma))
        strategy = PureStrategy.of(plan.actions, (self._model.n_actions[agent],), plan.exceptions)
        return strategy, team_tables(self._model.restrict((agent,)))

    def _together(self, team: Team, seen: list[Floats]) -> tuple[PureStrategy, TeamTables]:
        own = self._model.restrict(team)
        size = math.prod(own.n_states)
        require_memory(f"a response over {self.clock} steps", 24 * self.clock * size, "use a smaller capacity")
        operators, tolerances = Operators(own, with_bonus=True), Tolerances(own.gamma, reward_scale(self._model))
        bonus = np.hstack([pull[:, agent.row_events()] for pull, agent in zip(seen, own.agents, strict=True)])
        bonus = np.ascontiguousarray(bonus)
        tail = iterate(operators, tolerances, bonus[-1])
        values, earlier = tail.values.reshape(operators.shape), np.empty(operators.shape)
        actions = np.empty(operators.shape, dtype=np.int32)
        exceptions: list[Ints] = [np.empty((0, 3), dtype=np.int64)]
        unlike_tail = np.flatnonzero(np.abs(bonus - bonus[-1]).max(axis=1) > _DRIFT * np.abs(bonus).max())
        for t in range(unlike_tail.max(initial=-1), -1, -1):
            operators.back_up(values, tolerances.tie, earlier, actions, bonus[t])
            values, earlier = earlier, values
            states = np.flatnonzero(actions.ravel() != tail.actions)
            exceptions.append(np.column_stack([np.full(len(states), t), states, actions.ravel()[states]]))
        return PureStrategy.of(tail.actions, own.n_actions, np.concatenate(exceptions[::-1])), operators.tables
