"""Plans that see nothing but the step. What they earn is proved to need no observation (Ellis and others, 2022).

Each agent has a sequence of actions. From several starts, one sequence at a time is improved against the others'
marginals.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams, lone_teams
from rcsd_envs.registry import Plugin
from rcsd_planners.evaluation.exact import score
from rcsd_planners.evaluation.marginals import OccupancyPropagator
from rcsd_planners.planners.baselines import stillest_actions
from rcsd_planners.planners.best_response import best_response
from rcsd_planners.planners.plan import Plan
from rcsd_planners.planners.responses import Response
from rcsd_planners.planners.rounds import Rounds
from rcsd_planners.plugins.traits import traits
from rcsd_planners.policies.policy import Policy, independent_policy
from rcsd_planners.policies.strategies import PureStrategy, Strategy
from rcsd_planners.runtime.budget import CALL, Budget
from rcsd_planners.runtime.progress import track

_LATE_WEIGHT = 1e-3  # of the steps after a sequence, in which its last action is repeated
_PRECISION = 1e-6
_WORK = 3e9
_N_STARTS = 120
_MOST_SWEEPS = 20
_LONGEST_PERIOD = 12  # of a random start
_BYTES_PER_STEP_AND_STATE = 100  # of the plans that are held at once


def _horizon(gamma: float) -> int:
    return math.ceil(math.log(_LATE_WEIGHT, gamma))


def _memory(model: FactoredMDP, teams: Teams) -> int:
    return _BYTES_PER_STEP_AND_STATE * _horizon(model.gamma) * sum(model.n_states)


@traits(takes_effort=True, memory=_memory)
def blind(
    model: FactoredMDP,
    teams: Teams,
    plan_with: Callable[[Plugin, Teams], Plan],
    rng: np.random.Generator,
    effort: float,
) -> Policy:
    """Each agent sees only the step, so the plan's value is proved to need no observation."""
    singles, responder = lone_teams(model.n_agents), _BlindResponder(model)
    rounds, budget = Rounds(model, responder, threads=1), Budget(effort * _WORK)
    seeing = plan_with(best_response, singles).policy
    given = [
        [
            _likeliest_actions(agent, strategy, responder.horizon)
            for agent, strategy in zip(model.agents, seeing.strategies, strict=True)
        ],
        [np.full(responder.horizon + 1, stillest_actions(agent)[agent.start]) for agent in model.agents],
    ]
    best, most = given[0], -math.inf

    def starts() -> Iterator[list[Ints]]:
        yield from given
        for number in range(int(effort * _N_STARTS)):
            if not budget.lasts:
                return
            # Every other start is the best plan so far, with a few agents' sequences drawn anew.
            is_drawn = rng.random(model.n_agents) < (2 / model.n_agents if number % 2 else 1)
            drawn = [_random_actions(count, responder.horizon, rng) for count in model.n_actions]
            yield [new if flag else old for new, old, flag in zip(drawn, best, is_drawn, strict=True)]

    for sequences in track(starts(), "trying starts"):
        responder.sequences = list(sequences)
        order = [singles[agent] for agent in rng.permutation(model.n_agents)]
        policy, value = rounds.improve(_as_policy(model, sequences), order, budget)
        if value > most:
            best, most = [_sequence_of(strategy, responder.horizon) for strategy in policy.strategies], value
    # The search compares values to a few digits, so its starts stay as rivals.
    return max(
        (_as_policy(model, sequences) for sequences in (best, *given)), key=lambda policy: score(model, policy).value
    )


class _BlindResponder:
    """Improves each agent's latest sequence. Its last action stands for all later steps."""

    is_narrow = False

    def __init__(self, model: FactoredMDP) -> None:
        self._model = model
        self.horizon = _horizon(model.gamma)
        self.sequences: list[Ints] = []

    def follow(self, team: Team, strategy: Strategy) -> Response:
        marginals = OccupancyPropagator(self._model, team, strategy).roughly(self.horizon, _PRECISION)
        return Response(team, strategy, marginals, 3 * CALL + 60 * len(marginals.samples))

    def respond(self, team: Team, seen: list[Floats]) -> Response:
        [index] = team
        agent, actions = self._model.agents[index], self.sequences[index].copy()
        kernel = agent.kernel.indptr.astype(np.int64), agent.kernel.indices.astype(np.int64), agent.kernel.data
        events = agent.row_events().astype(np.int64)
        n_sweeps = _improve(*kernel, agent.reward.copy(), events, seen[0], self._model.gamma, agent.start, actions)
        self.sequences[index] = actions
        response = self.follow(team, _as_strategy(agent, actions))
        return response._replace(work=response.work + 2 * n_sweeps * len(actions) * agent.kernel.nnz)


@compiled
def _improve(
    row_start: Ints,
    successor: Ints,
    chance: Floats,
    reward: Floats,
    event: Ints,
    bonus: Floats,
    gamma: float,
    start: int,
    actions: Ints,
) -> int:
    """Coordinate ascent on one sequence, in place, against `bonus[event, step]`. Return the sweeps that it took."""
    (n_states, n_actions), horizon = reward.shape, len(actions) - 1
    values = np.zeros((horizon + 1, n_states))
    worth = np.empty(n_actions)
    n_sweeps, has_changed = 0, True
    while has_changed and n_sweeps < _MOST_SWEEPS:
        n_sweeps += 1
        # Backward: what the rest of the sequence is worth from each state. The steps after the horizon count for 0.
        for t in range(horizon - 1, -1, -1):
            for state in range(n_states):
                row = state * n_actions + actions[t]
                total = reward[state, actions[t]] + bonus[event[row], t]
                for entry in range(row_start[row], row_start[row + 1]):
                    total += gamma * chance[entry] * values[t + 1, successor[entry]]
                values[t, state] = total
        # Forward: at each step take the best action for where the agent may be by then, given that rest.
        has_changed = False
        mass = np.zeros(n_states)
        mass[start] = 1.0
        for t in range(horizon):
            worth[:] = 0.0
            for state in range(n_states):
                for action in range(n_actions if mass[state] else 0):
                    row = state * n_actions + action
                    total = reward[state, action] + bonus[event[row], t]
                    for entry in range(row_start[row], row_start[row + 1]):
                        total += gamma * chance[entry] * values[t + 1, successor[entry]]
                    worth[action] += mass[state] * total
            for action in range(n_actions):
                if worth[action] > worth[actions[t]] + _PRECISION * abs(worth[actions[t]]):
                    actions[t], has_changed = action, True
            following = np.zeros(n_states)
            for state in range(n_states):
                row = state * n_actions + actions[t]
                for entry in range(row_start[row], row_start[row + 1]):
                    following[successor[entry]] += mass[state] * chance[entry]
            mass = following
    actions[horizon] = actions[horizon - 1]
    return n_sweeps


def _likeliest_actions(agent: Agent, strategy: Strategy, horizon: int) -> Ints:
    states = np.arange(agent.n_states)
    mass, actions = 1.0 * (states == agent.start), np.empty(horizon + 1, dtype=np.int64)
    for step in range(horizon + 1):
        visits = mass[:, None] * strategy.sparse_chances(states, step, (agent.n_actions,)).toarray()
        actions[step] = visits.sum(axis=0).argmax()
        mass = visits.ravel() @ agent.kernel
    return actions


def _random_actions(n_actions: int, horizon: int, rng: np.random.Generator) -> Ints:
    """Return a short pattern, repeated, in which each action is held for a few steps."""
    pattern = rng.integers(n_actions, size=rng.integers(1, _LONGEST_PERIOD))
    return np.resize(pattern.repeat(rng.integers(1, 4, len(pattern))), horizon + 1)


def _as_policy(model: FactoredMDP, sequences: list[Ints]) -> Policy:
    return independent_policy(model, map(_as_strategy, model.agents, sequences))


def _as_strategy(agent: Agent, actions: Ints) -> PureStrategy:
    """Each step's action goes to every state, even one out of reach, so the plan is blind from any start."""
    steps = np.flatnonzero(actions != actions[-1]).repeat(agent.n_states)
    exceptions = np.column_stack([steps, np.arange(len(steps)) % agent.n_states, actions[steps]])
    return PureStrategy.of(np.full(agent.n_states, actions[-1]), (agent.n_actions,), exceptions)


def _sequence_of(strategy: Strategy, horizon: int) -> Ints:
    assert isinstance(strategy, PureStrategy)
    actions = np.full(horizon + 1, int(strategy.actions[0]))
    actions[strategy.exceptions[:, 0]] = strategy.exceptions[:, 2]
    return actions
