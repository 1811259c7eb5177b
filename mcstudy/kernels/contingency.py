"""Cross-classification of pairs, and the statistics of Stuart and Bowker on the square table."""

from typing import Any

import numpy as np

from mcstudy.kernels.compiling import borrowing, inlined, kernel
from mcstudy.kernels.lanes import WIDTH, as_lanes, count_true, load, store, where, zeros

_FEW_EDGES = 64


@inlined
def _search(value: float, edges: np.ndarray) -> int:
    low, high = 0, edges.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if edges[middle] < value else (low, middle)
    return low


@borrowing
def classify(values: np.ndarray, r: int, edges: np.ndarray, unit: int, out: np.ndarray, side: int) -> None:
    """Set out[side] to `unit` times the number of edges below each of values[r], so a class includes its upper edge.

    With few edges, comparing lanes of values with all of them beats a search. The last lanes overlap others.
    """
    n = values.shape[1]
    if edges.size > _FEW_EDGES or n < WIDTH:
        for i in range(n):
            out[side, i] = unit * _search(values[r, i], edges)
        return
    for i in range(0, n, 2 * WIDTH):
        first, second = min(i, n - WIDTH), min(i + WIDTH, n - WIDTH)
        a, b = load(values, r, first), load(values, r, second)
        below_a = below_b = count_true(zeros() < 0.0)
        for j in range(edges.size):
            below_a, below_b = below_a + count_true(edges[j] < a), below_b + count_true(edges[j] < b)
        store(out, side, first, below_a * np.uint32(unit))
        store(out, side, second, below_b * np.uint32(unit))


@inlined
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


@inlined
def _bowker(table: np.ndarray, zero: Any) -> tuple[Any, Any]:
    """The symmetry statistic and the number of pairs of classes that are not empty."""
    statistic = pairs = zero
    for i in range(len(table)):
        for j in range(i):
            excess, both = table[i, j] - table[j, i], table[i, j] + table[j, i]
            statistic = statistic + where(zero < both, excess * excess / both, 0.0)
            pairs = where(zero < both, pairs + 1.0, pairs)
    return statistic, pairs


@borrowing
def _cross_classify(
    real: np.ndarray,
    simulated: np.ndarray,
    edges: np.ndarray,
    first: int,
    classes: np.ndarray,
    tables: np.ndarray,
) -> None:
    """Count in tables[i, j, lane] the pairs of replication `first + lane` that are in classes (i, j)."""
    c, _, lanes = tables.shape
    counts = tables.reshape(tables.size)
    for i in range(counts.size):
        counts[i] = 0.0
    for r in range(first, min(first + lanes, len(real))):
        own, lane = edges[r if len(edges) > 1 else 0], counts[r - first :]
        classify(real, r, own, c * lanes, classes, np.int64(0))
        classify(simulated, r, own, lanes, classes, np.int64(1))
        for i in range(real.shape[1]):
            lane[classes[0, i] + classes[1, i]] += 1.0


@kernel
def _small_tables(
    real: np.ndarray, simulated: np.ndarray, edges: np.ndarray, symmetry: bool, out: np.ndarray
) -> None:
    """The loops over a small table are too short to vectorise, so each lane takes a replication."""
    c, classes = edges.shape[1] + 1, np.empty((2, real.shape[1]), np.uint64)
    counts = np.empty((c + 1, c, WIDTH))
    table, excess = as_lanes(counts)[:c], as_lanes(counts)[c]
    for first in range(0, len(real), WIDTH):
        _cross_classify(real, simulated, edges, first, classes, counts[:c])
        statistic, df = _bowker(table, zeros()) if symmetry else _stuart(table, excess, zeros())
        store(out, 0, first, statistic)
        store(out, 1, first, df)


@kernel
def _large_tables(
    real: np.ndarray, simulated: np.ndarray, edges: np.ndarray, symmetry: bool, out: np.ndarray
) -> None:
    c, classes = edges.shape[1] + 1, np.empty((2, real.shape[1]), np.uint64)
    table, excess = np.empty((c, c)), np.empty(c)
    for r in range(len(real)):
        _cross_classify(real, simulated, edges, r, classes, table.reshape(c, c, 1))
        out[0, r], out[1, r] = _bowker(table, 0.0) if symmetry else _stuart(table, excess, 0.0)


def square_table_statistic(
    real: np.ndarray, simulated: np.ndarray, edges: np.ndarray, symmetry: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's statistic, Bowker's if `symmetry` and else Stuart's, and its degrees of freedom.

    `edges` has one row for all replications, or one for each. Both kernels give the same bits.
    """
    out = np.empty((2, len(real) + WIDTH))
    (_small_tables if edges.shape[1] <= _FEW_EDGES else _large_tables)(real, simulated, edges, symmetry, out)
    return out[0, : len(real)], out[1, : len(real)]
