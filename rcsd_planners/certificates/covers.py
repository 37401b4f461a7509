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
    """Cover k is of the block `block[k]`. Its `row_prices[k]` and `column_prices[k]` index the `price_lists`.

    A block's first cover puts everything on the rows, and its second on the columns. `largest` is by block.
    """

    price_lists: sparse.csr_array
    block: Ints
    row_prices: Ints
    column_prices: Ints
    largest: Floats


def covers_of(table: sparse.coo_array, most_blocks: int, *, by_row: bool) -> Covers:
    """Past `most_blocks`, blocks are joined. With `by_row`, a row that has gaps may also hand its entries to the
    columns while the others keep theirs. Two agents at odd corners of a region are then not paid as if they met.
    """
    blocks = _blocks(table, most_blocks)
    count = int(blocks.max()) + 1
    rows = _maxima(blocks, table.row, table.data, table.shape[0])
    columns = _maxima(blocks, table.col, table.data, table.shape[0])
    price_lists = [rows, columns, sparse.csr_array((1, table.shape[0]))]
    free = 2 * count  # the list that prices nothing
    covers = []
    for block in range(count):
        covers.append((block, block, free))
        covers.append((block, free, count + block))

    n_rows, n_columns = np.diff(rows.indptr), np.diff(columns.indptr)
    has_gaps = (np.bincount(blocks) < n_rows * n_columns) & (n_rows <= _MOST_ROWS)
    entries = table.tocsr()
    n_lists = free + 1
    for block in np.flatnonzero(has_gaps & by_row).tolist():
        for row in rows[[block]].indices.tolist():
            if entries[[row]].nnz < n_columns[block]:
                others = rows[[block]]
                others.data[others.indices == row] = 0
                price_lists += [others, entries[[row]]]
                covers.append((block, n_lists, n_lists + 1))
                n_lists += 2
    of_block, row_prices, column_prices = np.array(sorted(covers, key=lambda cover: cover[0])).T
    largest = rows.max(axis=1).toarray().ravel()
    return Covers(sparse.vstack(price_lists, format="csr"), of_block, row_prices, column_prices, largest)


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
