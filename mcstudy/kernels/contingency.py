"""Chi-square tests on counts in classes: their statistics, and the upper tail that gives their p-values.

Pairs are cross-classified in a square table, for the statistics of Stuart and Bowker. Two independent
samples are counted in the same classes, for Pearson's. A class includes its upper edge.
"""

import math
from typing import Any

import numpy as np

from mcstudy.kernels.compiling import inlined, kernel, no_refcount
from mcstudy.kernels.lanes import WIDTH, as_lanes, count_true, load, store, where, zeros

_FEW_EDGES = 64  # up to so many, work in lanes is faster than a search or a table at a time
_MOST_DF = 200  # past this the sum is no faster than the general method
_LARGEST_STATISTIC = 1400  # past this its first term underflows


def square_table_statistic(
    rows: np.ndarray, simulated: np.ndarray, edges: np.ndarray, symmetry: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each replication's statistic, Bowker's if `symmetry` and else Stuart's, and its degrees of freedom.

    `rows` are the `table_rows` of the real data. Both kernels give the same bits.
    """
    out = np.empty((2, len(rows) + WIDTH))
    (_small_tables if edges.shape[1] <= _FEW_EDGES else _large_tables)(rows, simulated, edges, symmetry, out)
    return out[0, : len(rows)], out[1, : len(rows)]


@kernel
def table_rows(real: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each real value, where the row of its class starts in a flat square table."""
    rows, classes = np.empty(real.shape, np.uint32), np.empty((1, real.shape[1]), np.uint64)
    for r in range(len(real)):
        _classify(real, r, edges, classes)
        for i in range(real.shape[1]):
            rows[r, i] = np.uint32(classes[0, i]) * np.uint32(edges.shape[1] + 1)
    return rows


@kernel
def _small_tables(
    rows: np.ndarray, simulated: np.ndarray, edges: np.ndarray, symmetry: bool, out: np.ndarray
) -> None:
    """The loops over a small table are too short to vectorise, so each lane takes a replication."""
    c, classes = edges.shape[1] + 1, np.empty((1, rows.shape[1]), np.uint64)
    tables = np.empty((c, c, WIDTH))
    counts, table, excess = tables.reshape(tables.size), as_lanes(tables), as_lanes(np.empty((c, WIDTH)))
    for first in range(0, len(rows), WIDTH):
        _cross_classify(rows, simulated, edges, first, np.int64(WIDTH), classes, counts)
        statistic, df = _bowker(table, zeros()) if symmetry else _stuart(table, excess, zeros())
        store(out, 0, first, statistic)
        store(out, 1, first, df)


@kernel
def _large_tables(
    rows: np.ndarray, simulated: np.ndarray, edges: np.ndarray, symmetry: bool, out: np.ndarray
) -> None:
    c, classes = edges.shape[1] + 1, np.empty((1, rows.shape[1]), np.uint64)
    table, excess = np.empty((c, c)), np.empty(c)
    for r in range(len(rows)):
        _cross_classify(rows, simulated, edges, r, np.int64(1), classes, table.reshape(table.size))
        out[0, r], out[1, r] = _bowker(table, 0.0) if symmetry else _stuart(table, excess, 0.0)


@no_refcount
def _cross_classify(
    rows: np.ndarray,
    simulated: np.ndarray,
    edges: np.ndarray,
    first: int,
    lanes: Any,
    classes: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Count the pairs of replication `first + lane` in classes (i, j), at [i, j, lane] of the flat `counts`."""
    for i in range(counts.size):
        counts[i] = 0.0
    for r in range(first, min(first + lanes, len(rows))):
        _classify(simulated, r, edges, classes)
        for i in range(rows.shape[1]):
            counts[(rows[r, i] + classes[0, i]) * np.uint64(lanes) + np.uint64(r - first)] += 1.0


@no_refcount
def _stuart(table: np.ndarray, excess: np.ndarray, zero: Any) -> tuple[Any, Any]:
    """D' V^- D and the rank of V, for a table of plain numbers or of lanes. Overwrites `table`.

    V is the Laplacian of the graph whose edge (i, j) weighs n_ij + n_ji. Eliminating a class only
    adds to the remaining weights, so a zero pivot is exactly zero and the rank needs no tolerance.
    """
    for i in range(len(table)):
        total = zero
        for j in range(i):
            there, back = table[i, j], table[j, i]
            total, excess[j], table[i, j] = total + (there - back), excess[j] - (there - back), there + back
        excess[i] = total
    statistic = rank = zero
    for i in range(len(table) - 1, 0, -1):
        pivot, row = zero, table[i]
        for j in range(i):
            pivot = pivot + row[j]
        inverse = where(zero < pivot, 1.0 / pivot, 0.0)
        statistic, rank = statistic + excess[i] * excess[i] * inverse, where(zero < pivot, rank + 1.0, rank)
        for j in range(i):
            share = row[j] * inverse
            excess[j] = excess[j] + share * excess[i]
            for m in range(j):
                table[j, m] = table[j, m] + share * row[m]
    return statistic, rank


@no_refcount
def _bowker(table: np.ndarray, zero: Any) -> tuple[Any, Any]:
    """The symmetry statistic and the number of pairs of classes that are not empty."""
    statistic = pairs = zero
    for i in range(len(table)):
        for j in range(i):
            excess, both = table[i, j] - table[j, i], table[i, j] + table[j, i]
            statistic = statistic + where(zero < both, excess * excess / both, 0.0)
            pairs = where(zero < both, pairs + 1.0, pairs)
    return statistic, pairs


@kernel
def homogeneity_statistic(
    real: np.ndarray, simulated: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pearson's statistic of each replication, and its degrees of freedom.

    `edges` has one row for all replications, or one for each. Empty classes do not count.
    """
    replications, n, m = len(real), real.shape[1], simulated.shape[1]
    classes, counts = np.empty((1, max(n, m)), np.uint64), np.empty((2, edges.shape[1] + 1))
    statistic, df = np.zeros(replications), np.full(replications, -1.0)
    for r in range(replications):
        counts.fill(0.0)
        for side, values in enumerate((real, simulated)):
            _classify(values, r, edges, classes)
            for i in range(values.shape[1]):
                counts[side, classes[0, i]] += 1.0
        for c in range(counts.shape[1]):
            a, b = counts[0, c], counts[1, c]
            if a + b > 0:
                statistic[r] += (a * m - b * n) ** 2 / ((a + b) * n * m)
                df[r] += 1
    return statistic, df


@no_refcount
def _classify(values: np.ndarray, r: int, edges: np.ndarray, out: np.ndarray) -> None:
    """Set out[0] to the number of edges below each of values[r], so a class includes its upper edge.

    `edges` has one row for all replications, or one for each. With few edges, comparing lanes of
    values with all of them beats a search. The last lanes overlap those before.
    """
    n, own = values.shape[1], edges[r if len(edges) > 1 else 0]
    if own.size > _FEW_EDGES or n < WIDTH:
        for i in range(n):
            out[0, i] = _search(values[r, i], own)
        return
    for i in range(0, n, 2 * WIDTH):
        first, second = min(i, n - WIDTH), min(i + WIDTH, n - WIDTH)
        a, b = load(values, r, first), load(values, r, second)
        below_a, below_b = count_true(own[0] < a), count_true(own[0] < b)
        for j in range(1, own.size):
            below_a, below_b = below_a + count_true(own[j] < a), below_b + count_true(own[j] < b)
        store(out, 0, first, below_a)
        store(out, 0, second, below_b)


@inlined
def _search(value: float, edges: np.ndarray) -> int:
    low, high = 0, edges.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if edges[middle] < value else (low, middle)
    return low


@kernel
def chi_square_tail(statistic: np.ndarray, df: np.ndarray) -> tuple[np.ndarray, bool]:
    """P(chi-square > statistic), and whether any of them is NaN and so left to the caller.

    Whole degrees of freedom allow a finite sum. With h = statistic / 2 it is the sum of exp(-h) h^a / a! over
    a = df / 2 - 1, df / 2 - 2, ... >= 0, plus erfc(sqrt(h)) if df is odd. The tail is 1 with no degree of
    freedom, and NaN where df or the statistic is too large for the sum.
    """
    tail, incomplete = np.ones(len(df)), False
    for r in range(len(df)):
        if df[r] > _MOST_DF or statistic[r] > _LARGEST_STATISTIC:
            tail[r], incomplete = np.nan, True
        elif df[r] > 0:
            h, a, total = statistic[r] / 2, 0.0, 0.0
            term = math.exp(-h)
            if int(df[r]) % 2:
                a, total, term = 0.5, math.erfc(math.sqrt(h)), term * math.sqrt(h * (4 / math.pi))
            while a < df[r] / 2:
                total += term
                a += 1
                term *= h / a
            tail[r] = min(total, 1.0)
    return tail, incomplete
