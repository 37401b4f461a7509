"""The compiled loop of `blocks.py`. Import this late: it loads Numba."""

import numpy as np

from rcsd_envs.arrays import Bools, Floats, Ints
from rcsd_envs.compilation import compiled_in_place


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
    seen: Floats,
) -> None:
    """Fill `seen`, (copies, viewers, size). Who is looking is marked if there is room. No `in_range` means all are."""
    n_agents, state_size = len(labels), first_column[len(labels)]
    for copy in range(len(states)):
        instance = instances[copy]
        for k in range(len(viewers)):
            viewer, row = viewers[k], seen[copy, k]
            for place in range(np.uint64(len(row))):
                row[place] = 0
            if len(row) > state_size:
                row[state_size + viewer] = 1

            n_seated = 0
            for turn in range(viewer, viewer + n_agents):
                other = np.uint64(turn - n_agents * (turn >= n_agents))
                if labels[other] != labels[viewer]:
                    continue
                offset = first_column[n_seated] if rotates else first_column[other]
                n_seated += 1
                if len(in_range) and not in_range[copy, k, other]:
                    continue
                state = np.uint64(states[copy, other])
                mode = state // n_cells[instance, other]
                cell = state - mode * n_cells[instance, other]
                for part in (first_cell[instance, other] + cell, first_mode[instance, other] + mode):
                    for entry in range(first_entry[part], first_entry[part + np.uint64(1)]):
                        row[offset + column[entry]] = value[entry]
