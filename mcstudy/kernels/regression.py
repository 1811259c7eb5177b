"""The F statistic of the regression of D = X - Y on Q = X + Y.

The sums are of D and Q less their first values. That makes one pass accurate however far the data
lie from zero, and makes the sums of a constant exactly zero.
"""

import numpy as np

from mcstudy.kernels.compiling import inlined, kernel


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
    """The statistic of each row."""
    replications, n = real.shape
    out = np.empty(replications)
    for r in range(replications):
        x0, y0 = real[r, 0], simulated[r, 0]
        d = q = dd = dq = qq = 0.0
        for i in range(n):
            x, y = real[r, i] - x0, simulated[r, i] - y0
            d, q = d + (x - y), q + (x + y)
            dd, dq, qq = dd + (x - y) * (x - y), dq + (x - y) * (x + y), qq + (x + y) * (x + y)
        out[r] = f_from_sums(n, x0 - y0, d, q, dd, dq, qq)
    return out
