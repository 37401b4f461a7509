"""Turn a user's functions over their own states and actions into the parts of a model.

A mistake is named by the call that made it, in the user's own terms.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import MAX_FUNCTION_CALLS, require_at_most
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.audit import ROW_SUM_TOLERANCE
from rcsd_envs.model.rules import PairRule, PairRules
from rcsd_envs.model.tables import Tables, adjacency
from rcsd_envs.model.user_tables import require_one_per_agent

_MOST_MEASURED_STATES = 500  # Checking a table of distances takes their cube.

Function = Callable[..., Any]


class Problem:
    """A user's states and actions, numbered in the order given."""

    def __init__(self, states: Iterable[Hashable], actions: Iterable[Hashable], start: Iterable[Hashable]) -> None:
        self._states, self._actions = _numbered("states", states), _numbered("actions", actions)
        if not isinstance(start, Iterable) or isinstance(start, str):
            raise RcsdError(f"start must list one state for each agent, not {start!r}")
        self._start = [self._number_of(state, "start holds") for state in start]
        self.n_agents = len(self._start)
        self.state_names = tuple(map(_in_words, self._states))

    def agents(
        self, transition: Function, reward: Function | None, position: Function | None, names: Sequence[str] | None
    ) -> tuple[list[Agent], Floats | None]:
        """Return the agents and, if they have no positions of their own, a table of the distances between states."""
        n_agents, n_states = self.n_agents, len(self._states)
        names = [f"agent_{i}" for i in range(n_agents)] if names is None else names
        require_one_per_agent("names", names, n_agents)
        _require_few("transition", n_agents * n_states * len(self._actions))
        kernels = [self._kernel(transition, i) for i in range(n_agents)]
        distances = None
        if position is not None:
            places = self._positions(position)
        elif n_agents and n_states <= _MOST_MEASURED_STATES:
            places, distances = np.arange(n_states, dtype=float)[:, None], _moves_apart(kernels)
        else:
            places = np.zeros((n_states, 1))
        events = np.arange(n_states)
        return [
            Agent(str(name), start, Tables(kernel, self._rewards(reward, i), places, events, by_action=False))
            for i, (name, start, kernel) in enumerate(zip(names, self._start, kernels, strict=True))
        ], distances

    def rules(self, pair_reward: Function | None) -> PairRules:
        n_agents, n_states = self.n_agents, len(self._states)
        if pair_reward is None:
            return PairRules.of(n_states, [])
        _require_few("pair_reward", n_agents * (n_agents - 1) * n_states**2)
        rows, columns = np.indices((n_states, n_states)).reshape(2, -1)

        def rule(agent: int, other: int) -> PairRule:
            both = itertools.product(self._states, repeat=2)
            values = np.array([_number("pair_reward", pair_reward, agent, other, *states) for states in both])
            return PairRule(rows, columns, values, np.array([agent]), np.array([other]), np.ones(1))

        return PairRules.of(n_states, itertools.starmap(rule, itertools.permutations(range(n_agents), 2)))

    def _kernel(self, transition: Function, agent: int) -> sparse.csr_array:
        rows, targets, chances = [], [], []
        for row, (state, action) in enumerate(itertools.product(self._states, self._actions)):
            outcomes = _called("transition", transition, agent, state, action)
            call = _call_text("transition", agent, state, action)
            if not isinstance(outcomes, Mapping):
                raise RcsdError(f"{call} must return a dict from next states to their chances, not {outcomes!r:.60}")
            for target, chance in outcomes.items():
                if not (_is_number(chance) and 0 <= chance <= 1 + ROW_SUM_TOLERANCE):
                    raise RcsdError(f"{call} gives {target!r} the chance {chance!r}, which is not from 0 to 1")
            if abs((total := math.fsum(outcomes.values())) - 1) > ROW_SUM_TOLERANCE:
                hint = "; a dict keeps only the last of two equal states" if total < 1 else ""
                raise RcsdError(f"{call} returns chances that sum to {total:.12g}, not 1{hint}")
            for target, chance in outcomes.items():
                if chance:
                    rows.append(row)
                    targets.append(self._number_of(target, f"{call} leads to"))
                    chances.append(float(chance) / total)
        shape = len(self._states) * len(self._actions), len(self._states)
        return sparse.csr_array((chances, (np.array(rows, np.int32), np.array(targets, np.int32))), shape=shape)

    def _rewards(self, reward: Function | None, agent: int) -> Floats:
        if reward is None:
            return np.zeros((len(self._states), len(self._actions)))
        return np.array([[_number("reward", reward, agent, s, a) for a in self._actions] for s in self._states])

    def _positions(self, position: Function) -> Floats:
        places: list[list[Any]] = []
        for state in self._states:
            given = _called("position", position, state)
            places.append(list(given) if isinstance(given, Iterable) else [given])
            if not (places[-1] and all(map(_is_number, places[-1])) and len(places[-1]) == len(places[0])):
                wanted = "as many finite numbers for every state"
                raise RcsdError(f"{_call_text('position', state)} returns {given!r:.60}, but must return {wanted}")
        return np.array(places, dtype=float)

    def _number_of(self, state: Any, source: str) -> int:
        try:
            return self._states[state]
        except (KeyError, TypeError):
            example = next(iter(self._states))
            raise RcsdError(f"{source} {state!r:.60}, which is not among the states, such as {example!r}") from None


def _moves_apart(kernels: list[sparse.csr_array]) -> Floats:
    """Return the fewest moves between each two states, by any agent and in either direction."""
    leads = adjacency(kernels)
    return shortest_path(leads, directed=False, unweighted=True).clip(max=len(leads))


def _numbered(name: str, values: Iterable[Hashable]) -> dict[Hashable, int]:
    if not isinstance(values, Iterable) or isinstance(values, str | set | frozenset):
        raise RcsdError(f"{name} must be a list, whose order numbers them, not {values!r:.60}")
    numbers: dict[Hashable, int] = {}
    for value in values:
        try:
            is_repeated = value in numbers
        except TypeError:
            raise RcsdError(f"{name} holds {value!r:.60}, which is not hashable; write a list as a tuple") from None
        if is_repeated:
            raise RcsdError(f"{name} holds {value!r} twice")
        numbers[value] = len(numbers)
        require_at_most(name, len(numbers), MAX_FUNCTION_CALLS, "use fewer")
    if not numbers:
        raise RcsdError(f"{name} is empty")
    return numbers


def _require_few(name: str, n_calls: int) -> None:
    require_at_most(f"calls of {name}", n_calls, MAX_FUNCTION_CALLS, "build sparse tables for from_arrays instead")


def _called(name: str, function: Function, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        raise RcsdError(f"{_call_text(name, *arguments)} raised {error!r}") from error


def _number(name: str, function: Function, *arguments: Any) -> float:
    value = _called(name, function, *arguments)
    if not _is_number(value):
        raise RcsdError(f"{_call_text(name, *arguments)} returns {value!r:.60}, which is not a finite number")
    return float(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | np.bool_) and math.isfinite(value)


def _call_text(name: str, *arguments: Any) -> str:
    return f"{name}({', '.join(map(repr, arguments))})"


def _in_words(value: Hashable) -> str:
    return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)
