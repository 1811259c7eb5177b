"""Hotelling's T^2 of the differences D = X - Y, by modified Gram-Schmidt on their centred columns.

That never forms the covariance, so it keeps the digits that an inverse would lose, and it shows
when a response adds nothing to those before it.
"""

import math

import numpy as np

from mcstudy.kernels.compiling import kernel, subroutine

COLLINEAR = 1e-7  # a response adds nothing if the others leave less than this share of its spread
_ROUNDING = 2.0**-51  # bounds the error of a stored difference, relative to the largest value


@subroutine
def _centre(real: np.ndarray, simulated: np.ndarray, out: np.ndarray) -> tuple[float, float]:
    """Fill `out` with the centred differences, in units of the largest one.

    Return their mean, and the length that rounding alone could give `out`.
    """
    unit = largest = 0.0
    for i in range(out.size):
        out[i] = real[i] - simulated[i]
        unit, largest = max(unit, abs(out[i])), max(largest, abs(real[i]), abs(simulated[i]))
    first, total = out[0], 0.0
    for i in range(out.size):
        out[i] = (out[i] - first) / unit
        total += out[i]
    for i in range(out.size):
        out[i] -= total / out.size
    return first / unit + total / out.size, _ROUNDING * math.sqrt(out.size) * (largest / unit)


@subroutine
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@kernel
def t_squared(real: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """The statistic of each replication of (replications, n, responses); NaN where the covariance is singular."""
    replications, n, responses = real.shape
    out = np.zeros(replications)
    basis, means, noises = np.empty((responses, n)), np.empty(responses), np.empty(responses)
    for r in range(replications):
        for j in range(responses):
            column = basis[j]
            mean, noise = _centre(real[r, :, j], simulated[r, :, j], column)
            spread = math.sqrt(_dot(column, column))
            for earlier in range(j):
                share = _dot(column, basis[earlier])
                for i in range(n):
                    column[i] -= share * basis[earlier, i]
                mean -= share * means[earlier]
                noise = math.hypot(noise, share * noises[earlier])
            left = math.sqrt(_dot(column, column))
            if not (left > COLLINEAR * spread and left > noise):
                out[r] = np.nan
                break
            for i in range(n):
                column[i] /= left
            means[j], noises[j] = mean / left, noise / left
            out[r] += n * (n - 1.0) * means[j] * means[j]
    return out
