"""Sort WIDTH columns at once, by Batcher's merge-exchange network (Knuth's algorithm 5.2.2M).

Its steps do not depend on the data, so they run in lanes. Stores are its bottleneck. Short columns
are therefore sorted wholly in registers, by code that is written out for each length.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mcstudy.kernels.compiling import inlined, no_refcount
from mcstudy.kernels.lanes import WIDTH, load, ordered, store
from mcstudy.private_names import cgutils

_SHORT = 12  # rows; more would not fit in the registers


def _network(n: int) -> Iterator[tuple[int, int]]:
    """The pairs of rows to put in order, one after the other."""
    p = top = 1 << (n - 1).bit_length() - 1
    while p:
        q, r, d = top, 0, p
        while d:
            yield from ((i, i + d) for i in range(n - d) if i & p == r)
            q, r, d = q // 2, p, q - p
        p //= 2


@intrinsic
def _sort_in_registers(context: Any, array: Any) -> Any:
    """For a contiguous array of WIDTH columns and at most _SHORT rows, without NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        matrix = context.make_array(array)(context, builder, values[0])
        vector = ir.VectorType(ir.DoubleType(), WIDTH)
        first_row, kind = (
            builder.bitcast(matrix.data, vector.as_pointer()),
            ir.FunctionType(vector, [vector] * 2),
        )
        extremes = [
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
            for name in ("minnum", "maxnum")
        ]
        length, end = builder.extract_value(matrix.shape, 0), builder.append_basic_block()
        by_length = builder.switch(length, end)
        for n in range(2, _SHORT + 1):
            by_length.add_case(length.type(n), case := builder.append_basic_block())
            builder.position_at_end(case)
            addresses = [builder.gep(first_row, [length.type(i)]) for i in range(n)]
            rows = [builder.load(address, align=8) for address in addresses]
            for i, j in _network(n):
                rows[i], rows[j] = (
                    builder.call(extreme, [rows[i], rows[j]], fastmath=("nnan", "nsz"))
                    for extreme in extremes
                )
            for address, row in zip(addresses, rows, strict=True):
                builder.store(row, address, align=8)
            builder.branch(end)
        builder.position_at_end(end)
        return context.get_dummy_value()

    return types.none(array), generate


@no_refcount
def _sort_short(values: np.ndarray) -> None:
    _sort_in_registers(values)


@inlined
def _exchange(values: np.ndarray, held: Any, row: int) -> Any:
    """Leave the larger of `held` and a row in that row, and return the smaller."""
    smaller, larger = ordered(held, load(values, row, 0))
    store(values, row, 0, larger)
    return smaller


@no_refcount
def sort_columns(x: np.ndarray, y: np.ndarray) -> None:
    """Sort each column of both. In a long one, a row is held in registers through all its exchanges for one p."""
    n = x.shape[0]
    if n <= _SHORT:
        _sort_short(x)
        _sort_short(y)
        return
    top = 1
    while 2 * top < n:
        top *= 2
    p = top
    while p > 0:
        i = 0
        while i + p < n:
            store(x, i, 0, _exchange(x, load(x, i, 0), i + p))
            store(y, i, 0, _exchange(y, load(y, i, 0), i + p))
            i += 1 + ((i + 1) & p)  # the next i without bit p
        i, first_q = p, top
        while i + p < n:
            while i + first_q - p >= n:
                first_q >>= 1
            held_x, held_y, q = load(x, i, 0), load(y, i, 0), first_q
            while q > p:
                held_x, held_y = _exchange(x, held_x, i + q - p), _exchange(y, held_y, i + q - p)
                q >>= 1
            store(x, i, 0, held_x)
            store(y, i, 0, held_y)
            i = (i + 1) | p  # the next i with bit p
        p >>= 1
