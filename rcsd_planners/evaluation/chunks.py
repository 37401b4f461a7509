"""Exact totals over all time, in tables whose size depends on neither the discount nor the policy.

Teams are followed together for a *chunk* of steps. Their marginals hold its last step for ever, so what that
adds is measured and taken off, and the next chunk goes on from there. Most plans settle within the first.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rcsd_envs.memo import remembered
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.evaluation.linear_values import isolated_marginals
from rcsd_planners.evaluation.marginals import (
    Distribution,
    Marginals,
    OccupancyPropagator,
    TooManySamplesError,
    exact_drift,
)
from rcsd_planners.policies.strategies import Strategy
from rcsd_planners.runtime.progress import track
from rcsd_planners.runtime.threads import in_parallel

Part = tuple[Team, Strategy]
Measure = Callable[[Iterable[Marginals], int], Any]  # of the teams' marginals, in order, and their most steps

FIELD_NUMBERS = 5_000_000  # events times the steps of a chunk
_SAMPLES_OF_ONE = 600_000  # in one team's marginals, if they are used and dropped
_SAMPLES_OF_ALL = 3_000_000  # in all teams' marginals, if they are held together
_FEWEST_SAMPLES = 100_000  # in each team's marginals
_REMEMBERED_SAMPLES = 1_000_000  # over all the agents
_WORTH_THREADS = 2000  # states of a team


class Totals(NamedTuple):
    """What was measured, and for each part, the most that its tail can have changed the model's value."""

    measured: Any
    errors: list[float]
    n_chunks: int


def over_all_time(
    model: FactoredMDP, parts: Sequence[Part], measure: Measure, threads: int, *, held_together: bool
) -> Totals:
    """Return a measure that is a discounted sum over the steps. `held_together` says that it keeps all marginals."""
    most_samples = samples_per_team(len(parts), held_together=held_together)
    horizon = math.ceil(math.log(min(0.5, exact_drift(model) * (1 - model.gamma) / 2), model.gamma))
    steps = max(1, min(horizon, FIELD_NUMBERS // model.rules.n_events))
    if len(parts) == 1 or max(model.n_states) ** max(len(team) for team, _ in parts) < _WORTH_THREADS:
        threads = 1
    places: list[Distribution | Marginals | None] = [None] * len(parts)
    totals = Totals(0.0, [0.0] * len(parts), 0)
    weight = 1.0
    while True:
        chunk = _Chunk(model, parts, places, steps, most_samples)
        try:
            measured = measure(chunk.marginals(threads), steps)
        except TooManySamplesError as overflow:
            steps = max(1, min(steps, overflow.steps) * 2 // 3)
            continue
        errors = [before + weight * error for before, error in zip(totals.errors, chunk.errors, strict=True)]
        totals = Totals(totals.measured + weight * measured, errors, totals.n_chunks + 1)
        if not any(chunk.pauses):
            return totals
        weight *= model.gamma**steps
        held = [marginals.held(model.gamma) for marginals in chunk.ends]
        totals = totals._replace(measured=totals.measured - weight * measure(held, 0))
        places = [paused or marginals for paused, marginals in zip(chunk.pauses, held, strict=True)]


class _Chunk:
    """Each part goes on from its place: its start, the distribution where it paused, or the marginals that it holds."""

    def __init__(
        self,
        model: FactoredMDP,
        parts: Sequence[Part],
        places: Sequence[Distribution | Marginals | None],
        steps: int,
        most_samples: int,
    ) -> None:
        self._model = model
        self._parts = parts
        self._places = places
        self._steps = steps
        self._most_samples = most_samples
        self.errors: list[float] = []
        self.pauses: list[Distribution | None] = []
        self.ends: list[Marginals] = []

    def marginals(self, threads: int) -> Iterator[Marginals]:
        model, count = self._model, len(self._parts)
        for marginals in track(in_parallel(self._follow, range(count), threads), "evaluating", count):
            self.errors.append(marginals.error)
            self.pauses.append(marginals.paused)
            self.ends.append(marginals if _is_small(model, marginals) else marginals.held(model.gamma))
            yield marginals

    def _follow(self, number: int) -> Marginals:
        model, place = self._model, self._places[number]
        team, strategy = self._parts[number]
        if isinstance(place, Marginals):
            return place
        known = known_marginals(model)(strategy) if place is None else {}
        if team in known and known[team].steps <= self._steps:
            return known[team]
        if is_isolated(model, team):
            marginals = isolated_marginals(model, team, strategy)
        else:
            # Even one step must fit.
            most_samples = max(self._most_samples, 2 * len(team) * model.rules.n_events)
            marginals = OccupancyPropagator(model, team, strategy).exactly(place, self._steps, most_samples)
        if marginals.paused is None and _is_small(model, marginals):
            known[team] = marginals
        return marginals


def _is_small(model: FactoredMDP, marginals: Marginals) -> bool:
    return len(marginals.samples) * max(20, model.n_agents) <= _REMEMBERED_SAMPLES


def samples_per_team(n_parts: int, *, held_together: bool) -> int:
    return min(_SAMPLES_OF_ONE, max(_FEWEST_SAMPLES, _SAMPLES_OF_ALL // n_parts)) if held_together else _SAMPLES_OF_ONE


def is_isolated(model: FactoredMDP, team: Team) -> bool:
    n_partners = [model.shapes.agents[member].n_partners for member in team]
    if max(n_partners) >= len(team):
        return False
    inside = model.envelopes[np.ix_(team, team)]
    return np.count_nonzero(inside + inside.T) == sum(n_partners)


@remembered
def known_marginals(model: FactoredMDP) -> Callable[[Strategy], dict[Team, Marginals]]:
    return remembered(lambda strategy: {})
