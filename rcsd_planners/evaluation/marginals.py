"""What a team does under a strategy, as far as anyone's rewards can tell.

Teams move independently, so a pair reward across two of them needs only each member's *marginal*: its chance of each
event at each step. These come from the team's *occupancy*, its distribution over joint states, which is carried forward
until it has settled. The *drift* bounds what holding it from there on can cost.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rcsd_envs.arrays import Bools, Floats, Ints, flat_index
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.bellman.team_tables import TeamTables, reward_scale, tables_of_team
from rcsd_planners.evaluation import propagation
from rcsd_planners.evaluation.propagation import FlatStrategy, Limits, MoveCache, Propagated
from rcsd_planners.policies.strategies import PureStrategy, Strategy

ENDLESS = 2**62
TAIL_ERROR = 1e-10  # of the whole model's value
MOST_KEPT_MOVES = 2_000_000  # entries
_NO_TALLY = np.zeros((0, 0))


class Distribution(NamedTuple):
    """Where a team may be at a step."""

    step: int
    states: Ints
    masses: Floats


class ReachableChain(NamedTuple):
    """The joint states that a stationary strategy reaches, what each earns, and the chances of moving among them."""

    states: Ints
    rewards: Floats
    moves: sparse.csr_array


@dataclass(frozen=True)
class Marginals:
    """A team's own discounted reward, and the chance at each step of each event that pair rewards read.

    A `series` row is (agent * n_events + event, first step, end, place in `samples`). The chance is 0 before the first
    step, and one more sample holds from the end on. None changes after `steps`, and the team then earns `rate` a step.
    Holding them changes the value of the whole model by `error` at most, unless the team is only `paused` there.
    """

    value: float
    rate: float
    series: Ints
    samples: Floats
    steps: int
    error: float
    used_exceptions: Bools
    paused: Distribution | None = None

    def held(self, gamma: float) -> "Marginals":
        """Return marginals that stay at the last step of these for ever."""
        key, begin, end, place = self.series.T
        last = self.samples[place + end - begin]
        series = np.zeros((np.count_nonzero(last), 4), dtype=np.int64)
        series[:, 0] = key[last != 0]
        series[:, 3] = np.arange(len(series))
        return Marginals(self.rate / (1 - gamma), self.rate, series, last[last != 0], 0, 0.0, self.used_exceptions[:0])


class TooManySamplesError(Exception):
    """A team's marginals outgrew their room within `steps`."""

    def __init__(self, steps: int) -> None:
        self.steps = steps


class OccupancyPropagator:
    """Propagates a team's occupancy under its strategy. Unless `watched`, its events are not recorded."""

    def __init__(
        self,
        model: FactoredMDP,
        team: Team,
        strategy: Strategy,
        tables: TeamTables | None = None,
        *,
        watched: bool = True,
    ) -> None:
        self.model = model
        self._team = team
        self._strategy = strategy
        self.tables = tables_of_team(model, team) if tables is None else tables
        self.cache = _move_cache(model, team, watched=watched)

    def flat_strategy(self, step: int) -> FlatStrategy:
        """Return the strategy from a step on, with its time counted from there."""
        strategy = self._strategy
        if isinstance(strategy, PureStrategy):
            later = strategy.exceptions[strategy.exceptions[:, 0].searchsorted(step) if step else 0 :]
            later = later - np.array([step, 0, 0])
            unused = np.zeros(len(later), dtype=bool)
            return FlatStrategy(strategy.actions.astype(np.int32), later, np.empty((0, 0)), False, unused)
        no_actions = np.empty(0, np.int32), np.empty((0, 3), np.int64)
        return FlatStrategy(*no_actions, strategy.probabilities.copy(), strategy.correlated, np.empty(0, dtype=bool))

    def exactly(self, since: Distribution | None, most_steps: int, most_samples: int) -> Marginals:
        """Follow the team from a distribution or its start, and count time and the discount from there."""
        gamma = self.model.gamma
        allowed = exact_drift(self.model) / gamma ** (since.step if since else 0)
        return self._follow(since, Limits(gamma, allowed, most_steps, most_samples, ENDLESS), _NO_TALLY)

    def roughly(self, horizon: int, precision: float, tally: Floats = _NO_TALLY) -> Marginals:
        """Follow the team to a few digits, with the steps from `horizon` on as their discounted mean."""
        gamma = self.model.gamma
        return self._follow(None, Limits(gamma, precision / (1 - gamma), 3 * horizon + 50, ENDLESS, horizon), tally)

    def after_exceptions(self, since: Distribution | None) -> Distribution:
        """Return where the team may be once its strategy has become stationary."""
        since = since or self._start()
        strategy = self.flat_strategy(since.step)
        steps = int(strategy.exceptions[:, 0].max(initial=-1)) + 1
        found = self._propagate(since, strategy, Limits(self.model.gamma, 0.0, steps, ENDLESS, ENDLESS), _NO_TALLY)
        return Distribution(since.step + steps, found.states, found.masses)

    def chain(self, since: Distribution, most_entries: int) -> ReachableChain | None:
        """Return the stationary strategy's chain from a distribution, whose states come first; None if too large."""
        row_start = np.zeros(len(self.cache.move_of) + 1, np.int32)
        successor, chance = np.empty(most_entries, np.int32), np.empty(most_entries)
        inputs = self.tables, self.flat_strategy(since.step), self.cache, since.states
        states, rewards = propagation.reachable_chain(*inputs, row_start, successor, chance)
        size, filled = len(states), row_start[len(states)]
        if not size:
            return None
        moves = sparse.csr_array((chance[:filled], successor[:filled], row_start[: size + 1]), shape=(size, size))
        return ReachableChain(states, rewards, moves)

    def _start(self) -> Distribution:
        model, team = self.model, self._team
        start = flat_index([model.start[i] for i in team], [model.n_states[i] for i in team])
        return Distribution(0, np.array([start]), np.ones(1))

    def _propagate(self, since: Distribution, strategy: FlatStrategy, limits: Limits, tally: Floats) -> Propagated:
        self.cache.move_of[:] = 0
        n_columns = len(self._team) * self.model.rules.n_events
        return propagation.propagate(
            self.tables, strategy, self.cache, limits, n_columns, since.states, since.masses, tally
        )

    def _follow(self, since: Distribution | None, limits: Limits, tally: Floats) -> Marginals:
        model, team = self.model, self._team
        since = since or self._start()
        strategy = self.flat_strategy(since.step)
        n_events = model.rules.n_events
        found = self._propagate(since, strategy, limits, tally)
        if found.status == propagation.OVERFLOWED:
            raise TooManySamplesError(found.steps)
        member, event = np.divmod(found.series[:, 0], n_events)
        found.series[:, 0] = np.array(team)[member] * n_events + event
        paused = None
        if found.status == propagation.PAUSED:
            paused = Distribution(since.step + found.steps, found.states, found.masses)
        error = found.drift * stake(model, team)
        return Marginals(
            found.value, found.rate, found.series, found.samples, found.steps, error, strategy.used, paused
        )


def exact_drift(model: FactoredMDP) -> float:
    """Return the drift that keeps the tails of all teams together within `TAIL_ERROR`."""
    return TAIL_ERROR / (2 * reward_scale(model) or 1)


def _move_cache(model: FactoredMDP, team: Team, *, watched: bool) -> MoveCache:
    members = [model.agents[i] for i in team]
    n_states = [agent.n_states for agent in members]
    n_actions = [agent.n_actions for agent in members]
    size = math.prod(n_states)
    longest_move = 2 + sum(n_actions) + size
    entries = math.prod([agent.kernel.data.size for agent in members])
    room = min(MOST_KEPT_MOVES, entries + size * (2 + len(members))) + longest_move

    read = model.rules.read_events & watched
    events = [agent.row_events() for agent in members]
    columns = [np.where(read[by_row], by_row + k * len(read), -1) for k, by_row in enumerate(events)]
    return MoveCache(
        column=np.concatenate(columns, dtype=np.int64),
        move_of=np.empty(size, np.int32),
        places=np.empty(room, np.uint32),
        amount=np.empty(room),
        longest_move=longest_move,
        n_mixed=np.empty(len(team), np.int64),
        rows=np.empty((len(team), max(n_actions)), np.int64),
        chances=np.empty((len(team), max(n_actions))),
        next_chances=np.zeros(max(n_states)),
        next_states=np.empty(max(n_states), np.int64),
    )


def stake(model: FactoredMDP, team: Team) -> float:
    """Return the most reward per step that depends on a team's members."""
    envelopes = model.envelopes
    return float(sum(model.agents[i].largest_reward + envelopes[i].sum() + envelopes[:, i].sum() for i in team))
