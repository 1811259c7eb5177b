"""Cross-classification of pairs, and the statistics of Stuart and Bowker on the square table."""

import numpy as np

from mcstudy.kernels.compiling import inlined, kernel, subroutine

_FEW_EDGES = 32


@subroutine
def classify(values: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    """The number of edges below each value, so a class includes its upper edge.

    With few edges, passes without branches vectorise and beat a search.
    """
    if edges.size > _FEW_EDGES:
        for i in range(values.size):
            low, high = 0, edges.size
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if edges[middle] < values[i] else (low, middle)
            out[i] = low
        return
    for i in range(values.size):
        out[i] = 0
    last = edges.size - 1
    for j in range(0, edges.size, 3):
        a = edges[j]
        b = edges[j + 1] if j + 1 <= last else np.inf
        c = edges[j + 2] if j + 2 <= last else np.inf
        for i in range(values.size):
            out[i] += np.int64(values[i] > a) + np.int64(values[i] > b) + np.int64(values[i] > c)


@inlined
def _stuart(table: np.ndarray, excess: np.ndarray) -> tuple[float, int]:
    """D' V^- D and the rank of V. Overwrites `table`.

    V is the Laplacian of the graph whose edge (i, j) weighs n_ij + n_ji. Eliminating a class only
    adds to the remaining weights, so a zero pivot is exactly zero and the rank needs no tolerance.
    """
    c = excess.size
    for i in range(c):
        excess[i] = 0.0
    for i in range(c):
        for j in range(i):
            excess[i] += table[i, j] - table[j, i]
            excess[j] -= table[i, j] - table[j, i]
            table[i, j] += table[j, i]
    statistic, rank = 0.0, 0
    for i in range(c - 1, 0, -1):
        pivot = 0.0
        for j in range(i):
            pivot += table[i, j]
        if pivot > 0.0:
            inverse = 1 / pivot
            statistic, rank = statistic + excess[i] * excess[i] * inverse, rank + 1
            for j in range(i):
                share = table[i, j] * inverse
                excess[j] += share * excess[i]
                for m in range(j):
                    table[j, m] += share * table[i, m]
    return statistic, rank


@inlined
def _bowker(table: np.ndarray) -> tuple[float, int]:
    """The symmetry statistic and the number of pairs of classes that are not empty."""
    statistic, pairs = 0.0, 0
    for i in range(table.shape[0]):
        for j in range(i):
            both = table[i, j] + table[j, i]
            if both > 0.0:
                statistic, pairs = statistic + (table[i, j] - table[j, i]) ** 2 / both, pairs + 1
    return statistic, pairs


@kernel
def square_table_statistic(
    real: np.ndarray, simulated: np.ndarray, edges: np.ndarray, symmetry: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's statistic, Bowker's if `symmetry` and else Stuart's, and its degrees of freedom.

    `edges` has one row for all replicates, or one for each.
    """
    replications, n = real.shape
    c = edges.shape[1] + 1
    rows, columns = np.empty(n, np.int64), np.empty(n, np.int64)
    table, excess = np.empty((c, c)), np.empty(c)
    statistic, df = np.empty(replications), np.empty(replications)
    for r in range(replications):
        own = edges[r if edges.shape[0] > 1 else 0]
        classify(real[r], own, rows)
        classify(simulated[r], own, columns)
        table.fill(0.0)
        for i in range(n):
            table[np.uint64(rows[i]), np.uint64(columns[i])] += 1.0
        statistic[r], df[r] = _bowker(table) if symmetry else _stuart(table, excess)
    return statistic, df
