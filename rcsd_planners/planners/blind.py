"""Plans that see nothing but the step. What they earn is proved to need no observation (Ellis and others, 2022).

Each agent has a sequence of actions. From several starts, one sequence at a time is improved against the others'
marginals.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, Teams, lone_teams
from rcsd_envs.registry import Plugin
from rcsd_planners.evaluation.exact import score
from rcsd_planners.evaluation.marginals import OccupancyPropagator
from rcsd_planners.planners.action_sequences import PRECISION, improved
from rcsd_planners.planners.appointments import best_appointment
from rcsd_planners.planners.baselines import stillest_actions
from rcsd_planners.planners.best_response import best_response, quickly_priced_response
from rcsd_planners.planners.plan import Plan
from rcsd_planners.planners.responses import Response
from rcsd_planners.planners.rounds import Rounds
from rcsd_planners.plugins.traits import traits
from rcsd_planners.policies.policy import Policy, independent_policy
from rcsd_planners.policies.strategies import PureStrategy, Strategy
from rcsd_planners.runtime.budget import CALL, Budget
from rcsd_planners.runtime.progress import track

_LATE_WEIGHT = 1e-3  # of the steps after a sequence, in which its last action is repeated
_WORK = 3e9
_QUICK_ROUND = 4e6  # the work of one response of each agent
_N_STARTS = 120
_MOST_PRICED = 200  # agents; for more, thorough prices for the seeing start would dwarf all the rest
_LONGEST_PERIOD = 12  # of a random start
_BYTES_PER_STEP_AND_STATE = 100  # of the plans that are held at once


def _horizon(gamma: float) -> int:
    return math.ceil(math.log(_LATE_WEIGHT, gamma))


def is_quick(model: FactoredMDP) -> bool:
    """Say whether the planner should end within some seconds."""
    n_transitions = sum(agent.n_transitions for agent in model.shapes.agents)
    return model.n_agents * CALL + _horizon(model.gamma) * n_transitions <= _QUICK_ROUND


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
    seeing = plan_with(best_response if model.n_agents <= _MOST_PRICED else quickly_priced_response, singles).policy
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
                break
            # Every other start is the best plan so far, with a few agents' sequences drawn anew.
            is_drawn = rng.random(model.n_agents) < (2 / model.n_agents if number % 2 else 1)
            drawn = [_random_actions(count, responder.horizon, rng) for count in model.n_actions]
            yield [new if flag else old for new, old, flag in zip(drawn, best, is_drawn, strict=True)]
        if agreed := best_appointment(model, responder.respond_afresh, responder.horizon, most, budget.limit):
            yield [_sequence_of(strategy, responder.horizon) for strategy in agreed.strategies]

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
        marginals = OccupancyPropagator(self._model, team, strategy).roughly(self.horizon, PRECISION)
        return Response(team, strategy, marginals, 3 * CALL + 60 * len(marginals.samples))

    def respond(self, team: Team, seen: list[Floats]) -> Response:
        [index] = team
        agent = self._model.agents[index]
        self.sequences[index], work = improved(agent, self._model.gamma, seen[0], self.sequences[index])
        return self._following(team, self.sequences[index], work)

    def respond_afresh(self, team: Team, seen: list[Floats]) -> Response:
        return self._following(team, *improved(self._model.agents[team[0]], self._model.gamma, seen[0], None))

    def _following(self, team: Team, actions: Ints, work: int) -> Response:
        response = self.follow(team, _as_strategy(self._model.agents[team[0]], actions))
        return response._replace(work=response.work + work)


def _likeliest_actions(agent: Agent, strategy: Strategy, horizon: int) -> Ints:
    assert isinstance(strategy, PureStrategy)
    states, arriving = np.arange(agent.n_states), agent.kernel.T
    mass, actions = 1.0 * (states == agent.start), np.empty(horizon + 1, dtype=np.int64)
    for step in range(horizon + 1):
        visits = np.zeros(agent.reward.shape)
        visits[states, strategy.actions_at(step)] = mass
        actions[step] = visits.sum(axis=0).argmax()
        mass = arriving @ visits.ravel()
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
