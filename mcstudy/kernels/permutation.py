"""The loops of the exact permutation test.

`values` holds one replicate: the real responses in row 0, and the model's s replicates below. An
arrangement rotates each subrun's s + 1 values by its own shift. Rotations form a group, which makes
the level exact for every statistic; swapping the real value with another would not.
"""

import numpy as np
from numba import uint64

from mcstudy.compiling import kernel, subroutine
from mcstudy.kernels.bootstrap import resampling_stream
from mcstudy.kernels.statistics import (
    T1,
    T2,
    T6,
    data_scale,
    lane_statistics,
    lanes_for,
    tally,
    terms,
    tie_tolerance,
)
from mcstudy.kernels.streams import load_state, next_indices, store_state


@kernel
def next_shifts(words: np.ndarray, s: int, listed: bool, done: int, lanes: int, shifts: np.ndarray) -> None:
    """Fill columns of `shifts` with arrangements `done + 1` onwards: all in order, or at random."""
    n = shifts.shape[0]
    state = load_state(words)
    for lane in range(lanes):
        if listed:
            number = done + 1 + lane
            for i in range(n):
                number, shifts[i, lane] = divmod(number, s + 1)
        else:
            for i in range(0, n, 2):
                state, first, second = next_indices(state, uint64(s + 1), uint64(s + 1))
                shifts[i, lane] = first
                if i + 1 < n:
                    shifts[i + 1, lane] = second
    store_state(state, words)


@kernel
def arrange(values: np.ndarray, shifts: np.ndarray, j: int, lanes: int, x: np.ndarray, y: np.ndarray) -> None:
    """What plays the real system, and what plays the model's replicate j, in each arrangement."""
    rows = values.shape[0]
    for i in range(values.shape[1]):
        for lane in range(lanes):
            shift = shifts[i, lane]
            other = shift + j if shift + j < rows else shift + j - rows
            x[i, lane], y[i, lane] = values[uint64(shift), i], values[uint64(other), i]


@subroutine
def _contributions(values: np.ndarray, out: np.ndarray) -> None:
    """What each subrun adds to T2 to T5 under each shift. An arrangement is then n look-ups, not n s pairs."""
    rows, n = values.shape
    out.fill(0.0)
    for i in range(n):
        for shift in range(rows):
            for other in range(rows):
                if other != shift:
                    for t, term in enumerate(terms(values[shift, i], values[other, i])):
                        out[t, i, shift] += term / (n * (rows - 1))


@subroutine
def _mean_statistics(
    values: np.ndarray, parts: np.ndarray, shifts: np.ndarray, lanes: int, wanted: np.ndarray, out: np.ndarray
) -> None:
    """Each wanted statistic of each arrangement, averaged over the s replicates."""
    s, (n, width) = values.shape[0] - 1, shifts.shape
    out.fill(0.0)
    for t in range(T2, T6):
        if wanted[t]:
            for i in range(n):
                for lane in range(lanes):
                    out[t, lane] += parts[t - T2, i, uint64(shifts[i, lane])]
    if wanted[T1] or wanted[T6]:
        others = np.zeros(6, np.bool_)
        others[T1], others[T6] = wanted[T1], wanted[T6]
        x, y, block = np.empty((n, width)), np.empty((n, width)), np.empty((6, width))
        for j in range(1, s + 1):
            arrange(values, shifts, j, lanes, x, y)
            lane_statistics(x, y, lanes, others, block)
            for lane in range(lanes):
                out[T1, lane] += block[T1, lane] / s
                out[T6, lane] += block[T6, lane] / s


@kernel
def permutation_counts(
    key: np.ndarray, start: int, data: np.ndarray, listed: bool, b: int, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The observed statistics [replicate, statistic, 1], and their `tally` over b other arrangements."""
    replicates, s, n = data.shape[0], data.shape[1] - 1, data.shape[2]
    width = lanes_for(n)
    shifts, block = np.empty((n, width), np.int64), np.empty((6, width))
    parts, tolerance = np.empty((4, n, s + 1)), np.empty(6)
    observed, counts = np.empty((replicates, 6, 1)), np.zeros((replicates, 6, 1, 3), np.int64)
    for r in range(replicates):
        values = data[r]
        rounding, spread = data_scale(values)
        _contributions(values, parts)
        shifts.fill(0)
        _mean_statistics(values, parts, shifts, np.int64(1), wanted, block)
        for t in range(6):
            observed[r, t, 0] = block[t, 0]
            tolerance[t] = tie_tolerance(t, block[t, 0], rounding, spread, n + s)
        words = resampling_stream(key, start + r)
        for done in range(0, b, width):
            lanes = min(width, b - done)
            next_shifts(words, s, listed, done, lanes, shifts)
            _mean_statistics(values, parts, shifts, lanes, wanted, block)
            for t in range(6):
                if wanted[t]:
                    tally(block[t], lanes, observed[r, t, 0], tolerance[t], counts[r, t, 0])
    return observed, counts
