"""Joint states as users give them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rcsd_envs.arrays import Ints
from rcsd_envs.errors import RcsdError
from rcsd_envs.model.from_users import user_tables
from rcsd_envs.validation import whole_number


def as_state(state: Any, n_states: Sequence[int]) -> tuple[int, ...]:
    """Return a valid joint state."""
    user_tables.require_list("a state", state)
    user_tables.require_one_per_agent("a state", state, len(n_states))
    checked = tuple(whole_number("a local state", local) for local in state)
    for agent, (local, count) in enumerate(zip(checked, n_states, strict=True)):
        if local >= count:
            raise RcsdError(f"agent {agent} has no state {local}: its states are 0 to {count - 1}")
    return checked


def as_states(states: Any, n_states: Sequence[int]) -> Ints:
    """Return valid joint states, (count, agents)."""
    table = np.asarray(states)
    if table.ndim != 2 or table.shape[1] != len(n_states) or table.dtype.kind not in "iu":
        raise RcsdError(
            f"states must be integers of shape (count, {len(n_states)}), not {table.dtype} of shape {table.shape}"
        )
    for wrong in table[((table < 0) | (table >= n_states)).any(axis=1)][:1]:
        as_state(wrong.tolist(), n_states)
    return table.astype(np.int64)
