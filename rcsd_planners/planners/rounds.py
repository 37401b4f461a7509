"""Teams that re-plan in turn against the mean field of all the others.

Against fixed marginals a team faces an ordinary MDP whose rewards change with the step. It solves for the time after
the horizon, then steps backward. Its gain is the difference of two of its own values, so nothing else is scored again.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.evaluation.exact import total_value
from rcsd_planners.evaluation.mean_field import MeanField, coupling_of
from rcsd_planners.planners.responses import Response
from rcsd_planners.policies.policy import Policy
from rcsd_planners.policies.strategies import Strategy
from rcsd_planners.runtime.budget import Budget
from rcsd_planners.runtime.progress import track
from rcsd_planners.runtime.threads import in_parallel

_MOST_ROUNDS = 20
_LEAST_GAIN = 1e-7
_LEAST_ROUND_GAIN = 2e-4
_BATCH_SHARE = 0.04  # of a large fleet, which responds at once
_LARGEST_BATCH = 16


def least_gain(value: float) -> float:
    """Return the smallest rise in a value that is worth a change of plan."""
    return _LEAST_GAIN * abs(value) + 1e-12


class Responding(Protocol):
    """How teams respond. One that `is_narrow` keeps agents near their best routes, so they seldom meet."""

    horizon: int
    is_narrow: bool

    def follow(self, team: Team, strategy: Strategy) -> Response: ...

    def respond(self, team: Team, seen: list[Floats]) -> Response: ...


class Rounds:
    """Runs rounds of responses on one model."""

    def __init__(self, model: FactoredMDP, responder: Responding, threads: int) -> None:
        self._model = model
        self._threads = threads
        self._responder = responder

    def improve(self, start: Policy | None, teams: Sequence[Team], budget: Budget) -> tuple[Policy, float]:
        """Let these teams respond in this order until they settle. Return the plan, and its value to a few digits.

        With no start, the teams enter one by one, each against those before it.
        """
        batch_size = self._batch_size(teams)
        board = _PresentPlans(self._model, self._responder.horizon)
        begun = zip(start.teams, start.strategies, strict=True) if start else ()
        for plan in in_parallel(lambda part: self._responder.follow(*part), begun, min(self._threads, batch_size)):
            board.put(plan)
        for done in range(_MOST_ROUNDS):
            before = budget.spent
            # The members of a batch are blind to each other, so they are others in each round.
            order = np.random.default_rng(done).permutation(len(teams)) if batch_size > 1 else range(len(teams))
            batches = [
                [teams[k] for k in order[first : first + batch_size]] for first in range(0, len(teams), batch_size)
            ]
            gain = sum(self._respond(board, batch, budget) for batch in track(batches, f"responding, round {done + 1}"))
            settled = gain <= _LEAST_ROUND_GAIN * sum(abs(plan.marginals.value) for plan in board.plans.values())
            if settled or not budget.affords((budget.spent - before) / 2):
                break
        parts = tuple(sorted(board.plans))
        strategies = tuple(board.plans[part].strategy for part in parts)
        value = total_value(self._model, [plan.marginals for plan in board.plans.values()])
        return Policy(parts, self._model.n_states, self._model.n_actions, strategies), value

    def _batch_size(self, teams: Sequence[Team]) -> int:
        """Lone agents on a large floor, who all see one mean field, respond in batches that threads can share."""
        if not self._responder.is_narrow or coupling_of(self._model).rest or max(map(len, teams)) > 1:
            return 1
        return max(1, min(_LARGEST_BATCH, 2 * round(_BATCH_SHARE * len(teams) / 2)))

    def _respond(self, board: "_PresentPlans", batch: list[Team], budget: Budget) -> float:
        """Replace the parts of each team for which a new plan gains, and return the gain."""
        olds = [board.take(team) for team in batch]
        seen = [[board.mean_field.seen_by(member) for member in team] for team in batch]
        respond = self._responder.respond
        news = list(
            in_parallel(lambda k: respond(batch[k], seen[k]), range(len(batch)), min(self._threads, len(batch)))
        )
        budget.charge(sum(new.work for new in news))

        # Each gain is measured with the rest of the batch back in the mean field, so the whole can only rise.
        for plan in itertools.chain(*olds[1:]):
            board.put(plan)
        total = 0.0
        for k, (old, new) in enumerate(zip(olds, news, strict=True)):
            if k:
                board.take(new.team)
            reached = board.worth([new], new.team, seen[k])
            gain = reached - board.worth(old, new.team, seen[k]) if old else math.inf
            better = gain > least_gain(reached)
            for plan in [new] if better else old:
                board.put(plan)
            total += gain if better else 0.0
        return total


class _PresentPlans:
    """The present plans by team, and their mean field."""

    def __init__(self, model: FactoredMDP, horizon: int) -> None:
        self._model = model
        self.mean_field = MeanField(model, horizon)
        self.plans: dict[Team, Response] = {}
        self._part_of: dict[int, Team] = {}

    def put(self, plan: Response) -> None:
        self.plans[plan.team] = plan
        self._part_of[plan.team[0]] = plan.team
        self.mean_field.put(plan.marginals)

    def take(self, team: Team) -> list[Response]:
        """Remove the plans of a team's parts, and return them."""
        taken = [self.plans.pop(self._part_of.pop(member)) for member in team if member in self._part_of]
        for plan in taken:
            self.mean_field.take(plan.marginals)
        return taken

    def worth(self, plans: list[Response], team: Team, seen: list[np.ndarray]) -> float:
        """Return what the plans of a team's parts add to the value, given what its members see of the others."""
        by_team = [plan.marginals for plan in plans]
        within = by_team[0].value if len(by_team) == 1 else total_value(self._model, by_team)
        pulls = (
            self.mean_field.worth(marginals, member, pull)
            for marginals in by_team
            for member, pull in zip(team, seen, strict=True)
        )
        return within + sum(pulls)
