"""A large table of which only the rows in use are kept, such as the distances to each goal of a floor."""

from collections.abc import Callable

import numpy as np

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.limits import require_memory

_SPARE_BYTES = 200_000_000  # for rows that may be wanted again


def cache_bytes(n_keys: int, n_in_use: int, width: int) -> int:
    return 4 * width * _capacity(n_keys, n_in_use, width)


class RowCache:
    """Rows of float32, by keys from 0. The one that was used longest ago makes room for a new one.

    `n_in_use` keys, or as many as one call asks for, can be in use together with none of them dropped.
    """

    def __init__(self, n_keys: int, width: int, n_in_use: int = 1) -> None:
        self._shape = n_keys, width, n_in_use
        self._slot = np.full(n_keys, -1)
        self._key = self._last_used = np.empty(0, dtype=np.int64)
        self._clock = 0
        self.rows: Floats = np.empty((0, width), dtype=np.float32)

    def slots(self, keys: Ints, fill: Callable[[Ints, Floats, Ints], None]) -> Ints:
        """Return where in `rows` these keys' rows are, until the next call. `fill(keys, rows, slots)` adds new ones."""
        self._clock += 1
        slots = self._slot[keys]
        if slots.min(initial=0) < 0:
            self._add(keys, fill)
            slots = self._slot[keys]
        self._last_used[slots] = self._clock
        return slots

    def _add(self, keys: Ints, fill: Callable[[Ints, Floats, Ints], None]) -> None:
        if keys.size > len(self.rows) and (n_wanted := len(np.unique(keys))) > len(self.rows):
            self._start_afresh(n_wanted)
        known = self._slot[keys]
        self._last_used[known[known >= 0]] = self._clock
        new = np.unique(keys[known < 0])
        slots = np.argpartition(self._last_used, len(new) - 1)[: len(new)]
        dropped = self._key[slots]
        self._slot[dropped[dropped >= 0]] = self._key[slots] = -1
        fill(new, self.rows, slots)
        self._slot[new], self._key[slots] = slots, new

    def _start_afresh(self, n_wanted: int) -> None:
        n_keys, width, n_in_use = self._shape
        capacity = _capacity(n_keys, max(n_in_use, n_wanted + n_wanted // 4), width)
        require_memory(f"the distances to {capacity:,} goals", 4 * capacity * width, "use fewer robots or copies")
        self.rows = np.empty((capacity, width), dtype=np.float32)  # A page takes memory only once it is written.
        self._key, self._last_used = np.full(capacity, -1), np.zeros(capacity, dtype=np.int64)
        self._slot[:] = -1

    def __reduce__(self) -> tuple[type, tuple[int, int, int]]:
        return RowCache, self._shape


def _capacity(n_keys: int, n_in_use: int, width: int) -> int:
    return min(n_keys, n_in_use + _SPARE_BYTES // (4 * width))
