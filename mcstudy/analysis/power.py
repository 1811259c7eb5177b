"""Power from stored p-values: raw and size-adjusted.

An array of p-values has a column for each replication, with NaN where there is none. Functions in the plural
take a row for each of many cases. Calibration uses only the order of the values, so it serves as well for a
statistic whose small values reject.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.analysis.estimates import MonteCarloEstimate

# Slopes are taken over so many standard errors of the size, on each side of alpha. With 500 to 2,000 replications,
# the wide window's intervals cover 0.95 and the other's 0.93 to 0.945. P-values keep that of the released results.
WINDOW, WIDE_WINDOW = 2, 3


class Estimates(NamedTuple):
    """A `MonteCarloEstimate` for each of several cases. One that is unknown is NaN, with shares of 0."""

    values: np.ndarray
    shares: np.ndarray  # a row for each case

    @property
    def mcse(self) -> np.ndarray:
        return np.sqrt(np.einsum("ij,ij->i", self.shares, self.shares))

    def row(self, index: int) -> MonteCarloEstimate | None:
        value = float(self.values[index])
        return None if math.isnan(value) else MonteCarloEstimate(value, self.shares[index])

    def without(self, unknown: np.ndarray) -> "Estimates":
        """The same, but unknown in the rows that are marked."""
        if not unknown.any():
            return self
        return Estimates(np.where(unknown, np.nan, self.values), np.where(unknown[:, None], 0.0, self.shares))


def raw_power(p_values: np.ndarray, alpha: float) -> MonteCarloEstimate | None:
    """The rate of p <= alpha; None without any p-value."""
    return raw_powers(p_values[None], alpha).row(0)


def raw_powers(p_values: np.ndarray, alpha: float) -> Estimates:
    """Each row's rate of p <= alpha."""
    return _means(p_values <= alpha, ~np.isnan(p_values))


def replications_to_calibrate(alpha: float) -> int:
    """With fewer than ten expected rejections, adjusted power is biased and its interval too narrow."""
    return math.ceil(10 / alpha)


def adjusted_powers(
    null: np.ndarray, p_values: np.ndarray, alpha: float, window: float = WINDOW
) -> Estimates:
    """Each row's power when the test is calibrated to reject a share alpha of the same row of `null`.

    The error includes the calibration's, through the slope of the size-power curve at alpha.
    """
    ordered, given = _Ordered(null), ~np.isnan(p_values)
    test, step = ordered.test_of_size(alpha), ordered.step(alpha, window)
    power, size = _means(test.rejects(p_values), given), _means(test.rejects(null), ~np.isnan(null))
    tests = ordered.test_of_size(alpha - step), test, ordered.test_of_size(alpha + step)
    sides = np.diff([own.rejections(p_values) for own in tests], axis=0) / step
    # The curve has a corner where a large tie ends. There the mean of both sides' slopes covers only 0.88.
    has_corner = (
        np.max([own.ties for own in tests], axis=0) > 1 + ordered.step(alpha, WINDOW) * ordered.counts
    )
    rise = np.where(has_corner, sides.max(0), sides.mean(0))
    slope = rise / given.sum(1).clip(1)
    return Estimates(power.values, power.shares - slope[:, None] * size.shares).without(
        (ordered.counts == 0) | np.isnan(power.values)
    )


def critical_values(null: np.ndarray, alpha: float) -> Estimates:
    """For each row, the value at which a test of size alpha starts to accept.

    Its error is that of the size, times the slope of the quantile function.
    """
    ordered = _Ordered(null)
    test, step = ordered.test_of_size(alpha), ordered.step(alpha, WIDE_WINDOW)
    lower, upper = (ordered.test_of_size(alpha + side * step).critical for side in (-1, 1))
    size = _means(test.rejects(null), ~np.isnan(null))
    with np.errstate(invalid="ignore"):  # a statistic may be infinite
        shares = ((lower - upper) / (2 * step))[:, None] * size.shares
    return Estimates(test.critical, shares).without(ordered.counts == 0)


def cut_off(null: np.ndarray, alpha: float) -> tuple[float, float]:
    """The critical value, and the chance of rejecting at it. The lesser of two such pairs is the stricter test."""
    test = _Ordered(null[None]).test_of_size(alpha)
    return float(test.critical[0]), float(test.chance[0])


def size_power_curve(
    null: np.ndarray, p_values: np.ndarray, sizes: Sequence[float] | np.ndarray
) -> np.ndarray:
    """The power at each true size (Davidson and MacKinnon 1998), randomising on ties; NaN if unknown."""
    null, p_values = _sorted(null), _sorted(p_values)
    if not (len(null) and len(p_values)):
        return np.full(len(sizes), np.nan)
    # It is straight between the tests that need no randomising.
    edges = np.unique(null)
    at_null, at_wrong = [
        np.column_stack([np.searchsorted(own, edges, side) for side in ("left", "right")]).ravel() / len(own)
        for own in (null, p_values)
    ]
    return np.where(np.asarray(sizes) >= 1, 1.0, np.interp(np.asarray(sizes) + 1e-12, at_null, at_wrong))


def discrepancy(null: np.ndarray, alphas: Sequence[float] | np.ndarray) -> np.ndarray:
    """The size minus the nominal level, at each level; NaN without any p-value."""
    ordered = _sorted(null)
    return np.searchsorted(ordered, alphas, "right") / (len(ordered) or np.nan) - np.asarray(alphas)


def stacked(rows: Sequence[np.ndarray], width: int = 1) -> np.ndarray:
    """The rows as one array of at least this width. Short ones are filled up with NaN."""
    found = np.full((len(rows), max([width, *map(len, rows)])), np.nan)
    for target, row in zip(found, rows, strict=True):
        target[: len(row)] = row
    return found


def _sorted(p_values: np.ndarray) -> np.ndarray:
    return np.sort(p_values[~np.isnan(p_values)])


def _means(values: np.ndarray, given: np.ndarray) -> Estimates:
    """Each row's mean. The values are 0 where none is given."""
    counts = given.sum(1)
    weights = 1 / counts.clip(1)
    means = values.sum(1) / counts.clip(1)
    shares = values - means[:, None]
    shares *= given * weights[:, None]
    return Estimates(np.where(counts > 0, means, np.nan), shares)


class _Test(NamedTuple):
    """For each row, a test that rejects below `critical`, and at it with a chance."""

    critical: np.ndarray
    chance: np.ndarray
    ties: np.ndarray  # how many of the valid cell's values equal the critical one

    def rejects(self, values: np.ndarray) -> np.ndarray:
        return (values < self.critical[:, None]) + self.chance[:, None] * (values == self.critical[:, None])

    def rejections(self, values: np.ndarray) -> np.ndarray:
        critical = self.critical[:, None]
        return (values < critical).sum(1) + self.chance * (values == critical).sum(1)


class _Ordered:
    """Rows of a valid cell's values, each in order."""

    def __init__(self, null: np.ndarray) -> None:
        self.values, self.counts = np.sort(null), (~np.isnan(null)).sum(1)

    def test_of_size(self, size: float | np.ndarray) -> _Test:
        """The tests that reject exactly this share of each row."""
        wanted = size * self.counts
        place = np.minimum(np.floor(wanted + 1e-9).astype(int), self.counts.clip(1) - 1)
        critical = self.values[np.arange(len(place)), place]
        below, ties = (self.values < critical[:, None]).sum(1), (self.values == critical[:, None]).sum(1)
        return _Test(critical, np.clip((wanted - below) / ties.clip(1), 0, 1), ties)

    def step(self, alpha: float, window: float) -> np.ndarray:
        """Half the range of sizes over which a slope is taken. It stays between 0 and 1."""
        error = np.sqrt(alpha * (1 - alpha) / self.counts.clip(1))
        return np.minimum(window * error, 0.9 * min(alpha, 1 - alpha))
