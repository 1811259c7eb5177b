"""Pearson's statistic for two independent samples in the same classes."""

import numpy as np

from mcstudy.kernels.compiling import kernel
from mcstudy.kernels.contingency import classify


@kernel
def homogeneity_statistic(
    real: np.ndarray, simulated: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's statistic and degrees of freedom. `edges` has one row for all, or one for each."""
    replications, n, m = len(real), real.shape[1], simulated.shape[1]
    classes, counts = np.empty((1, max(n, m)), np.uint64), np.empty((2, edges.shape[1] + 1))
    statistic, df = np.zeros(replications), np.full(replications, -1.0)
    for r in range(replications):
        counts.fill(0.0)
        for side, values in enumerate((real, simulated)):
            classify(values, r, edges, classes)
            for i in range(values.shape[1]):
                counts[side, classes[0, i]] += 1.0
        for c in range(counts.shape[1]):
            a, b = counts[0, c], counts[1, c]
            if a + b > 0:
                statistic[r] += (a * m - b * n) ** 2 / ((a + b) * n * m)
                df[r] += 1
    return statistic, df
