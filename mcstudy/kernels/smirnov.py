"""The two-sample Kolmogorov-Smirnov statistic D, and its exact distribution.

With samples of n and m values, D is kept as the whole number n m D, so comparisons are exact.
"""

import numpy as np

from mcstudy.kernels.compiling import kernel


@kernel
def largest_gaps(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """n m D for each pair of sorted rows.

    The merge has no branch that depends on the data. A gap counts only once a run of ties is over.
    """
    n, m = x.shape[1], y.shape[1]
    out = np.empty(len(x), np.int64)
    for r in range(len(x)):
        i = j = largest = 0
        last = -np.inf
        while i < n and j < m:
            a, b = x[r, np.uint64(i)], y[r, np.uint64(j)]
            value = min(a, b)
            largest = max(largest, abs(i * m - j * n) * int(value > last))
            i, j, last = i + int(a <= b), j + int(b <= a), value
        while i < n and x[r, i] == last:
            i += 1
        while j < m and y[r, j] == last:
            j += 1
        out[r] = max(largest, abs(i * m - j * n))
    return out


@kernel
def equal_sizes_tail(n: int, h: int) -> float:
    """P(D >= h / n) = 2 sum_k (-1)^(k+1) C(2n, n - kh) / C(2n, n), by Gnedenko and Korolyuk (1951)."""
    if h <= 1:
        return 1.0
    total, ratio, sign = 0.0, 1.0, 1.0
    for i in range(1, n + 1):
        ratio *= (n - i + 1) / (n + i)
        if ratio < 1e-307:
            break
        if i % h == 0:
            total, sign = total + sign * ratio, -sign
    return min(1.0, 2 * total)


@kernel
def lattice_tail(n: int, m: int, gap: int) -> float:
    """P(n m D >= gap), by Viehmann's (2021) recursion over the band of the lattice where the gap is less.

    After row i, `left[j]` is the share of the paths to (i, j) that have left the band.
    """
    if gap <= 0:
        return 1.0
    left = np.ones(m + 1)
    left[: (gap - 1) // n + 1] = 0.0
    first = 0
    for i in range(1, n + 1):
        low, high = max(0, (i * m - gap) // n + 1), min(m, (i * m + gap - 1) // n)
        left[first:low] = 1.0
        first, before = low, 1.0
        for j in range(low, high + 1):
            weight = 1 / (i + j)
            before = left[j] * (i * weight) + before * (j * weight)
            left[j] = before = before if before > 1e-300 else 0.0  # subnormal numbers are slow
    return min(1.0, left[m])
