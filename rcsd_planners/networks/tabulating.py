"""Learned policies: functions of observations, asked once in every state that their team can be in."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np

from rcsd_envs.arrays import Ints
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import MemoryLimit
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.networks.functions import Centralized, Communicating, Network, PerAgent
from rcsd_planners.networks.questions import Function, ask, expendable, keeping_running_statistics, require_row_by_row
from rcsd_planners.networks.replay import actor_of, replay
from rcsd_planners.networks.sampled import SampledPolicy, origin_of
from rcsd_planners.policies.origins import BATCH_FLOATS
from rcsd_planners.policies.policy import Policy, joint_policy, pure_strategy
from rcsd_planners.policies.strategies import MixedStrategy, Shape, Strategy
from rcsd_planners.runtime.progress import track
from rcsd_planners.runtime.random_state import keeping_random_state
from rcsd_wrappers.stacks import Stack
from rcsd_wrappers.views import View

_MOST_TRANSITIONS = 10**9  # of a group in one step
_TRIED_STATES = 1024
_NOT_A_TABLE = (
    "its answer depends on more than one agent's present observation, such as the live environment, so use "
    "Recurrent if it has memory, and observation_policy(..., jointly=True) if it passes messages"
)


def observation_policy(
    function: Function | Mapping[str, Function], env: Any, *, jointly: bool = False
) -> Policy | SampledPolicy:
    """Turn a network without memory into a policy that `evaluate` scores exactly.

    The network is asked once in every state of each group of agents that see each other. The table is refused if it
    acts otherwise in a replay through the environment's wrappers, and a warning names those that it leaves out.

    Parameters
    ----------
    function : callable or dict
        It takes one agent's observations, (batch, size). It returns integer actions, (batch,), or probabilities,
        (batch, actions). One that would sample must return its probabilities. A dict gives each agent a function of its
        own.
    env : environment
        The one that it was trained in: any of ours, wrapped or not, or an adapter.
    jointly : bool
        The function takes all agents' observations at once, (batch, agents, size), and so may pass messages among them.
        It then returns (batch, agents) or (batch, agents, actions), as it does for the states of a joint environment.

    Returns
    -------
    Policy or SampledPolicy
        The network's table of actions or probabilities. Where that would be too large, it is scored by episodes.

    Raises
    ------
    RcsdError
        If the replay differs, as under a wrapper that changes observations or actions. The message says where.

    Examples
    --------
    >>> import rcsd_envs, rcsd_planners as rp
    >>> env = rcsd_envs.parallel_env("recycling")
    >>> policy = rp.observation_policy(lambda seen: seen[:, :2].argmax(axis=1), env)
    >>> policy.act((1, 0))
    (1, 1)
    """
    if jointly and not callable(function):
        raise RcsdError("with jointly=True, one function acts for all the agents")
    with keeping_random_state(), keeping_running_statistics():
        stack = Stack(env)
        network: Network
        if callable(function) and jointly:
            network = Communicating(function)
        elif callable(function) and _takes_states(function, stack):
            network = Centralized(function)
        else:
            network = PerAgent.of(function, stack.view.model.n_agents)
        policy = as_policy(network, stack.view)
        scored = policy if isinstance(policy, Policy) else network
        replay(stack, actor_of(network, stack.view), actor_of(scored, stack.view), _NOT_A_TABLE)
    if not isinstance(network, Centralized):
        stack.warn_of_unknown_teams()
    return policy


def _takes_states(function: Function, stack: Stack) -> bool:
    """A batch shows joint states, but also gives each agent's observations, so there the function's answer tells."""
    if not stack.shows_states or not isinstance(stack.env, gymnasium.vector.VectorEnv):
        return stack.shows_states
    try:
        answer = ask(expendable(function), stack.view.state_features(stack.states[[0, 0]]))
    except Exception:
        return False
    return answer.ndim == 3 or (answer.ndim == 2 and answer.dtype.kind != "f")


def as_policy(network: Network, view: View) -> Policy | SampledPolicy:
    """Return the network's table or, if that is too large, the network itself to be sampled."""
    if view.simulation.floor is not None:
        raise RcsdError("on a solid floor agents block each other, so no value is exact; use rollout() or simulate()")
    model = view.model
    groups = view.groups if isinstance(network, PerAgent) else (tuple(range(model.n_agents)),)
    _require_row_by_row(network, view)
    if not all(is_tabulable(model, group) for group in groups):
        return SampledPolicy.of(network, view)
    origins = (origin_of(network, view),)
    if isinstance(network, PerAgent):
        return replace(_agent_by_agent(network.functions, view), origins=origins)
    observed = None if isinstance(network, Centralized) else view.groups
    return replace(_of_everyone(network, view), observed=observed, origins=origins)


def is_tabulable(model: FactoredMDP, group: Team) -> bool:
    """Say whether a group's table fits in memory, and its chain is short enough to be followed."""
    agents = [model.agents[member] for member in group]
    n_bytes = math.prod(agent.n_states for agent in agents) * 32 * sum(agent.n_actions for agent in agents)
    n_transitions = math.prod(agent.n_transitions // agent.n_actions for agent in agents)
    return n_transitions <= _MOST_TRANSITIONS and MemoryLimit.of(None).allows(n_bytes)


def _require_row_by_row(network: Network, view: View) -> None:
    """Each function is tried on the observations of the agents that share it, in random states."""
    model, size = view.model, view.simulation.encoder.observation_size
    count = max(2, min(_TRIED_STATES, BATCH_FLOATS // (size * model.n_agents)))
    states = np.random.default_rng(0).integers(model.n_states, size=(count, model.n_agents))
    if not isinstance(network, PerAgent):
        seen = network.inputs(view, states)
        require_row_by_row(expendable(network.function), seen, seen)
        return
    seen = view.observations(states)
    for agents in network.sharing():
        own, strangers = (seen[:, order].reshape(-1, size) for order in (agents, np.roll(agents, 1)))
        require_row_by_row(expendable(network.functions[agents[0]]), own, strangers)


def _agent_by_agent(functions: tuple[Function, ...], view: View) -> Policy:
    model, teams = view.model, view.groups

    def strategy_of(team: Team) -> Strategy:
        answers: list[list[Any]] = [[] for _ in team]
        for states in _all_states(model, team, view.simulation.encoder.observation_size):
            for member, of_member in zip(team, answers, strict=True):
                of_member.append(ask(functions[member], view.observations(states, slice(member, member + 1))[:, 0]))
        return _strategy([np.concatenate(of_member) for of_member in answers], tuple(model.n_actions[i] for i in team))

    return Policy(teams, model.n_states, model.n_actions, tuple(map(strategy_of, track(teams, "tabulating"))))


def _of_everyone(network: Communicating, view: View) -> Policy:
    model = view.model
    everyone = tuple(range(model.n_agents))
    batches = _all_states(model, everyone, model.n_agents * view.simulation.encoder.observation_size)
    answer = np.concatenate([ask(network.function, network.inputs(view, states)) for states in batches])
    if answer.shape[1:2] != (model.n_agents,):
        raise RcsdError(f"a joint policy must return one entry per agent, not shape (batch, {answer.shape[1:]})")
    by_agent = [answer[:, i, : model.n_actions[i]] if answer.ndim == 3 else answer[:, i] for i in everyone]
    return joint_policy(model, _strategy(by_agent, model.n_actions))


def _all_states(model: FactoredMDP, team: Team, row_size: int) -> Iterator[Ints]:
    """Yield the team's states in order, in batches. Outsiders stand at their starts, unseen."""
    shape = [model.n_states[i] for i in team]
    total = math.prod(shape)
    batch = max(1, BATCH_FLOATS // row_size)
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
