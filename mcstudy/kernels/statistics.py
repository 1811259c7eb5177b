"""The statistics T1 to T6 of Kleijnen, Cheng and Bettonvil (2000), on many samples at once.

A sample is a column of `x` and `y`, which have WIDTH columns, and each formula runs on all of them
together. T5 is held as mean(Y / X) - 1, which keeps its digits where Y / X is near 1.

T1 is the F statistic of the regression of D = X - Y on Q = X + Y, which `regression_f` also gives for data
that are not resampled. Its sums are of D and Q less their first values. That makes one pass accurate
however far the data lie from zero, and makes the sums of a constant exactly zero.
"""

import math
from typing import Any

import numpy as np

from mcstudy.kernels.compiling import inlined, kernel, no_refcount
from mcstudy.kernels.lanes import WIDTH, load, store, zeros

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


@no_refcount
def finish_regression(block: np.ndarray, size: int, n: int) -> None:
    """Turn the sums of the first `size` samples, each of n pairs, into T1 in its row of `block`."""
    f, d, q, dd, dq, qq = block[T1], block[_D], block[_Q], block[_DD], block[_DQ], block[_QQ]
    for i in range(size):
        f[i] = f_from_sums(n, f[i], d[i], q[i], dd[i], dq[i], qq[i])


@inlined
def add_pair(sums: tuple[Any, ...], x: Any, y: Any) -> tuple[Any, ...]:
    """The sums of D, Q, D D, D Q and Q Q, with one more pair."""
    d, q = x - y, x + y
    return sums[0] + d, sums[1] + q, sums[2] + d * d, sums[3] + d * q, sums[4] + q * q


@inlined
def f_from_sums(n: int, first_d: float, d: float, q: float, dd: float, dq: float, qq: float) -> float:
    """The F statistic: 0 where D is all zero, infinite where the line fits exactly, NaN where Q is constant."""
    mean_d, mean_q = d * (1 / n), q * (1 / n)
    mean = first_d + mean_d
    dd, dq, qq = dd - d * mean_d, dq - d * mean_q, qq - q * mean_q
    along_slope = dq * (dq / qq)
    residual = dd - along_slope
    f = (n * mean * mean + along_slope) * (n - 2) / (2 * residual)
    # Below these shares of the variation of D, the residual and the variation of Q are rounding error.
    f = np.inf if residual <= 1e-13 * dd else f
    f = np.nan if not qq > 1e-24 * dd else f
    return 0.0 if (dd == 0.0) & (mean == 0.0) else f


@kernel
def regression_f(real: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """The F statistic of each row. A long row is summed in WIDTH interleaved parts, on every CPU alike."""
    replications, n = real.shape
    out, parts = np.empty(replications), np.zeros((5, WIDTH))
    in_lanes = n - n % WIDTH if n >= 3 * WIDTH else 0
    for r in range(replications):
        x0, y0 = real[r, 0], simulated[r, 0]
        d = q = dd = dq = qq = 0.0
        if in_lanes:
            sums = (zeros(), zeros(), zeros(), zeros(), zeros())
            for i in range(0, in_lanes, WIDTH):
                sums = add_pair(sums, load(real, r, i) - x0, load(simulated, r, i) - y0)
            for row in range(len(sums)):
                store(parts, row, 0, sums[row])
            for lane in range(WIDTH):
                d, q = d + parts[0, lane], q + parts[1, lane]
                dd, dq, qq = dd + parts[2, lane], dq + parts[3, lane], qq + parts[4, lane]
        for i in range(in_lanes, n):
            d, q, dd, dq, qq = add_pair((d, q, dd, dq, qq), real[r, i] - x0, simulated[r, i] - y0)
        out[r] = f_from_sums(n, x0 - y0, d, q, dd, dq, qq)
    return out


@kernel
def f_tail(f: np.ndarray, df: int) -> np.ndarray:
    """The upper tail of F(2, df). As five NumPy steps it would hand the GIL to another worker five times."""
    tail = np.empty(len(f))
    for r in range(len(f)):
        tail[r] = math.exp(-df / 2 * math.log1p(2 * f[r] / df))
    return tail
