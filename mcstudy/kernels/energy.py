"""The permutation test with the energy distance of Székely and Rizzo (2013).

    E(X, Y) = 2 mean |X - Y| - mean |X - X'| - mean |Y - Y'|

The means are over all n^2 pairs of rows. Averaged over the s replicates, E is a sum over pairs of subruns,
and what a pair adds depends only on its two shifts. So each pair's (s + 1)^2 terms are tabulated once, and an
arrangement only looks them up. No matrix of all distances is ever held.
"""

import math

import numpy as np

from mcstudy.kernels.compiling import kernel, no_refcount
from mcstudy.kernels.lanes import WIDTH
from mcstudy.kernels.permutation import Arrangements, draw_shifts
from mcstudy.kernels.streams import open_resampling
from mcstudy.kernels.tails import STOPPED, UPPER, count_tails, data_scale, turn_size

_TURN = 128 * WIDTH  # arrangements that share one pass over the distances


@kernel
def energy_counts(
    key: np.ndarray,
    start: int,
    data: np.ndarray,
    arrangements: Arrangements,
    observed: np.ndarray,
    tallies: np.ndarray,
) -> None:
    """From data[replication, source, subrun, response], fill observed[replication] and tallies[replication]."""
    replications, rows, n, responses = data.shape
    others, listed, stop_after = arrangements
    points, table = np.empty((n, rows, responses)), np.empty((rows + 3, rows))
    drawn, words = np.empty(n * _TURN, np.int32), np.empty(4, np.uint64)
    shifts, energies = np.zeros((n, 1 + _TURN), np.uint32), np.empty(1 + _TURN)  # column 0 is the data's
    for r in range(replications):
        unit = _standardise(data[r], points)
        tie = 4 * data_scale(points.reshape(1, points.size))[0]
        open_resampling(key, start + r, words)
        done = np.int64(0)
        while done < others and not tallies[r, STOPPED]:
            size = turn_size(done, others, _TURN, stop_after)
            draw_shifts(words, n, rows, listed, done, drawn[: n * (size + -size % WIDTH)])
            for i in range(n):
                for column in range(size):
                    shifts[i, 1 + column] = drawn[(column // WIDTH * n + i) * WIDTH + column % WIDTH]
            _energies(points, shifts, table, energies[: 1 + size])
            count_tails(energies[1 : 1 + size], energies[0] - tie, np.nan, UPPER, stop_after, tallies[r])
            done += size
        observed[r] = max(energies[0], 0.0) * (unit if responses == 1 else 1.0)


@no_refcount
def _standardise(values: np.ndarray, points: np.ndarray) -> float:
    """Divide each response by its standard deviation over all sources, and return that of the last."""
    rows, n, responses = values.shape
    unit = 0.0
    for k in range(responses):
        origin, reach, total, squares = values[0, 0, k], 0.0, 0.0, 0.0
        for j in range(rows):
            for i in range(n):
                reach = max(reach, abs(values[j, i, k] - origin))
        for j in range(rows):
            for i in range(n):
                scaled = (values[j, i, k] - origin) / reach  # so that its square is in range
                total, squares = total + scaled, squares + scaled * scaled
        unit = reach * math.sqrt((squares - total * total / (n * rows)) / (n * rows)) if reach else 0.0
        for j in range(rows):
            for i in range(n):
                points[i, j, k] = values[j, i, k] / unit if unit else 0.0
    return unit


@no_refcount
def _energies(points: np.ndarray, shifts: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """The mean energy distance under each of the first columns of `shifts`."""
    n, rows = points.shape[:2]
    for column in range(out.size):
        out[column] = 0.0
    for i in range(n):
        for other in range(i + 1):
            _tabulate(points[i], points[other], (1 if other == i else 2) / ((rows - 1) * n * n), table)
            first, second = shifts[i], shifts[other]
            for column in range(out.size):
                out[column] += table[first[column], second[column]]


@no_refcount
def _tabulate(first: np.ndarray, second: np.ndarray, weight: float, table: np.ndarray) -> None:
    """table[a, b]: what two subruns add if their sources a and b play the real system. Three more rows are room."""
    rows = len(first)
    from_first, from_second, by_lag = table[rows], table[rows + 1], table[rows + 2]
    for a in range(rows):
        from_first[a] = from_second[a] = by_lag[a] = 0.0
    for a in range(rows):
        for b in range(rows):
            square = 0.0
            for k in range(first.shape[1]):
                square += (first[a, k] - second[b, k]) ** 2
            table[a, b] = distance = math.sqrt(square)
            from_first[a] += distance
            from_second[b] += distance
            by_lag[b - a] += distance  # sources that play the same replicate; a negative lag wraps round
    for a in range(rows):
        for b in range(rows):
            table[a, b] = weight * (from_first[a] + from_second[b] - by_lag[b - a] - rows * table[a, b])
