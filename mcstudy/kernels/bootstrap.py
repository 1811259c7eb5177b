"""The bootstrap loops of Kleijnen, Cheng and Bettonvil (2000), sections 4.1 to 4.3.

`values` holds one replicate: the real responses in row 0, and the model's s replicates below.
Resamples are drawn WIDTH at a time from one stream, so they depend neither on b nor on the
statistics that are wanted.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from mcstudy.kernels.compiling import borrowing, inlined, kernel, subroutine
from mcstudy.kernels.lanes import WIDTH
from mcstudy.kernels.statistics import BLOCK, add_up, finish, new_block, set_thresholds, tally_block
from mcstudy.kernels.streams import load_state, next_indices, next_two_pairs, resampling_stream, store_state


class Procedure(NamedTuple):
    b: int
    conditional: bool
    first: int  # rows `first` to `stop - 1` of `values` are compared with the real system
    stop: int


@subroutine
def _pool(values: np.ndarray) -> np.ndarray:
    """What is resampled, subrun after subrun: the pair (X, Y) at s = 1, and else the model's replicates."""
    rows = values if len(values) == 2 else values[1:]
    pool = np.empty(rows.size)
    for i in range(rows.shape[1]):
        for j in range(len(rows)):
            pool[i * len(rows) + j] = rows[j, i]
    return pool


@inlined
def _different(entries: np.ndarray, first: int, second: int) -> tuple[float, float]:
    """An entry, and one of the others."""
    return entries[first], entries[second + uint64(second >= first)]


@borrowing
def _draw(words: np.ndarray, pool: np.ndarray, conditional: bool, x: np.ndarray, y: np.ndarray) -> None:
    """The next WIDTH resamples from the stream state `words`, one per column of `x` and `y`."""
    state, n = load_state(words), len(x)
    s = pool.size // n
    if s == 2:  # whole pairs
        for i in range(n):
            for lane in range(0, WIDTH, 2):
                state, one, other = next_indices(state, uint64(n), uint64(n))
                x[i, lane], y[i, lane] = pool[one + one], pool[one + one + uint64(1)]
                x[i, lane + 1], y[i, lane + 1] = pool[other + other], pool[other + other + uint64(1)]
    elif conditional:  # two of the subrun's s responses
        for i in range(n):
            entries = pool[i * s :]
            for lane in range(0, WIDTH, 2):
                state, first, second, third, fourth = next_two_pairs(state, uint64(s))
                x[i, lane], y[i, lane] = _different(entries, first, second)
                x[i, lane + 1], y[i, lane + 1] = _different(entries, third, fourth)
    else:  # two of all the responses
        for i in range(n):
            for lane in range(WIDTH):
                state, first, second = next_indices(state, uint64(pool.size), uint64(pool.size - 1))
                x[i, lane], y[i, lane] = _different(pool, first, second)
    store_state(state, words)


@kernel
def resample(words: np.ndarray, values: np.ndarray, conditional: bool, x: np.ndarray, y: np.ndarray) -> None:
    """Fill x[block, :, lane] and y[block, :, lane] with the next resamples, for a user's statistic."""
    pool = _pool(values)
    for block in range(len(x)):
        _draw(words, pool, conditional, x[block], y[block])


@kernel
def bootstrap_counts(
    key: np.ndarray, start: int, data: np.ndarray, procedure: Procedure, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each replicate and statistic, the highest and lowest observed value, and their `tally`.

    The smallest of the s p-values is that of one of these two, so the others need no count. At s = 1
    the resamples are compared with the target instead, which is 0 for T4 and for T5 - 1.
    """
    replications, s, n = data.shape[0], data.shape[1] - 1, data.shape[2]
    x, y, block = np.zeros((n, WIDTH)), np.zeros((n, WIDTH)), new_block()
    observed, counts = np.empty((replications, 6, 2)), np.zeros((replications, 6, 3), np.int64)
    targets, thresholds = np.zeros((6, 2)), np.empty((6, 2))
    for r in range(replications):
        values, extremes = data[r], observed[r]
        for row in range(procedure.first, procedure.stop, WIDTH):
            size = min(WIDTH, procedure.stop - row)
            for i in range(n):
                for lane in range(size):
                    x[i, lane], y[i, lane] = values[0, i], values[row + lane, i]
            add_up(x, y, wanted, block, np.int64(0))
            finish(block, size, n, wanted)
            for t in range(6):
                if row == procedure.first:
                    extremes[t, 0] = extremes[t, 1] = block[t, 0]
                for lane in range(size):  # these two pass a NaN on
                    extremes[t, 0] = np.maximum(extremes[t, 0], block[t, lane])
                    extremes[t, 1] = np.minimum(extremes[t, 1], block[t, lane])
        set_thresholds(extremes if s > 1 else targets, values, thresholds)
        words, pool = resampling_stream(key, start + r), _pool(values)
        for done in range(0, procedure.b, BLOCK):
            size = min(BLOCK, procedure.b - done)
            for column in range(0, size, WIDTH):
                _draw(words, pool, procedure.conditional, x, y)
                add_up(x, y, wanted, block, column)
            finish(block, size, n, wanted)
            tally_block(block, size, wanted, thresholds, counts[r])
    return observed, counts
