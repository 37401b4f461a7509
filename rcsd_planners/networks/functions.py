"""The three ways in which a user's function can be shown observations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.errors import RcsdError, unknown_name
from rcsd_planners.networks.questions import Function, as_probabilities, ask
from rcsd_planners.policies.strategies import check_distributions
from rcsd_wrappers.views import View


@dataclass(frozen=True)
class PerAgent:
    """A function for each agent, of its own observations, (batch, size)."""

    functions: tuple[Function, ...]

    @classmethod
    def of(cls, given: Function | Mapping[str, Function], n_agents: int) -> "PerAgent":
        agents = [f"agent_{i}" for i in range(n_agents)]
        functions = given if isinstance(given, Mapping) else dict.fromkeys(agents, given)
        if missing := [agent for agent in agents if not callable(functions.get(agent))]:
            raise RcsdError(f"there is no function for {missing[0]}")
        if unknown := functions.keys() - agents:
            raise RcsdError(unknown_name("agent", min(unknown, key=str), agents))
        return cls(tuple(functions[agent] for agent in agents))

    def sharing(self) -> list[list[int]]:
        """Return the agents of each distinct function."""
        sharing: dict[int, list[int]] = {}
        for agent, function in enumerate(self.functions):
            sharing.setdefault(id(function), []).append(agent)
        return list(sharing.values())

    def answers(self, view: View, states: Ints) -> Floats:
        """Agents that share a function are one batch for it, as in a trainer."""
        seen, n_actions = view.observations(states), max(view.model.n_actions)
        probabilities = np.empty((*states.shape, n_actions))
        for agents in self.sharing():
            answer = _ask_of_several(self.functions[agents[0]], seen[:, agents].reshape(-1, seen.shape[2]))
            check_answer(answer, n_actions)
            by_agent = answer.reshape(len(states), len(agents), *answer.shape[1:])
            probabilities[:, agents] = as_probabilities(by_agent, n_actions)
        return probabilities


@dataclass(frozen=True)
class Communicating:
    """One function of all agents' observations, (batch, agents, size), so it may pass messages among them."""

    function: Function

    def inputs(self, view: View, states: Ints) -> Floats:
        return view.observations(states)

    def answers(self, view: View, states: Ints) -> Any:
        answer = _ask_of_several(self.function, self.inputs(view, states))
        if answer.shape[1:2] != states.shape[1:]:
            raise RcsdError(f"a joint policy must return one entry per agent, not shape (batch, {answer.shape[1:]})")
        check_answer(answer.reshape(-1, *answer.shape[2:]), max(view.model.n_actions))
        return answer


class Centralized(Communicating):
    """One function of the joint state's features, (batch, size)."""

    def inputs(self, view: View, states: Ints) -> Floats:
        return view.state_features(states)


Network = PerAgent | Communicating


def _ask_of_several(function: Function, inputs: Floats) -> Any:
    """A function that squeezes its answer would lose the axis of a single row."""
    return ask(function, inputs if len(inputs) > 1 else inputs.repeat(2, axis=0))[: len(inputs)]


def check_answer(answer: Any, n_actions: int) -> None:
    """Refuse what is neither an action for each row, nor probabilities."""
    if answer.ndim > 1:
        if answer.ndim > 2 or answer.shape[1] > n_actions:
            raise RcsdError(f"a policy must return shape (batch,) or (batch, {n_actions}), not {answer.shape}")
        check_distributions(answer)
    elif answer.dtype.kind not in "iu" or answer.min() < 0 or answer.max() >= n_actions:
        raise RcsdError(f"a policy's actions must be integers from 0 up to, but not including, {n_actions}")
