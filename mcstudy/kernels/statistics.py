"""The statistics T1 to T6 of Kleijnen, Cheng and Bettonvil (2000), on many samples at once.

A sample is a column (a lane) of `x` and `y`, so that the inner loops run across samples and
vectorise. T5 is held as mean(Y / X) - 1, which keeps its digits where Y / X is near 1.
"""

import numpy as np

from mcstudy.compiling import inlined, kernel, subroutine
from mcstudy.kernels.regression import f_from_sums

NAMES = ("T1", "T2", "T3", "T4", "T5", "T6")
T1, T2, T3, T4, T5, T6 = range(6)
_EPSILON = 2.0**-52


@inlined
def lanes_for(n: int) -> int:
    """How many samples to take side by side: 64, or fewer where they would outgrow the cache."""
    return max(1, min(64, 2**16 // n))


@inlined
def terms(x: float, y: float) -> tuple[float, float, float, float]:
    """What one pair adds to T2, T3, T4 and T5."""
    return abs(x - y), (x - y) * (x - y), x - y, (y - x) / x


@subroutine
def _sort_lanes(x: np.ndarray, y: np.ndarray, lanes: int) -> None:
    """Sort each column of both arrays with Batcher's merge-exchange network, which has no branches."""
    n = x.shape[0]
    top = 1
    while 2 * top < n:
        top *= 2
    p = top
    while p > 0:
        q, r, d = top, 0, p
        while d > 0:
            for i in range(n - d):
                if i & p == r:
                    _exchange(x[i], x[i + d], lanes)
                    _exchange(y[i], y[i + d], lanes)
            q, r, d = q // 2, p, q - p
        p //= 2


@inlined
def _exchange(low: np.ndarray, high: np.ndarray, lanes: int) -> None:
    for lane in range(lanes):
        a, b = low[lane], high[lane]
        low[lane], high[lane] = (a if a < b else b), (a if a > b else b)


@subroutine
def _regression(x: np.ndarray, y: np.ndarray, lanes: int, out: np.ndarray) -> None:
    n = x.shape[0]
    sums = np.zeros((5, lanes))
    d, q, dd, dq, qq = sums[0], sums[1], sums[2], sums[3], sums[4]
    for i in range(1, n):
        for lane in range(lanes):
            a, b = x[i, lane] - x[0, lane], y[i, lane] - y[0, lane]
            d[lane] += a - b
            q[lane] += a + b
            dd[lane] += (a - b) * (a - b)
            dq[lane] += (a - b) * (a + b)
            qq[lane] += (a + b) * (a + b)
    for lane in range(lanes):
        out[lane] = f_from_sums(n, x[0, lane] - y[0, lane], d[lane], q[lane], dd[lane], dq[lane], qq[lane])


@kernel
def lane_statistics(x: np.ndarray, y: np.ndarray, lanes: int, wanted: np.ndarray, out: np.ndarray) -> None:
    """Put each `wanted` statistic of the first `lanes` columns in its row of `out`. May sort `x` and `y`."""
    n = x.shape[0]
    t2, t3, t4, t5, t6 = out[T2], out[T3], out[T4], out[T5], out[T6]
    out.fill(0.0)
    if wanted[T1]:
        _regression(x, y, lanes, out[T1])
    if wanted[T2] or wanted[T3] or wanted[T4] or wanted[T5]:
        for i in range(n):
            for lane in range(lanes):
                absolute, square, signed, relative = terms(x[i, lane], y[i, lane])
                t2[lane] += absolute
                t3[lane] += square
                t4[lane] += signed
                t5[lane] += relative
    if wanted[T6]:
        _sort_lanes(x, y, lanes)
        for i in range(n):
            for lane in range(lanes):
                t6[lane] += abs(x[i, lane] - y[i, lane])
    for statistic in range(T2, T6 + 1):
        row = out[statistic]
        for lane in range(lanes):
            row[lane] *= 1 / n


@subroutine
def data_scale(values: np.ndarray) -> tuple[float, float]:
    """How far rounding can move a mean of differences of `values`, and their range."""
    low = high = values[0, 0]
    for value in values.ravel():
        low, high = min(low, value), max(high, value)
    return _EPSILON * (8 * max(abs(low), abs(high)) + values.shape[1] * (high - low)), high - low


@subroutine
def tie_tolerance(statistic: int, value: float, rounding: float, spread: float, n: int) -> float:
    """How near to `value` a resampled statistic counts as equal, given `data_scale`."""
    if not np.isfinite(value):
        return 0.0
    if statistic == T1:
        return (1 + value) * (1e-9 + (8 * rounding / spread if spread > 0 else 0.0))
    if statistic == T3:
        return rounding * (2 * np.sqrt(value) + rounding)
    if statistic == T5:
        return _EPSILON * (8 + (8 + n) * abs(value))
    return rounding


@inlined
def tally(null: np.ndarray, lanes: int, value: float, tolerance: float, counts: np.ndarray) -> None:
    """Add to `counts` the resamples at least, and at most, `value`, and those that are defined."""
    low, high = value - tolerance, value + tolerance
    above = below = defined = 0
    for lane in range(lanes):
        above += null[lane] >= low
        below += null[lane] <= high
        defined += null[lane] == null[lane]
    counts[0] += above
    counts[1] += below
    counts[2] += defined


@kernel
def tally_own(null: np.ndarray, compared: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The `tally` of each compared value of a user's statistic.

    Its scale is unknown, so the data's relative rounding is applied to the spread of the first
    resamples, without their extremes.
    """
    first, size = np.empty(32), 0
    for value in null[:32]:
        if np.isfinite(value):
            place, size = size, size + 1
            while place and first[place - 1] > value:
                first[place], place = first[place - 1], place - 1
            first[place] = value
    rounding, spread = data_scale(values)
    scale = first[size - 1 - size // 8] - first[size // 8] if size else 0.0
    noise = scale * (1e-12 + (4 * rounding / spread if spread > 0 else 0.0))
    counts = np.zeros((compared.size, 3), np.int64)
    for j, value in enumerate(compared):
        tally(null, null.size, value, noise + 1e-13 * abs(value) if np.isfinite(value) else 0.0, counts[j])
    return counts
