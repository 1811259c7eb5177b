"""The bootstrap loops of Kleijnen, Cheng and Bettonvil (2000), sections 4.1 to 4.3.

`values` holds one replicate: the real responses in row 0, and the model's s replicates below.
Resamples are drawn one after another from one stream, so they do not depend on the statistics
that are wanted, nor on how many are handled at a time.
"""

import numpy as np
from numba import uint64

from mcstudy.compiling import kernel
from mcstudy.kernels.statistics import data_scale, lane_statistics, lanes_for, tally, tie_tolerance
from mcstudy.kernels.streams import load_state, next_index, next_indices, open_stream, store_state


@kernel
def resample(
    words: np.ndarray, values: np.ndarray, conditional: bool, lanes: int, x: np.ndarray, y: np.ndarray
) -> None:
    """Draw the next `lanes` resamples from the stream state `words`, one per column of `x` and `y`."""
    state = load_state(words)
    s, n, one = uint64(values.shape[0] - 1), uint64(values.shape[1]), uint64(1)
    if s <= 2:  # whole pairs: (X, Y) at s = 1, and (Y1, Y2) at s = 2
        left, right = values[s - one], values[s]
        for lane in range(lanes):
            for i in range(values.shape[1]):
                state, subrun = next_index(state, n)
                x[i, lane], y[i, lane] = left[subrun], right[subrun]
    elif conditional:  # two different replicates of the same subrun
        model = values[1:]
        for lane in range(lanes):
            for i in range(values.shape[1]):
                state, first, second = next_indices(state, s, s - one)
                x[i, lane], y[i, lane] = model[first, i], model[second + uint64(second >= first), i]
    else:  # two different entries of the whole table
        pool = values[1:].ravel()
        for lane in range(lanes):
            for i in range(values.shape[1]):
                state, first, second = next_indices(state, s * n, s * n - one)
                x[i, lane], y[i, lane] = pool[first], pool[second + uint64(second >= first)]
    store_state(state, words)


@kernel
def resampling_stream(key: np.ndarray, replicate: int) -> np.ndarray:
    """The state of the stream from which a replicate's resamples are drawn."""
    words = np.empty(4, np.uint64)
    store_state(open_stream(key, replicate, 0, 0), words)
    return words


@kernel
def bootstrap_counts(
    key: np.ndarray, start: int, data: np.ndarray, conditional: bool, b: int, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The observed statistics [replicate, statistic, j] of X against each Y_j, and their `tally`.

    At s = 1 the resamples are compared with the statistic's target, which is 0 for T4 and T5 - 1.
    """
    replicates, s, n = data.shape[0], data.shape[1] - 1, data.shape[2]
    width = lanes_for(n)
    x, y, block = np.empty((n, width)), np.empty((n, width)), np.empty((6, width))
    observed, tolerance = np.empty((replicates, 6, s)), np.empty((6, s))
    counts = np.zeros((replicates, 6, s, 3), np.int64)
    for r in range(replicates):
        values = data[r]
        rounding, spread = data_scale(values)
        for first in range(0, s, width):
            lanes = min(width, s - first)
            for i in range(n):
                for lane in range(lanes):
                    x[i, lane], y[i, lane] = values[0, i], values[1 + first + lane, i]
            lane_statistics(x, y, lanes, wanted, block)
            for t in range(6):
                for lane in range(lanes):
                    observed[r, t, first + lane] = block[t, lane]
                    tolerance[t, first + lane] = tie_tolerance(t, block[t, lane], rounding, spread, n)
        words = resampling_stream(key, start + r)
        for done in range(0, b, width):
            lanes = min(width, b - done)
            resample(words, values, conditional, lanes, x, y)
            lane_statistics(x, y, lanes, wanted, block)
            for t in range(6):
                if wanted[t]:
                    for j in range(s):
                        value = observed[r, t, j] if s > 1 else 0.0
                        tally(block[t], lanes, value, tolerance[t, j], counts[r, t, j])
    return observed, counts
