"""A sparse matrix times several vectors at once, which lie side by side as *lanes*.

The compiler would keep a row's sums in memory, and check for overlaps at every entry. So the innermost loop is spelled
out in vector instructions, which makes it two to four times as fast.
"""

from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba.core.cgutils import alloca_once_value, for_range_slice
from numba.extending import intrinsic

from rcsd_envs.arrays import Floats, Ints
from rcsd_envs.compilation import compiled_in_place

ENTRIES_AT_ONCE = 4
_LANES_AT_ONCE = 8


class Matrix(NamedTuple):
    """Rows padded to a multiple of `ENTRIES_AT_ONCE` entries. An entry reads the lanes from its `place` on."""

    first: Ints
    place: Ints  # uint32
    value: Floats  # float32


@compiled_in_place
def multiply(matrix: Matrix, vector: Floats, n_lanes: int, product: Floats) -> None:
    """Both are flat, and have a spare row before the first. They have two after the last, as lanes may overrun."""
    for row in range(len(matrix.first) - 1):
        low, high = matrix.first[row], matrix.first[row + 1]
        for lane in range(0, n_lanes, _LANES_AT_ONCE):
            _sum_entries(matrix.value, matrix.place, low, high, vector[lane:], product[(row + 1) * n_lanes + lane :])


def _typed_sum(typing: Any, value: Any, place: Any, low: Any, high: Any, vector: Any, sums: Any) -> Any:
    """For the first lanes: sums[lane] = the sum of value[k] * vector[place[k] + lane], for k from low up to high."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = ir.VectorType(ir.FloatType(), _LANES_AT_ONCE)
        zeros, index = ir.Constant(lanes, None), ir.IntType(64)
        first_of_each = ir.Constant(ir.VectorType(ir.IntType(32), _LANES_AT_ONCE), None)
        values, places, vectors, results = (
            context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in (0, 1, 4, 5)
        )

        def term(entry: Any) -> Any:
            scalar = builder.insert_element(zeros, builder.load(builder.gep(values, [entry])), index(0))
            start = builder.gep(vectors, [builder.zext(builder.load(builder.gep(places, [entry])), index)])
            read = builder.load(builder.bitcast(start, lanes.as_pointer()), align=4)
            return builder.fmul(builder.shuffle_vector(scalar, zeros, first_of_each), read)

        total = alloca_once_value(builder, zeros)
        with for_range_slice(builder, arguments[2], arguments[3], index(ENTRIES_AT_ONCE)) as (entry, _):
            a, b, c, d = (term(builder.add(entry, index(k))) for k in range(ENTRIES_AT_ONCE))
            added = builder.fadd(builder.fadd(a, b), builder.fadd(c, d))
            builder.store(builder.fadd(builder.load(total), added), total)
        builder.store(builder.load(total), builder.bitcast(results, lanes.as_pointer()), align=4)

    return numba.void(value, place, numba.int64, numba.int64, vector, sums), generate


_sum_entries: Any = intrinsic(_typed_sum)
