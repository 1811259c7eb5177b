"""A rejection rate with its Monte Carlo error, and with what its missing replications leave open."""

from typing import Any, NamedTuple

import numpy as np

from mcstudy.columns import Z95

MANY_MISSING = 0.05  # as a share of the replications


class Rates(NamedTuple):
    rate: np.ndarray
    mcse: np.ndarray
    ci_low: np.ndarray
    ci_high: np.ndarray


class Bounds(NamedTuple):
    """The rate if no missing replication had rejected, and if all had."""

    low: float
    high: float


def rates(rejections: Any, trials: Any, z: Any = Z95) -> Rates:
    """Binomial rates with Wilson's interval; NaN where there is no trial."""
    hits, n = np.asarray(rejections, float), np.where(np.asarray(trials) > 0, trials, np.nan)
    rate = hits / n
    centre = (hits + z * z / 2) / (n + z * z)
    half_width = z * np.sqrt(hits * (1 - rate) + z * z / 4) / (n + z * z)
    low = np.where(rate == 0, 0.0, centre - half_width)
    high = np.where(rate == 1, 1.0, centre + half_width)
    return Rates(rate, np.sqrt(rate * (1 - rate) / n), low, high)


def missing_bounds(rejections: int, trials: int, missing: int) -> Bounds | None:
    """The bounds of a rate from which many replications are missing; None if few are, or if there is no rate.

    `trials` replications gave a p-value, and `missing` were undefined or failed. These are many if they
    are over 5% of all, or if they could move the rate out of its 95% interval.
    """
    if not missing or not trials:
        return None
    total = trials + missing
    bounds = Bounds(rejections / total, (rejections + missing) / total)
    if many_missing(trials, missing):
        return bounds
    found = rates(rejections, trials)
    return bounds if bounds.low < found.ci_low or bounds.high > found.ci_high else None


def difference_bounds(first: Bounds, second: Bounds) -> Bounds:
    """What missing replications allow for one rate minus another."""
    return Bounds(first.low - second.high, first.high - second.low)


def many_missing(trials: int, missing: int) -> bool:
    """Whether so many replications are missing that any measure should be flagged."""
    return missing > MANY_MISSING * (trials + missing)
