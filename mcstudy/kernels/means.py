"""Means of rows and of their parts.

Each is taken of the values less an origin, one for each row, so that it stays accurate however far
the data lie from zero.
"""

import math

import numpy as np

from mcstudy.kernels.compiling import inlined, kernel


@inlined
def _mean(values: np.ndarray, origin: float) -> float:
    """Exact for constant values."""
    total = 0.0
    for i in range(values.size):
        total += values[i] - values[0]
    return (values[0] - origin) + total / values.size


@kernel
def mean_and_error(values: np.ndarray, counts: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """The means of the first `counts[r]` values of each row r, and their standard errors."""
    out = np.full((2, len(values)), np.nan)
    for r in range(len(values)):
        n, row = counts[r], values[r]
        if n < 2:
            continue
        total = unit = squares = 0.0
        for i in range(n):
            total, unit = total + (row[i] - row[0]), max(unit, abs(row[i] - row[0]))
        mean = total / n
        if unit > 0:  # in this unit the squares neither overflow nor vanish
            for i in range(n):
                squares += ((row[i] - row[0] - mean) / unit) ** 2
        out[0, r], out[1, r] = (row[0] - origin[r]) + mean, unit * math.sqrt(squares / (n - 1) / n)
    return out


@kernel
def batch_means(series: np.ndarray, batches: int, origin: np.ndarray) -> np.ndarray:
    """For series [replication, j, i], the means of equal batches [replication, j * batches + batch]."""
    replications, s, n = series.shape
    size = n // batches
    out = np.empty((replications, s * batches))
    for r in range(replications):
        for j in range(s):
            for b in range(batches):
                out[r, j * batches + b] = _mean(series[r, j, b * size : (b + 1) * size], origin[r])
    return out


@kernel
def decimated_means(series: np.ndarray, degree: np.ndarray, sets: int, origin: np.ndarray) -> np.ndarray:
    """The means of up to `sets` decimations of each row, by steps spread evenly from 1 to its degree."""
    out = np.full((len(series), sets), np.nan)
    for r in range(len(series)):
        m = degree[r]
        count = min(sets, m)
        for j in range(count):
            step = m if j == count - 1 else 1 + j * ((m - 1) // (count - 1))
            out[r, j] = _mean(series[r, ::step], origin[r])
    return out
