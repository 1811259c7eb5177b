"""Whether the rows of a series depend on each other, and how many batches make them nearly independent."""

import math
from collections.abc import Collection

import numpy as np
from scipy import special

from mcstudy.validation.observations import means_of

FEWEST_BATCHES = 10
_COUNTS = (30, 20, FEWEST_BATCHES)  # more batches would narrow the interval by under 5%
_HARMLESS = 0.05  # an autocorrelation that moves a standard error by about 5%
_LOW, _HIGH = 0.2, 0.5


def standardized(values: np.ndarray) -> np.ndarray:
    """With mean 0 and variance 1; zeros if the values are constant."""
    if not (spread := np.ptp(values)):
        return np.zeros(len(values))
    scaled = (values - values[0]) / spread
    return (scaled - scaled.mean()) / scaled.std()


def autocorrelation(values: np.ndarray, lag: int = 1) -> float:
    z = standardized(values)
    return float(z[lag:] @ z[:-lag]) / len(z)


def dependence(values: np.ndarray) -> str | None:
    """The evidence that rows are not independent, if there is any. Independent rows give some 1 time in 100.

    Noise can hide a slow drift from the lag-1 autocorrelation, so long batches are examined too.
    """
    n, count = len(values), _COUNTS[1]
    if n < 8 or not np.ptp(values):
        return None
    r = autocorrelation(values)
    evidence = f"lag-1 autocorrelation {r:.2f}"
    if abs(r) > _HARMLESS and abs(r + 1 / n) * math.sqrt(n) > 2.58:
        return evidence
    if (size := n // count) > 1:
        inflation = size * means_of(standardized(values), size)[:count].var(ddof=1)
        if special.chdtrc(count - 1, (count - 1) * inflation) < 0.002:
            return (
                f"{evidence}, but long batches vary {inflation:.1f} times as much as independent rows allow"
            )
    return None


def batch_count(series: Collection[np.ndarray]) -> int:
    """The most batches whose means show little autocorrelation, in every series.

    So few means hide much, so batches of a quarter of the size must pass too.
    """
    for count in _COUNTS[:-1]:
        sizes = [(values, len(values) // count) for values in series]
        if all(size > 1 and max(_at(values, size), _at(values, size // 4)) < _LOW for values, size in sizes):
            return count
    return FEWEST_BATCHES


def remaining_dependence(values: np.ndarray, size: int) -> str | None:
    """The evidence that batches of this size are too short, if there is any."""
    count, r = len(values) // size, _at(values, size)
    if r > _HARMLESS and (r + 1 / count) * math.sqrt(count) > 2.33:
        return f"lag-1 autocorrelation {r:.2f}"
    if size >= 4 and (finer := _at(values, size // 4)) > _HIGH:
        return f"lag-1 autocorrelation {r:.2f}, and {finer:.2f} at a quarter of the size"
    return None


def _at(values: np.ndarray, size: int) -> float:
    return autocorrelation(means_of(values, max(size, 1)))
