"""Learned policies: functions of observations, asked once in every state that their team can be in."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import gymnasium
import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.envs.joint import JointEnv
from rcsd_envs.envs.observations import Encoder, Labelled
from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team, common_refinement, teams_from_labels
from rcsd_planners.policies.policy import Policy, joint_policy, pure_strategy, require_table
from rcsd_planners.policies.questions import Function, ask, require_row_by_row
from rcsd_planners.policies.strategies import MixedStrategy, Shape, Strategy
from rcsd_planners.progress import track
from rcsd_wrappers import TeamObservationWrapper
from rcsd_wrappers.base import layers, source_of

_BATCH_FLOATS = 4_000_000
_PROBE_STEPS = 8


def observation_policy(function: Function | Mapping[str, Function], env: Any) -> Policy:
    """Turn a memoryless function of `env`'s observations into a policy that `evaluate` scores exactly.

    For a parallel environment, the function takes one agent's observations, (batch, size), and returns integer actions,
    (batch,), or probabilities, (batch, n_actions). A dict gives each agent a function of its own.
    For the joint environment it returns (batch, n_agents) or (batch, n_agents, n_actions).
    A function that samples must return its probabilities instead.
    """
    joint = isinstance(env, gymnasium.Env) and isinstance(env.unwrapped, JointEnv)
    if joint and not env.unwrapped.per_agent and callable(function):
        return _joint(function, env)
    simulation = env.unwrapped.simulation if joint else source_of(env).simulation
    model = simulation.model
    encoder = simulation.encoder
    labels = simulation.labels
    for layer in layers(env):
        if isinstance(layer, TeamObservationWrapper):
            labels = common_refinement(labels, layer.labels)
    agents = [f"agent_{i}" for i in range(model.n_agents)]
    functions = function if isinstance(function, Mapping) else dict.fromkeys(agents, function)
    for agent in agents:
        if not callable(functions.get(agent)):
            raise RcsdError(f"there is no function for {agent}")
    for name in sorted(functions.keys() - agents, key=str):
        raise RcsdError(unknown_name("agent", name, agents))
    _probe(env, lambda states: encoder.observations(states, labels)[0])

    teams = teams_from_labels(labels)
    for team in teams:
        require_room(model, team)

    def seen_by(member: int, states: Ints) -> Floats:
        return Labelled.of(encoder.observations(states, labels, slice(member, member + 1))[:, 0], encoder)

    def strategy_of(team: Team) -> Strategy:
        answers: list[list[Any]] = [[] for _ in team]
        for states in _all_states(model, team, encoder):
            for member, own in zip(team, answers, strict=True):
                function, seen = functions[agents[member]], seen_by(member, states)
                if not own:
                    following = (member + 1) % model.n_agents
                    shares_it = functions[agents[following]] is function
                    require_row_by_row(function, seen, seen_by(following, states) if shares_it else seen)
                own.append(ask(function, seen))
        return _strategy([np.concatenate(own) for own in answers], tuple(model.n_actions[i] for i in team))

    return Policy(teams, model.n_states, model.n_actions, tuple(map(strategy_of, track(teams, "tabulating"))))


def _joint(function: Function, env: Any) -> Policy:
    model, encoder = env.unwrapped.model, env.unwrapped.simulation.encoder
    everyone = tuple(range(model.n_agents))
    _probe(env, lambda states: encoder.states(states)[0])
    require_room(model, everyone)
    first = encoder.states(next(_all_states(model, everyone, encoder)))
    require_row_by_row(function, first, first)
    answer = np.concatenate([ask(function, encoder.states(states)) for states in _all_states(model, everyone, encoder)])
    if answer.shape[1:2] != (model.n_agents,):
        raise RcsdError(f"a joint policy must return one entry per agent, not shape (batch, {answer.shape[1:]})")
    own = [answer[:, i, : model.n_actions[i]] if answer.ndim == 3 else answer[:, i] for i in everyone]
    return joint_policy(model, _strategy(own, model.n_actions))


def table_bytes(model: FactoredMDP, team: Team) -> int:
    return math.prod(model.n_states[i] for i in team) * 32 * sum(model.n_actions[i] for i in team)


def require_room(model: FactoredMDP, team: Team) -> None:
    require_table(tuple(model.n_states[i] for i in team), table_bytes(model, team))


def _all_states(model: FactoredMDP, team: Team, encoder: Encoder) -> Iterator[Ints]:
    """Yield the team's states in order, in batches. Outsiders stand at their starts, unseen."""
    shape = [model.n_states[i] for i in team]
    total = math.prod(shape)
    batch = max(1, _BATCH_FLOATS // encoder.observation_size)
    for first in range(0, total, batch):
        indices = np.arange(first, min(first + batch, total))
        states = np.tile(model.start, (len(indices), 1))
        states[:, team] = np.column_stack(np.unravel_index(indices, shape))
        yield states


def _strategy(answers: list[Any], n_actions: Shape) -> Strategy:
    """Join the members' answers, each a column of actions or a table of probabilities."""
    if all(answer.ndim == 1 for answer in answers):
        return pure_strategy(np.column_stack(answers), n_actions)
    tables = []
    for answer, count in zip(answers, n_actions, strict=True):
        table = np.eye(count)[pure_strategy(answer[:, None], (count,)).actions] if answer.ndim == 1 else answer
        if table.shape[1:] != (count,):
            raise RcsdError(f"a policy must return shape (batch,) or (batch, {count}), not (batch, {table.shape[1:]})")
        tables.append(table.astype(float))
    return MixedStrategy.of(tables, correlated=False)


def _probe(env: Any, expected: Callable[[Ints], Floats]) -> None:
    """Run a copy of the environment, and refuse it if a wrapper changes what agents see or do."""
    if env.unwrapped.simulation.floor is not None:
        raise RcsdError("on a solid floor agents block each other, so no value is exact; use rollout() or simulate()")
    env = copy.deepcopy(env)
    simulation, rng = env.unwrapped.simulation, np.random.default_rng(0)
    env.unwrapped.render_mode, simulation.max_cycles = None, _PROBE_STEPS + 1
    seen = env.reset(seed=0)[0]
    for step in range(1, _PROBE_STEPS + 1):
        shown = np.array(list(seen.values()) if isinstance(seen, dict) else seen)
        if not np.array_equal(shown, expected(simulation.states)):
            raise RcsdError(
                "a wrapper changes the observations; move a memoryless change into the function, "
                "and use rollout() for one with memory, such as frame stacking"
            )
        actions = rng.integers(simulation.model.n_actions)
        seen = env.step(dict(zip(seen, actions, strict=True)) if isinstance(seen, dict) else actions)[0]
        if simulation.clock != step or (simulation.last_step[1] != actions).any():
            raise RcsdError("a wrapper repeats or changes the actions, so only rollout() can score a policy in it")
