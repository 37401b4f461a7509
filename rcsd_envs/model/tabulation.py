"""An agent's moves and modes multiplied out: block by block in little memory, or whole."""

import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.limits import MemorySetting, require_memory
from rcsd_envs.memo import remembered
from rcsd_envs.model.modes import Modes
from rcsd_envs.model.shapes import AgentShape, many_states_advice, table_bytes
from rcsd_envs.model.tables import Tables

_STATES_AT_ONCE = 20_000
_ENTRIES_PER_STATE = 10
_IN_USE: weakref.WeakValueDictionary[tuple[Any, ...], Any] = weakref.WeakValueDictionary()


class Block(NamedTuple):
    """The tables of consecutive states. `row_end` counts the kernel's entries from those of state 0."""

    row_end: Ints
    successor: Ints
    chance: Floats
    reward: Floats
    events: Ints

    @classmethod
    def of(cls, tables: Tables) -> "Block":
        return cls(tables.kernel.indptr[1:], tables.kernel.indices, tables.kernel.data, tables.reward, tables.events)


def blocks_of(moves: Tables, modes: Modes) -> Iterator[Block]:
    from rcsd_envs.model.transitions import Outcomes, step_tables, write_rows

    tables = step_tables([(moves, modes)])
    n_cells, n_actions = moves.reward.shape
    n_states = n_cells * len(modes.goals)
    first_state = first_entry = 0
    while first_state < n_states:
        shape = min(_STATES_AT_ONCE, n_states - first_state), n_actions
        outcomes = Outcomes.with_room(_ENTRIES_PER_STATE * shape[0] + 4 * n_actions * tables.most_outcomes)
        row_end, reward, event = np.empty(shape, dtype=np.int64), np.empty(shape), np.empty(shape, dtype=np.int64)
        count = write_rows(tables, first_state, outcomes, row_end, reward, event)
        n_entries = int(row_end[count - 1, -1])
        yield Block(
            row_end=first_entry + row_end[:count].ravel(),
            successor=outcomes.state[:n_entries],
            chance=outcomes.chance[:n_entries],
            reward=reward[:count],
            events=event[:count].ravel() if moves.by_action else event[:count, 0],
        )
        first_state += count
        first_entry += n_entries


@remembered
def tabulated(moves: Tables, modes: Modes, *, memory_limit: MemorySetting = None) -> Tables:
    """Return the tables over all states, unless they would not fit."""
    (n_cells, n_actions), n_modes = moves.reward.shape, len(modes.goals)
    shape = AgentShape(n_modes * n_cells, n_actions, modes.count_transitions(moves.moving), 0, 0, n_modes)
    require_memory("an agent's kernel", table_bytes(shape), many_states_advice(shape), memory_limit)

    index: Any = np.int32 if shape.n_transitions < 2**31 else np.int64
    row_start = np.zeros(shape.n_rows + 1, dtype=index)
    whole = Block(
        row_end=row_start[1:],
        successor=np.empty(shape.n_transitions, dtype=index),
        chance=np.empty(shape.n_transitions),
        reward=np.empty((shape.n_states, n_actions)),
        events=np.empty(n_modes * len(moves.events), dtype=np.int64),
    )
    rest: list[Any] = list(whole)
    for block in blocks_of(moves, modes):
        for part, piece in enumerate(block):
            rest[part][: len(piece)] = piece
            rest[part] = rest[part][len(piece) :]
    kernel = csr_array((whole.chance, whole.successor, row_start), shape=(shape.n_rows, shape.n_states))
    kernel.data, kernel.indptr = _shared(whole.chance), _shared(row_start)
    positions = _shared(np.tile(moves.positions, (n_modes, 1)))
    return Tables(kernel, whole.reward, positions, _shared(whole.events), moves.by_action, moves.slip)


def _shared(array: Any) -> Any:
    """Agents on one floor have many equal arrays. This keeps one of each."""
    key = array.shape, array.dtype, array[:64].tobytes()
    kept = _IN_USE.get(key)
    if kept is None or not np.array_equal(kept, array):
        kept = _IN_USE[key] = array
    return kept
