"""The statistics T1 to T6 of Kleijnen, Cheng and Bettonvil (2000), on many samples at once.

A sample is a column of `x` and `y`, which have WIDTH columns, and each formula runs on all of them
together. T5 is held as mean(Y / X) - 1, which keeps its digits where Y / X is near 1.
"""

from typing import Any

import numpy as np

from mcstudy.kernels.compiling import borrowing, inlined, kernel, subroutine
from mcstudy.kernels.lanes import WIDTH, load, ordered, store, zeros
from mcstudy.kernels.regression import f_from_sums

NAMES = ("T1", "T2", "T3", "T4", "T5", "T6")
T1, T2, T3, T4, T5, T6 = range(6)
BLOCK = 32 * WIDTH  # samples whose statistics are finished and counted in one go
_EPSILON = 2.0**-52
_D, _Q, _DD, _DQ, _QQ = range(6, 11)  # rows of a block for the sums behind T1


@subroutine
def new_block() -> np.ndarray:
    """Room for BLOCK samples: a row for each statistic, and some more."""
    return np.zeros((_QQ + 1, BLOCK))


@inlined
def terms(x: Any, y: Any) -> tuple[Any, Any, Any, Any]:
    """What one pair adds to T2, T3, T4 and T5."""
    return abs(x - y), (x - y) * (x - y), x - y, (y - x) / x


@inlined
def _exchange(values: np.ndarray, held: Any, row: int) -> Any:
    """Leave the larger of `held` and a row in that row, and return the smaller."""
    smaller, larger = ordered(held, load(values, row, 0))
    store(values, row, 0, larger)
    return smaller


@inlined
def _sort_columns(x: np.ndarray, y: np.ndarray) -> None:
    """Batcher's merge-exchange network (Knuth's algorithm 5.2.2M), whose steps do not depend on the data.

    Stores are its bottleneck, so a row is held in registers through all its exchanges for one p.
    """
    n = x.shape[0]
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
        i, reach = p, top
        while i + p < n:
            while i + reach - p >= n:
                reach >>= 1
            held_x, held_y, q = load(x, i, 0), load(y, i, 0), reach
            while q > p:
                held_x, held_y = _exchange(x, held_x, i + q - p), _exchange(y, held_y, i + q - p)
                q >>= 1
            store(x, i, 0, held_x)
            store(y, i, 0, held_y)
            i = (i + 1) | p  # the next i with bit p
        p >>= 1


@borrowing
def add_up(x: np.ndarray, y: np.ndarray, wanted: np.ndarray, block: np.ndarray, column: Any) -> None:
    """Put the sums behind the `wanted` statistics in `block`, from `column` on. May sort `x` and `y`."""
    n = x.shape[0]
    if wanted[T1]:
        x0, y0 = load(x, 0, 0), load(y, 0, 0)
        d = q = dd = dq = qq = zeros()
        for i in range(1, n):
            a, b = load(x, i, 0) - x0, load(y, i, 0) - y0
            d, q = d + (a - b), q + (a + b)
            dd, dq, qq = dd + (a - b) * (a - b), dq + (a - b) * (a + b), qq + (a + b) * (a + b)
        store(block, T1, column, x0 - y0)
        for row, total in enumerate((d, q, dd, dq, qq)):
            store(block, _D + row, column, total)
    if wanted[T2] or wanted[T3] or wanted[T4] or wanted[T5]:
        t2 = t3 = t4 = t5 = zeros()
        for i in range(n):
            absolute, square, signed, relative = terms(load(x, i, 0), load(y, i, 0))
            t2, t3, t4, t5 = t2 + absolute, t3 + square, t4 + signed, t5 + relative
        for row, total in enumerate((t2, t3, t4, t5)):
            store(block, T2 + row, column, total)
    if wanted[T6]:
        _sort_columns(x, y)
        t6 = zeros()
        for i in range(n):
            t6 = t6 + abs(load(x, i, 0) - load(y, i, 0))
        store(block, T6, column, t6)


@subroutine
def finish(block: np.ndarray, size: int, n: int, wanted: np.ndarray) -> None:
    """Turn the sums of the first `size` samples into their statistics."""
    if wanted[T1]:
        f, d, q, dd, dq, qq = block[T1], block[_D], block[_Q], block[_DD], block[_DQ], block[_QQ]
        for i in range(size):
            f[i] = f_from_sums(n, f[i], d[i], q[i], dd[i], dq[i], qq[i])
    for statistic in range(T2, T6 + 1):
        if wanted[statistic]:
            row = block[statistic]
            for i in range(size):
                row[i] *= 1 / n


@subroutine
def data_scale(values: np.ndarray) -> tuple[float, float]:
    """How far rounding can move a mean of differences of `values`, and their range."""
    low = high = values[0, 0]
    for value in values.ravel():
        low, high = min(low, value), max(high, value)
    return _EPSILON * (8 * max(abs(low), abs(high)) + values.shape[1] * (high - low)), high - low


@subroutine
def _tie_tolerance(statistic: int, value: float, rounding: float, spread: float, n: int) -> float:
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


@subroutine
def set_thresholds(extremes: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Widen each statistic's (highest, lowest) value to the thresholds for `tally`, so that ties count."""
    rounding, spread = data_scale(values)
    added = values.shape[0] + values.shape[1]
    for t in range(len(NAMES)):
        out[t, 0] = extremes[t, 0] - _tie_tolerance(t, extremes[t, 0], rounding, spread, added)
        out[t, 1] = extremes[t, 1] + _tie_tolerance(t, extremes[t, 1], rounding, spread, added)


@borrowing
def tally(null: np.ndarray, at_least: float, at_most: float, counts: np.ndarray) -> None:
    """Add to `counts` the resamples in the upper tail, in the lower tail, and defined."""
    above = below = defined = 0
    for i in range(null.size):
        above += null[i] >= at_least
        below += null[i] <= at_most
        defined += null[i] == null[i]
    counts[0] += above
    counts[1] += below
    counts[2] += defined


@subroutine
def tally_block(
    block: np.ndarray, size: int, wanted: np.ndarray, thresholds: np.ndarray, counts: np.ndarray
) -> None:
    for t in range(len(NAMES)):
        if wanted[t]:
            tally(block[t, :size], thresholds[t, 0], thresholds[t, 1], counts[t])


@kernel
def tally_own(null: np.ndarray, highest: float, lowest: float, values: np.ndarray) -> np.ndarray:
    """The `tally` for a user's statistic.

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
    counts = np.zeros(3, np.int64)
    at_least = highest - noise - 1e-13 * abs(highest) if np.isfinite(highest) else highest
    at_most = lowest + noise + 1e-13 * abs(lowest) if np.isfinite(lowest) else lowest
    tally(null, at_least, at_most, counts)
    return counts
