"""The circular block bootstrap of a mean, and the choice of its block length."""

import math

import numpy as np
from numba import uint64

from mcstudy.kernels.compiling import kernel, no_refcount
from mcstudy.kernels.streams import next_indices, open_stream


@kernel
def optimal_lengths(covariances: np.ndarray) -> np.ndarray:
    """Politis and White's (2004) block length, as corrected by Patton, Politis and White (2009).

    Each row holds a series' autocovariances at all its lags. Their sums are taken under a flat-top window
    that ends at twice the lag after which several correlations in a row are negligible.
    """
    count, n = covariances.shape
    out = np.ones(count)
    in_a_row = max(5, int(math.sqrt(math.log10(n))) + 1)
    for r in range(count):
        negligible = 2 * math.sqrt(math.log10(n) / n) * covariances[r, 0]
        last = 0
        for lag in range(1, n):
            if lag > last + in_a_row:
                break
            if abs(covariances[r, lag]) >= negligible:
                last = lag
        width = min(2 * last, n - 1)
        spectrum, moment = covariances[r, 0], 0.0
        for lag in range(1, width):
            term = 2 * min(1.0, 2 * (1 - lag / width)) * covariances[r, lag]
            spectrum, moment = spectrum + term, moment + lag * term
        if moment != 0:
            out[r] = min((1.5 * n * (moment / spectrum) ** 2) ** (1 / 3), n)
    return out


@no_refcount
def _block_means(centred: np.ndarray, length: int, out: np.ndarray) -> None:
    """The mean of the block that starts at each place, wrapping round the end."""
    n, total = centred.size, 0.0
    for i in range(length):
        total += centred[i]
    for i in range(n):
        out[i] = total / length
        total += centred[i + length if i + length < n else i + length - n] - centred[i]


@kernel
def resample_blocks(
    key: np.ndarray, start: int, centred: np.ndarray, lengths: np.ndarray, errors: np.ndarray, out: np.ndarray
) -> None:
    """Fill `errors` with the standard error of each series' mean, and out[series, resample] with |t|.

    A resample is n // length blocks, and its t is Student's on their means. So it costs one look-up a
    block, however long the blocks are.
    """
    count, n = centred.shape
    blocks = np.empty(n)
    for r in range(count):
        length, squares = lengths[r], 0.0
        _block_means(centred[r], length, blocks)
        for i in range(n):
            squares += blocks[i] * blocks[i]
        errors[r] = math.sqrt(squares / n * length / (n - length))
        state, drawn = open_stream(key, start + r, 0, 0), n // length
        for resample in range(out.shape[1]):
            total = squares = 0.0
            for pair in range(0, drawn, 2):
                state, i, j = next_indices(state, uint64(n), uint64(n))
                first, second = blocks[i], blocks[j] if pair + 1 < drawn else 0.0
                total, squares = total + (first + second), squares + (first * first + second * second)
            spread = max(drawn * squares - total * total, 0.0)
            out[r, resample] = abs(total) * math.sqrt((drawn - 1) / spread) if total else 0.0
