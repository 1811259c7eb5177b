"""The loops of the exact permutation test.

`values` holds one replicate: the real responses in row 0, and the model's s replicates below. An
arrangement rotates each subrun's s + 1 values by its own shift. Rotations form a group, which makes
the level exact for every statistic; swapping the real value with another would not. Arrangements
are held as shifts[block, subrun, lane].
"""

import numpy as np
from numba import uint64

from mcstudy.kernels.compiling import kernel, subroutine
from mcstudy.kernels.lanes import WIDTH
from mcstudy.kernels.statistics import (
    BLOCK,
    T1,
    T2,
    T6,
    add_up,
    finish,
    new_block,
    set_thresholds,
    tally_block,
    terms,
)
from mcstudy.kernels.streams import load_state, next_indices, resampling_stream, store_state


@kernel
def next_shifts(words: np.ndarray, s: int, listed: bool, done: int, shifts: np.ndarray) -> None:
    """Arrangements `done + 1` onwards: all of them in order, or at random from the stream state `words`."""
    state, rows = load_state(words), uint64(s + 1)
    for block in range(len(shifts)):
        if listed:
            for lane in range(WIDTH):
                number = uint64(done + 1 + block * WIDTH + lane)
                for i in range(shifts.shape[1]):
                    number, shifts[block, i, lane] = number // rows, number % rows
        else:
            for i in range(shifts.shape[1]):
                for lane in range(0, WIDTH, 2):
                    state, shifts[block, i, lane], shifts[block, i, lane + 1] = next_indices(
                        state, rows, rows
                    )
    store_state(state, words)


@kernel
def arrange(values: np.ndarray, shifts: np.ndarray, j: int, x: np.ndarray, y: np.ndarray) -> None:
    """What plays the real system, and what plays the model's replicate j, in each arrangement."""
    rows, step = uint64(len(values)), uint64(j)
    for block in range(len(shifts)):
        for i in range(values.shape[1]):
            for lane in range(shifts.shape[2]):
                shift = shifts[block, i, lane]
                # Unsigned, so this wraps round without a branch.
                other = min(shift + step, shift + step - rows)
                x[block, i, lane], y[block, i, lane] = values[shift, i], values[other, i]


@subroutine
def _contributions(values: np.ndarray, out: np.ndarray) -> None:
    """What each subrun adds to T2 to T5 under each shift, so that an arrangement takes n look-ups."""
    rows, n = values.shape
    for i in range(n):
        for shift in range(rows):
            t2 = t3 = t4 = t5 = 0.0
            for other in range(rows):
                if other != shift:
                    absolute, square, signed, relative = terms(values[shift, i], values[other, i])
                    t2, t3, t4, t5 = t2 + absolute, t3 + square, t4 + signed, t5 + relative
            for t, total in enumerate((t2, t3, t4, t5)):
                out[t, i, shift] = total / (n * (rows - 1))


@subroutine
def _mean_statistics(
    values: np.ndarray, parts: np.ndarray, shifts: np.ndarray, wanted: np.ndarray, out: np.ndarray
) -> None:
    """Each wanted statistic of each arrangement, averaged over the s replicates."""
    s, (blocks, n, _) = len(values) - 1, shifts.shape
    for t in range(T2, T6):
        if wanted[t]:
            for block in range(blocks):
                for lane in range(WIDTH):
                    total = 0.0
                    for i in range(n):
                        total += parts[t - T2, i, shifts[block, i, lane]]
                    out[t, block * WIDTH + lane] = total
    if wanted[T1] or wanted[T6]:
        others = np.zeros(6, np.bool_)
        others[T1], others[T6] = wanted[T1], wanted[T6]
        x, y, one = np.empty(shifts.shape), np.empty(shifts.shape), new_block()
        out[T1].fill(0.0)
        out[T6].fill(0.0)
        for j in range(1, s + 1):
            arrange(values, shifts, j, x, y)
            for block in range(blocks):
                add_up(x[block], y[block], others, one, block * WIDTH)
            finish(one, blocks * WIDTH, n, others)
            for column in range(blocks * WIDTH):
                out[T1, column] += one[T1, column] * (1 / s)
                out[T6, column] += one[T6, column] * (1 / s)


@kernel
def permutation_counts(
    key: np.ndarray, start: int, data: np.ndarray, listed: bool, b: int, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each replicate and statistic, the observed value (twice), and its `tally` over b other arrangements."""
    replications, s, n = data.shape[0], data.shape[1] - 1, data.shape[2]
    most = max(1, min(BLOCK // WIDTH, 256 // n))  # blocks that stay in the first-level cache together
    shifts, parts = np.empty((most, n, WIDTH), np.uint64), np.empty((4, n, s + 1))
    statistics, thresholds = new_block(), np.empty((6, 2))
    observed, counts = np.empty((replications, 6, 2)), np.zeros((replications, 6, 3), np.int64)
    for r in range(replications):
        values = data[r]
        _contributions(values, parts)
        shifts[0].fill(0)
        _mean_statistics(values, parts, shifts[:1], wanted, statistics)
        for t in range(6):
            observed[r, t, 0] = observed[r, t, 1] = statistics[t, 0]
        set_thresholds(observed[r], values, thresholds)
        words = resampling_stream(key, start + r)
        for done in range(0, b, most * WIDTH):
            size = min(most * WIDTH, b - done)
            used = shifts[: (size + WIDTH - 1) // WIDTH]
            next_shifts(words, s, listed, done, used)
            _mean_statistics(values, parts, used, wanted, statistics)
            tally_block(statistics, size, wanted, thresholds, counts[r])
    return observed, counts
