"""A user's `observe` as tables."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from rcsd_envs.arrays import Floats
from rcsd_envs.errors import RcsdError
from rcsd_envs.limits import require_memory
from rcsd_envs.model.from_users.calls import UserFunction
from rcsd_envs.model.seeing import UNSEEN, Sights

_LARGEST = float(np.finfo(np.float32).max)
_BYTES_PER_NUMBER = 40  # of a block, while the distinct ones are collected


def tabulated_sights(observe: UserFunction, n_agents: int, states: Sequence[Any]) -> Sights:
    own_blocks, blocks = _Blocks(observe, "itself"), _Blocks(observe, "another")
    own = [[own_blocks.number(agent, agent, state, state) for state in states] for agent in range(n_agents)]

    size = len(states) ** 2
    numbers = {np.full(size if n_agents > 1 else 0, UNSEEN, dtype=np.int32).tobytes(): 0}
    table_of = np.zeros((n_agents, n_agents), dtype=np.int32)
    for agent, other in itertools.permutations(range(n_agents), 2):
        seen = (blocks.number(agent, other, *both) for both in itertools.product(states, repeat=2))
        table_of[agent, other] = numbers.setdefault(np.fromiter(seen, np.int32, size).tobytes(), len(numbers))
    side = len(states) if n_agents > 1 else 0
    tables = np.frombuffer(b"".join(numbers), dtype=np.int32).reshape(len(numbers), side, side)
    return Sights(own_blocks.table(), np.array(own, dtype=np.int32), blocks.table(), tables, table_of)


def check_steady_sights(observe: UserFunction, n_agents: int, states: Sequence[Any]) -> None:
    agents = range(n_agents)
    observe.check_steady(UserFunction.numbers, agents, agents, states, states, of_pairs=True)
    observe.check_steady(lambda function, agent, state: function.numbers(agent, agent, state, state), agents, states)


class _Blocks:
    """Numbers the distinct blocks that agents see of themselves, or of others. They must be equally long."""

    def __init__(self, observe: UserFunction, whom: str) -> None:
        self._observe = observe
        self._whom = whom
        self._numbers: dict[tuple[float, ...], int] = {}
        self._first_call = ""
        self._width = 0

    def number(self, *arguments: Any) -> int:
        if not (block := tuple(self._observe.numbers(*arguments) or ())):
            return UNSEEN
        if block not in self._numbers:
            self._admit(block, arguments)
            self._numbers[block] = len(self._numbers) + 1
        return self._numbers[block]

    def table(self) -> Floats:
        return np.array([(0.0,) * self._width, *self._numbers], dtype=np.float32)

    def _admit(self, block: tuple[float, ...], arguments: tuple[Any, ...]) -> None:
        if not self._numbers:
            self._first_call, self._width = self._observe.call_text(*arguments), len(block)
        if len(block) != self._width:
            raise RcsdError(
                f"{self._observe.call_text(*arguments)} returns {len(block)} numbers, and {self._first_call} "
                f"{self._width}; what an agent sees of {self._whom} must always be as many, or None"
            )
        if max(map(abs, block)) > _LARGEST:
            raise RcsdError(f"{self._observe.call_text(*arguments)} returns a number that is too large for float32")
        if (count := len(self._numbers)).bit_count() == 1:
            require_memory("tabulating observe", 2 * count * self._width * _BYTES_PER_NUMBER, "return fewer numbers")
