"""Teams that re-plan in turn against the field of all the others.

Against fixed marginals a team faces an ordinary MDP whose rewards change with the step. It solves for the time after
the clock, then steps backward. Its gain is the difference of two of its own values, so the whole is not scored again.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from rcsd_envs.limits import spare_memory
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, lone_teams
from rcsd_planners import allowances
from rcsd_planners.budget import Budget
from rcsd_planners.evaluation.exact import total_value
from rcsd_planners.evaluation.fields import Field, coupling_of
from rcsd_planners.planners.responses import Responder, Response
from rcsd_planners.policies.policy import Policy
from rcsd_planners.progress import track
from rcsd_planners.threads import in_parallel, n_threads

_LATE_WEIGHT = 1e-2  # of the steps after the clock,
_SMALL_LATE_WEIGHT = 1e-3  # or this where steps are cheap
_LONGEST_CLOCK = 5000
_MOST_ROUNDS = 20
_LEAST_GAIN = 1e-7
_LEAST_ROUND_GAIN = 2e-4
_BATCH_SHARE = 0.04  # of a large fleet, which responds at once
_LARGEST_BATCH = 16
_ROOM_TO_GROW = 0.7  # of the memory for plans, which a start may fill


def least_gain(value: float) -> float:
    """Return the smallest rise in a value that is worth a change of plan."""
    return _LEAST_GAIN * abs(value) + 1e-12


class Rounds:
    """Runs rounds of responses on one model. `cramped` says whether the memory limit has cut any short."""

    def __init__(self, model: FactoredMDP, effort: float) -> None:
        self._model = model
        self.responder = Responder(model, _clock(model, effort), effort)
        self._shortened = False

    @property
    def cramped(self) -> bool:
        return self._shortened or self.responder.cramped

    @property
    def allowance(self) -> float:
        """What one start's rounds of lone agents may spend."""
        for_each = allowances.ROUNDS_PER_AGENT * self._model.n_agents
        return for_each if self.responder.is_narrow else max(allowances.ROUNDS, for_each)

    def improve(self, start: Policy | None, teams: Sequence[Team], budget: Budget) -> tuple[Policy, float]:
        """Let these teams respond in this order until they settle. Return the plan, and its value to a few digits.

        With no start, the teams enter one by one, each against those before it.
        """
        board = self._set_up(start, teams)
        batch_size = self._batch_size(teams)
        for done in range(_MOST_ROUNDS):
            before = budget.spent
            # The members of a batch are blind to each other, so they are others in each round.
            order = np.random.default_rng(done).permutation(len(teams)) if batch_size > 1 else range(len(teams))
            batches = [
                [teams[k] for k in order[first : first + batch_size]] for first in range(0, len(teams), batch_size)
            ]
            gain = sum(self._respond(board, own, budget) for own in track(batches, f"responding, round {done + 1}"))
            settled = gain <= _LEAST_ROUND_GAIN * sum(abs(own.trace.value) for own in board.plans.values())
            if settled or not budget.affords((budget.spent - before) / 2):
                break
        parts = tuple(sorted(board.plans))
        strategies = tuple(board.plans[part].strategy for part in parts)
        value = total_value(self._model, [own.trace for own in board.plans.values()])
        return Policy(parts, self._model.n_states, self._model.n_actions, strategies), value

    def against_traffic(self, budget: Budget) -> Policy:
        """Return stationary plans that answer the others' long-run flow. In a crowd, aisles come to run one way."""
        with self.responder.in_the_long_run():
            return self.improve(None, lone_teams(self._model.n_agents), budget)[0]

    def _set_up(self, start: Policy | None, teams: Sequence[Team]) -> "_Board":
        """Put a start on the board, on the longest clock that the memory allows."""
        model, responder = self._model, self.responder
        parts = list(zip(start.teams, start.strategies, strict=True)) if start else []
        largest = max(map(len, teams))
        while True:
            working = responder.working_bytes(teams)
            room = spare_memory() - 2 * Field.bytes_needed(model, responder.clock, largest) - responder.held_bytes
            threads = n_threads(4 * working) if self._batch_size(teams) > 1 else 1
            # What further threads take is set aside whether or not they run, so that they cannot change the result.
            room = room - working if self._batch_size(teams) == 1 else min(room - working, room - spare_memory() // 4)
            board = _Board(model, responder.clock, room, threads)
            if room > 0 or not responder.clock:
                for plan in in_parallel(lambda part: responder.follow(*part), parts, threads):
                    board.put(plan)
                    if board.held > _ROOM_TO_GROW * room and responder.clock:
                        break
                else:
                    return board
            responder.clock = responder.clock * 2 // 3
            self._shortened = True

    def _batch_size(self, teams: Sequence[Team]) -> int:
        """Lone agents on a large floor, who all see one field, respond in batches. Threads can then share the work."""
        if not self.responder.is_narrow or coupling_of(self._model).rest or max(map(len, teams)) > 1:
            return 1
        return max(1, min(_LARGEST_BATCH, 2 * round(_BATCH_SHARE * len(teams) / 2)))

    def _respond(self, board: "_Board", batch: list[Team], budget: Budget) -> float:
        """Replace the parts of each team for which a new plan gains, and return the gain."""
        olds = [board.take(team) for team in batch]
        seen = [[board.field.seen_by(member) for member in team] for team in batch]
        respond = self.responder.respond
        news = list(in_parallel(lambda k: respond(batch[k], seen[k]), range(len(batch)), board.threads))
        budget.charge(sum(new.work for new in news))

        # Each gain is measured with the rest of the batch back in the field, so the whole can only rise.
        for plan in itertools.chain(*olds[1:]):
            board.put(plan)
        total = 0.0
        for k, (old, new) in enumerate(zip(olds, news, strict=True)):
            if k:
                board.take(new.team)
            reached = board.worth([new], new.team, seen[k])
            gain = reached - board.worth(old, new.team, seen[k]) if old else math.inf
            better = gain > least_gain(reached)
            if better and old and board.held + new.n_bytes > board.room:
                better = False
                self._shortened = True
            for plan in [new] if better else old:
                board.put(plan)
            total += gain if better else 0.0
        return total


class _Board:
    """The present plans by team, their field, and the bytes that they hold of the `room` that they have."""

    def __init__(self, model: FactoredMDP, clock: int, room: int, threads: int) -> None:
        self._model = model
        self.field = Field(model, clock)
        self.plans: dict[Team, Response] = {}
        self._part_of: dict[int, Team] = {}
        self.held = 0
        self.room = room
        self.threads = threads

    def put(self, plan: Response) -> None:
        self.plans[plan.team] = plan
        self._part_of[plan.team[0]] = plan.team
        self.field.put(plan.trace)
        self.held += plan.n_bytes

    def take(self, team: Team) -> list[Response]:
        """Remove the plans of a team's parts, and return them."""
        taken = [self.plans.pop(self._part_of.pop(member)) for member in team if member in self._part_of]
        for plan in taken:
            self.field.take(plan.trace)
            self.held -= plan.n_bytes
        return taken

    def worth(self, plans: list[Response], team: Team, seen: list[np.ndarray]) -> float:
        """Return what the plans of a team's parts add to the value, given what its members see of the field."""
        traces = [plan.trace for plan in plans]
        own = traces[0].value if len(traces) == 1 else total_value(self._model, traces)
        pulls = (
            self.field.worth(trace, member, pull) for trace in traces for member, pull in zip(team, seen, strict=True)
        )
        return own + sum(pulls)


def _clock(model: FactoredMDP, effort: float) -> int:
    entries = [agent.kernel.nnz for agent in model.agents]
    needed = math.ceil(math.log(_LATE_WEIGHT, model.gamma))
    better = math.ceil(math.log(_SMALL_LATE_WEIGHT, model.gamma))
    wanted = max(needed, min(better, effort * allowances.LONG_CLOCK // sum(entries)))
    return int(min(wanted, effort * allowances.ONE_CLOCK // max(entries), _LONGEST_CLOCK))
