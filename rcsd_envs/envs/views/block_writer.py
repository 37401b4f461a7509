"""The compiled loop of `blocks.py`. Import this late: it loads Numba."""

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.compilation import compiled_in_place

_HIDDEN = -1


@compiled_in_place
def write_blocks(
    first_entry: Ints,
    column: Ints,
    value: Floats,
    n_cells: Ints,
    first_cell: Ints,
    first_mode: Ints,
    first_column: Ints,
    rotates: bool,
    states: Ints,
    instances: Ints,
    labels: Ints,
    viewers: Ints,
    in_range: Bools,
    seats: Ints,
    seen: Floats,
) -> None:
    """Fill `seen`, (copies, viewers * size). Who is looking is marked if there is room. No `in_range` means all are.

    `seats`, (agents, viewers), is room for where each block begins in a copy's numbers.
    """
    n_agents, state_size = len(labels), first_column[len(labels)]
    size = seen.shape[1] // len(viewers)
    for k in range(len(viewers)):
        viewer, n_seated = viewers[k], 0
        for turn in range(viewer, viewer + n_agents):
            other = turn % n_agents
            is_visible = labels[other] == labels[viewer]
            seats[other, k] = k * size + first_column[n_seated if rotates else other] if is_visible else _HIDDEN
            n_seated += is_visible

    # Unsigned indices spare the checks for negative ones.
    for copy in range(len(states)):
        instance, numbers = instances[copy], seen[copy]
        for place in range(np.uint64(len(numbers))):
            numbers[place] = 0
        for k in range(len(viewers) if size > state_size else 0):
            numbers[np.uint64(k * size + state_size + viewers[k])] = 1
        for other in range(n_agents):
            state = np.uint64(states[copy, other])
            mode = state // n_cells[instance, other]
            cell = state - mode * n_cells[instance, other]
            for part in (first_cell[instance, other] + cell, first_mode[instance, other] + mode):
                for entry in range(first_entry[part], first_entry[part + np.uint64(1)]):
                    for k in range(len(viewers)):
                        if seats[other, k] != _HIDDEN and (not len(in_range) or in_range[copy, k, other]):
                            numbers[np.uint64(seats[other, k]) + column[entry]] = value[entry]
