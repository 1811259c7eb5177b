"""The statistics T1 to T6 of Kleijnen, Cheng and Bettonvil (2000), on many samples at once.

A sample is a column of `x` and `y`, which have WIDTH columns, and each formula runs on all of them
together. T5 is held as mean(Y / X) - 1, which keeps its digits where Y / X is near 1.
"""

from typing import Any

import numpy as np

from mcstudy.kernels.compiling import borrowing, inlined
from mcstudy.kernels.lanes import WIDTH, load, store, zeros
from mcstudy.kernels.regression import add_pair, f_from_sums

NAMES = ("T1", "T2", "T3", "T4", "T5", "T6")
T1, T2, T3, T4, T5, T6 = range(6)
BLOCK = 16 * WIDTH  # samples whose statistics are finished and counted in one go
_D, _Q, _DD, _DQ, _QQ = range(6, 11)  # rows of a block for the sums behind T1


@inlined
def new_block() -> np.ndarray:
    """Room for BLOCK samples: a row for each statistic, and some more."""
    return np.empty((_QQ + 1, BLOCK))


@inlined
def samples_per_turn(n: int) -> int:
    """How many samples to draw at a time, so that their indices stay in the first-level cache."""
    return WIDTH * max(1, min(BLOCK // WIDTH, 256 // n))


@inlined
def terms(x: Any, y: Any) -> tuple[Any, Any, Any, Any]:
    """What one pair adds to T2, T3, T4 and T5."""
    return abs(x - y), (x - y) * (x - y), x - y, (y - x) / x


@inlined
def add_regression(x: np.ndarray, y: np.ndarray, block: np.ndarray, column: Any) -> None:
    """Put the sums behind T1 in `block`, from `column` on."""
    x0, y0 = load(x, 0, 0), load(y, 0, 0)
    sums = (zeros(), zeros(), zeros(), zeros(), zeros())
    for i in range(1, len(x)):
        sums = add_pair(sums, load(x, i, 0) - x0, load(y, i, 0) - y0)
    store(block, T1, column, x0 - y0)
    for row in range(len(sums)):
        store(block, _D + row, column, sums[row])


@inlined
def total_distance(x: np.ndarray, y: np.ndarray) -> Any:
    """The sum behind T6, once the columns are sorted."""
    total = zeros()
    for i in range(len(x)):
        total = total + abs(load(x, i, 0) - load(y, i, 0))
    return total


@borrowing
def finish_regression(block: np.ndarray, size: int, n: int) -> None:
    f, d, q, dd, dq, qq = block[T1], block[_D], block[_Q], block[_DD], block[_DQ], block[_QQ]
    for i in range(size):
        f[i] = f_from_sums(n, f[i], d[i], q[i], dd[i], dq[i], qq[i])
