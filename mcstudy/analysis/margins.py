"""How far Monte Carlo error reaches around the numbers that tables and figures show."""

import math

import numpy as np

from mcstudy.analysis.estimates import difference
from mcstudy.analysis.power import raw_power
from mcstudy.analysis.rates import MANY_MISSING, Bounds, missing_bounds, rates
from mcstudy.columns import Z95


def exact_test_error(alpha: float | np.ndarray, trials: float) -> np.ndarray:
    """The standard error of the rate at which an exact test rejects."""
    return np.sqrt(alpha * (1 - alpha) / trials)


def exact_test_margin(alphas: np.ndarray, trials: float) -> np.ndarray:
    """How far that rate strays from each alpha, 95 times in 100."""
    return Z95 * exact_test_error(alphas, trials)


def paired_difference(first: np.ndarray, second: np.ndarray, alpha: float) -> tuple[float, float, float]:
    """One rate minus another, from p-values on the same data, with its 95% interval; NaN without p-values."""
    one, other = raw_power(first, alpha), raw_power(second, alpha)
    if one is None or other is None:
        return math.nan, math.nan, math.nan
    gain = difference(one, other)
    return gain.value, *gain.interval(-1.0)


def difference_bounds(first: Bounds, second: Bounds) -> Bounds:
    """What missing replications allow for one rate minus another."""
    return Bounds(first.low - second.high, first.high - second.low)


def measure_interval(
    measure: str, value: float | None, mcse: float | None, trials: int
) -> tuple[float, float] | tuple[None, None]:
    """A performance measure's 95% interval: Wilson's for coverage, and otherwise the normal one."""
    if value is None or mcse is None:
        return None, None
    if measure == "coverage":
        found = rates(round(value * trials), trials)
        return float(found.ci_low), float(found.ci_high)
    return value - Z95 * mcse, value + Z95 * mcse


def share_bounds(share: float, trials: int, missing: int) -> Bounds | None:
    """The bounds of a rejection rate or a coverage, if many of its replications are missing."""
    return missing_bounds(round(share * trials), trials, missing)


def many_missing(trials: int, missing: int) -> bool:
    """For a measure that is no share, so that its missing replications could move it anywhere."""
    return missing > MANY_MISSING * (trials + missing)
