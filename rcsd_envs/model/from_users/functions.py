"""Turn a user's functions over their own states and actions into the parts of a model."""

import functools
import itertools
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence, Sized
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import MAX_FUNCTION_CALLS, require_at_most, require_memory
from rcsd_envs.model.agents import Agent
from rcsd_envs.model.from_users.calls import UserFunction
from rcsd_envs.model.from_users.observations import check_steady_sights, tabulated_sights
from rcsd_envs.model.from_users.user_tables import require_list, require_one_per_agent
from rcsd_envs.model.rules import PairRule, PairRules
from rcsd_envs.model.seeing import Sights
from rcsd_envs.model.tables import Tables, adjacency
from rcsd_envs.validation import scalar

_MOST_MEASURED_STATES = 500  # Checking a table of distances takes their cube.
_BYTES_PER_NAME = 200  # of a state or an action
_BYTES_PER_ROW = 100  # of a kernel, with one outcome
_USE_ARRAYS = "build sparse tables for from_arrays instead"


class Problem:
    """A user's functions, and their states and actions, numbered in the order given."""

    def __init__(
        self,
        states: Iterable[Hashable],
        actions: Iterable[Hashable],
        start: Iterable[Hashable],
        **functions: Callable[..., Any] | None,
    ) -> None:
        require_list("start", start)
        if not isinstance(start, Iterable) or isinstance(start, str):
            raise RcsdError(f"start must list one state for each agent, not {start!r}")
        start = [scalar(state) for state in start]
        self.n_agents = len(start)
        self._given = {name: UserFunction(name, given) for name, given in functions.items() if given is not None}
        if "transition" not in self._given:
            raise RcsdError("transition must be a function of the agent, its state and its action")
        self._pairs_read_actions = "pair_reward" in self._given and self._given["pair_reward"].needs_more_than(4)

        all_states, all_actions = _listed("states", states), _listed("actions", actions)
        self._require_small(len(all_states), len(all_actions))
        self._states, self._actions = _numbered("states", all_states), _numbered("actions", all_actions)
        self._start = [self._number_of(state, "start holds") for state in start]
        self.state_names = tuple(map(_in_words, self._states))

    def agents(self, names: Sequence[str] | None) -> tuple[list[Agent], Floats | None]:
        """Return the agents and, if they have no positions of their own, a table of the distances between states."""
        n_agents, n_states = self.n_agents, len(self._states)
        names = [f"agent_{i}" for i in range(n_agents)] if names is None else names
        require_one_per_agent("names", names, n_agents)
        kernels = [self._kernel(i) for i in range(n_agents)]
        distances = None
        if "position" in self._given:
            places = self._positions()
        elif n_agents and n_states <= _MOST_MEASURED_STATES:
            places, distances = np.arange(n_states, dtype=float)[:, None], _moves_apart(kernels)
        else:
            places = np.zeros((n_states, 1))
        by_action = self._pairs_read_actions
        events = np.arange(self._n_events(n_states, len(self._actions)))
        return [
            Agent(str(name), start, Tables(kernel, self._rewards(i), places, events, by_action=by_action))
            for i, (name, start, kernel) in enumerate(zip(names, self._start, kernels, strict=True))
        ], distances

    def rules(self) -> PairRules:
        n_events = self._n_events(len(self._states), len(self._actions))
        pairs = itertools.permutations(range(self.n_agents), 2) if "pair_reward" in self._given else ()

        def rule(agent: int, other: int) -> PairRule:
            earned = functools.partial(self._given["pair_reward"].number, agent, other)
            values = np.fromiter(itertools.starmap(earned, self._pairs_of_events()), float)
            paid = np.flatnonzero(values)
            return PairRule(*np.divmod(paid, n_events), values[paid], np.array([agent]), np.array([other]), np.ones(1))

        return PairRules.of(n_events, itertools.starmap(rule, pairs))

    def sights(self) -> Sights | None:
        observe = self._given.get("observe")
        return tabulated_sights(observe, self.n_agents, list(self._states)) if observe else None

    def check_steady(self) -> None:
        """Look for functions that draw at random. It comes last, so that it takes no draws from the tables."""
        agents, states, actions = range(self.n_agents), list(self._states), list(self._actions)
        self._given["transition"].check_steady(UserFunction.chances, agents, states, actions)
        if reward := self._given.get("reward"):
            reward.check_steady(UserFunction.number, agents, states, actions)
        if pair_reward := self._given.get("pair_reward"):
            read = (actions, actions) if self._pairs_read_actions else ()
            pair_reward.check_steady(UserFunction.number, agents, agents, states, states, *read, of_pairs=True)
        if observe := self._given.get("observe"):
            check_steady_sights(observe, self.n_agents, states)

    def _n_events(self, n_states: int, n_actions: int) -> int:
        return n_states * n_actions if self._pairs_read_actions else n_states

    def _pairs_of_events(self) -> Iterator[tuple[Any, ...]]:
        """Yield what `pair_reward` is given after the two agents, row by row of its table."""
        if not self._pairs_read_actions:
            return itertools.product(self._states, repeat=2)
        both = itertools.product(self._states, self._actions, repeat=2)
        return ((state, others_state, action, others_action) for state, action, others_state, others_action in both)

    def _require_small(self, n_states: int, n_actions: int) -> None:
        n_rows = self.n_agents * n_states * n_actions
        n_pairs, n_events = self.n_agents * (self.n_agents - 1), self._n_events(n_states, n_actions)
        n_paid = n_pairs * n_events**2 if "pair_reward" in self._given else 0
        n_seen = n_pairs * n_states**2 + self.n_agents * n_states if "observe" in self._given else 0
        require_at_most("calls of transition", n_rows, MAX_FUNCTION_CALLS, _USE_ARRAYS)
        require_at_most("calls of pair_reward", n_paid, MAX_FUNCTION_CALLS, _USE_ARRAYS)
        require_at_most("calls of observe", n_seen, MAX_FUNCTION_CALLS, "use fewer states or agents")
        of_pairs = 8 * n_paid // max(1, n_pairs) + 8 * n_seen
        size = _BYTES_PER_NAME * (n_states + n_actions) + _BYTES_PER_ROW * n_rows + of_pairs
        require_memory(f"tabulating {n_states:,} states", size, _USE_ARRAYS)

    def _kernel(self, agent: int) -> sparse.csr_array:
        transition = self._given["transition"]
        rows, targets, chances = [], [], []
        for row, (state, action) in enumerate(itertools.product(self._states, self._actions)):
            for target, chance in transition.chances(agent, state, action).items():
                if target not in self._states:
                    self._number_of(target, f"{transition.call_text(agent, state, action)} leads to")
                rows.append(row)
                targets.append(self._states[target])
                chances.append(chance)
        shape = len(self._states) * len(self._actions), len(self._states)
        return sparse.csr_array((chances, (np.array(rows, np.int32), np.array(targets, np.int32))), shape=shape)

    def _rewards(self, agent: int) -> Floats:
        if not (reward := self._given.get("reward")):
            return np.zeros((len(self._states), len(self._actions)))
        return np.array([[reward.number(agent, state, action) for action in self._actions] for state in self._states])

    def _positions(self) -> Floats:
        position = self._given["position"]
        places = [position.numbers(state) for state in self._states]
        for state, place in zip(self._states, places, strict=True):
            if not place or len(place) != len(places[0] or ()):
                wanted = "as many finite numbers for every state"
                raise RcsdError(
                    f"{position.call_text(state)} returns {position(state)!r:.60}, but must return {wanted}"
                )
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


def _listed(name: str, values: Any) -> Any:
    """Return something with a length, without reading a long range."""
    if not isinstance(values, Iterable) or isinstance(values, str | set | frozenset):
        raise RcsdError(f"{name} must be a list, whose order numbers them, not {values!r:.60}")
    if not isinstance(values, Sized):
        values = list(itertools.islice(values, MAX_FUNCTION_CALLS + 1))
    require_at_most(
        name, len(values[: sys.maxsize] if isinstance(values, range) else values), MAX_FUNCTION_CALLS, "use fewer"
    )
    return values


def _numbered(name: str, values: Iterable[Hashable]) -> dict[Hashable, int]:
    numbers: dict[Hashable, int] = {}
    for value in values:
        try:
            is_repeated = value in numbers
        except TypeError:
            raise RcsdError(f"{name} holds {value!r:.60}, which is not hashable; write a list as a tuple") from None
        if is_repeated:
            raise RcsdError(f"{name} holds {value!r} twice")
        numbers[value] = len(numbers)
    if not numbers:
        raise RcsdError(f"{name} is empty")
    return numbers


def _in_words(value: Hashable) -> str:
    return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)
