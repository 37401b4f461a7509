"""Learned policies: functions of observations, asked once in every state that their team can be in."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.factored_mdp import FactoredMDP
from rcsd_envs.model.teams import Team
from rcsd_planners.networks.functions import Centralized, Communicating, Network, PerAgent
from rcsd_planners.networks.questions import Function, ask, expendable, keeping_running_statistics, require_row_by_row
from rcsd_planners.networks.replay import actor_of, replay
from rcsd_planners.policies.origins import BATCH_FLOATS, Origin
from rcsd_planners.policies.policy import Policy, joint_policy, pure_strategy, require_table
from rcsd_planners.policies.strategies import MixedStrategy, Shape, Strategy
from rcsd_planners.runtime.progress import track
from rcsd_planners.runtime.random_state import keeping_random_state
from rcsd_wrappers.stacks import Stack
from rcsd_wrappers.views import View

_NOT_A_TABLE = (
    "its answer depends on more than one agent's present observation, such as the live environment, so use "
    "Recurrent if it has memory, and observation_policy(..., jointly=True) if it passes messages"
)


def observation_policy(function: Function | Mapping[str, Function], env: Any, *, jointly: bool = False) -> Policy:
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
    Policy
        The network's table of actions or probabilities.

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
        policy = tabulated(network, stack.view)
        replay(stack, actor_of(network, stack.view), actor_of(policy, stack.view), _NOT_A_TABLE)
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


def tabulated(network: Network, view: View) -> Policy:
    if view.simulation.floor is not None:
        raise RcsdError("on a solid floor agents block each other, so no value is exact; use rollout() or simulate()")
    encoder, everyone = view.simulation.encoder, tuple(range(view.model.n_agents))
    if isinstance(network, Centralized):
        origin = Origin(everyone, encoder.model, encoder.state_kind, None)
        return replace(_of_everyone(network, view), origins=(origin,))
    origin = Origin(everyone, encoder.model, encoder.kind, encoder.view_radius)
    if isinstance(network, Communicating):
        return replace(_of_everyone(network, view), observed=view.teams, origins=(origin,))
    return replace(_agent_by_agent(network.functions, view), origins=(origin,))


def _agent_by_agent(functions: tuple[Function, ...], view: View) -> Policy:
    model, teams = view.model, view.teams
    for team in teams:
        require_tabulable(model, team)

    copies = {id(function): function for function in functions}
    copies = {key: expendable(function) for key, function in copies.items()}

    def seen_by(member: int, states: Ints) -> Floats:
        return view.observations(states, slice(member, member + 1))[:, 0]

    def strategy_of(team: Team) -> Strategy:
        answers: list[list[Any]] = [[] for _ in team]
        for states in _all_states(model, team, view.simulation.encoder.observation_size):
            for member, of_member in zip(team, answers, strict=True):
                function, seen = functions[member], seen_by(member, states)
                if not of_member:
                    following = (member + 1) % model.n_agents
                    shares_it = functions[following] is function
                    strangers = seen_by(following, states) if shares_it else seen
                    require_row_by_row(copies[id(function)], seen, strangers)
                of_member.append(ask(function, seen))
        return _strategy([np.concatenate(of_member) for of_member in answers], tuple(model.n_actions[i] for i in team))

    return Policy(teams, model.n_states, model.n_actions, tuple(map(strategy_of, track(teams, "tabulating"))))


def _of_everyone(network: Communicating, view: View) -> Policy:
    model = view.model
    everyone = tuple(range(model.n_agents))
    require_tabulable(model, everyone)
    answers: list[Any] = []
    for states in _all_states(model, everyone, model.n_agents * view.simulation.encoder.observation_size):
        seen = network.inputs(view, states)
        if not answers:
            require_row_by_row(expendable(network.function), seen, seen)
        answers.append(ask(network.function, seen))
    answer = np.concatenate(answers)
    if answer.shape[1:2] != (model.n_agents,):
        raise RcsdError(f"a joint policy must return one entry per agent, not shape (batch, {answer.shape[1:]})")
    by_agent = [answer[:, i, : model.n_actions[i]] if answer.ndim == 3 else answer[:, i] for i in everyone]
    return joint_policy(model, _strategy(by_agent, model.n_actions))


def table_bytes(model: FactoredMDP, team: Team) -> int:
    return math.prod(model.n_states[i] for i in team) * 32 * sum(model.n_actions[i] for i in team)


def require_tabulable(model: FactoredMDP, team: Team) -> None:
    require_table(tuple(model.n_states[i] for i in team), table_bytes(model, team))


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
