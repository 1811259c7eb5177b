"""The F statistic of the regression of D = X - Y on Q = X + Y.

The sums are of D and Q less their first values. That makes one pass accurate however far the data
lie from zero, and makes the sums of a constant exactly zero.
"""

import math
from typing import Any

import numpy as np

from mcstudy.kernels.compiling import inlined, kernel
from mcstudy.kernels.lanes import WIDTH, load, store, zeros


@inlined
def add_pair(sums: tuple[Any, ...], x: Any, y: Any) -> tuple[Any, ...]:
    """The sums of D, Q, D D, D Q and Q Q, with one more pair."""
    d, q = x - y, x + y
    return sums[0] + d, sums[1] + q, sums[2] + d * d, sums[3] + d * q, sums[4] + q * q


@inlined
def f_from_sums(n: int, first_d: float, d: float, q: float, dd: float, dq: float, qq: float) -> float:
    """0 where D is all zero, infinite where the line fits exactly, and NaN where Q is constant."""
    mean_d, mean_q = d * (1 / n), q * (1 / n)
    mean = first_d + mean_d
    dd, dq, qq = dd - d * mean_d, dq - d * mean_q, qq - q * mean_q
    along_slope = dq * (dq / qq)
    residual = dd - along_slope
    f = (n * mean * mean + along_slope) * (n - 2) / (2 * residual)
    f = np.inf if residual <= 1e-13 * dd else f
    f = np.nan if not qq > 1e-24 * dd else f
    return 0.0 if (dd == 0.0) & (mean == 0.0) else f


@kernel
def regression_f(real: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """The statistic of each row. A long row is summed in WIDTH interleaved parts, on every CPU alike."""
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
