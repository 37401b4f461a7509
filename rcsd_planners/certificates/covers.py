"""Ways to cover a table of rewards: prices p for its rows and q for its columns, with p[e] + q[f] >= table[e, f].

A table falls into *blocks* that have no row or column in common, and each is covered by itself.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rcsd_envs.arrays import Floats, Ints

_MOST_ROWS = 8  # of a block that gets a cover for each row


class Covers(NamedTuple):
    """Cover k of the block `block[k]` prices the rows by `sides[own[k]]`, and the columns by `sides[other[k]]`.

    A block's first cover puts everything on the rows, and its second on the columns. `largest` is by block.
    """

    sides: sparse.csr_array
    block: Ints
    own: Ints
    other: Ints
    largest: Floats


def covers_of(table: sparse.coo_array, most_blocks: int, *, by_row: bool) -> Covers:
    """Past `most_blocks`, blocks are joined. With `by_row`, a row that has gaps may also hand its entries to the
    columns while the others keep theirs. Two agents at odd corners of a region are then not paid as if they met.
    """
    blocks = _blocks(table, most_blocks)
    count = int(blocks.max()) + 1
    rows, columns = (_maxima(blocks, events, table.data, table.shape[0]) for events in (table.row, table.col))
    sides, nothing = [rows, columns, sparse.csr_array((1, table.shape[0]))], 2 * count
    covers = [cover for b in range(count) for cover in ((b, b, nothing), (b, nothing, count + b))]
    n_rows, n_columns, entries = np.diff(rows.indptr), np.diff(columns.indptr), table.tocsr()
    gappy = (np.bincount(blocks) < n_rows * n_columns) & (n_rows <= _MOST_ROWS)
    for b in np.flatnonzero(gappy & by_row).tolist():
        for row in rows[[b]].indices.tolist():
            if entries[[row]].nnz < n_columns[b]:
                others = rows[[b]]
                others.data[others.indices == row] = 0
                covers.append((b, nothing + len(sides) - 2, nothing + len(sides) - 1))
                sides += [others, entries[[row]]]
    block, own, other = np.array(sorted(covers, key=lambda cover: cover[0])).T
    return Covers(sparse.vstack(sides, format="csr"), block, own, other, rows.max(axis=1).toarray().ravel())


def _blocks(table: sparse.coo_array, most: int) -> Ints:
    """Return each entry's block."""
    size = table.shape[0]
    ends = table.row.astype(np.int32), (table.col + size).astype(np.int32)
    parts = connected_components(sparse.coo_array((table.data, ends), (2 * size,) * 2), directed=False)[1]
    blocks = np.unique(parts[table.row], return_inverse=True)[1]
    return blocks * min(most, blocks.max() + 1) // (blocks.max() + 1)


def _maxima(blocks: Ints, events: Ints, values: Floats, n_events: int) -> sparse.csr_array:
    """Return the largest entry at each of these events, as (blocks, events)."""
    largest, block = np.zeros(n_events), np.zeros(n_events, dtype=np.int64)
    np.maximum.at(largest, events, values)
    block[events], used = blocks, np.unique(events)
    return sparse.csr_array((largest[used], (block[used], used)), shape=(blocks.max() + 1, n_events))
