"""Power from stored p-values: raw, size-adjusted, averaged, and as paired differences.

An estimate carries each replicate's first-order share in its error. Replicates are independent,
while methods share data and cells share random numbers, so adding shares replicate by replicate
gives the right standard error for any mean or difference. In all arrays of p-values, NaN is a
replicate without one.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.analysis.rates import Z95


class PowerEstimate(NamedTuple):
    value: float
    shares: np.ndarray  # by replicate; their squares sum to the variance

    def interval(self, lowest: float = 0.0) -> tuple[float, float]:
        """At 95%; `lowest` is -1 for a difference.

        Two imaginary replicates keep it honest where all real ones agree (Bonett and Price 2012).
        """
        reach = Z95 * math.sqrt(np.square(self.shares).sum() + 2 / max(1, len(self.shares)) ** 2)
        return max(lowest, self.value - reach), min(1.0, self.value + reach)


def combination(terms: Iterable[tuple[float, PowerEstimate]]) -> PowerEstimate:
    """A weighted sum."""
    value, shares = 0.0, np.zeros(0)
    for weight, estimate in terms:
        if len(estimate.shares) > len(shares):
            shares = np.pad(shares, (0, len(estimate.shares) - len(shares)))
        shares[: len(estimate.shares)] += weight * estimate.shares
        value += weight * estimate.value
    return PowerEstimate(float(value), shares)


def difference(first: PowerEstimate, second: PowerEstimate) -> PowerEstimate:
    return combination([(1, first), (-1, second)])


def _rate(p_values: np.ndarray, critical: float, chance: float) -> PowerEstimate | None:
    """The rate of a test that rejects below `critical`, and at it with this chance."""
    defined = ~np.isnan(p_values)
    if not (trials := np.count_nonzero(defined)):
        return None
    rejects = (p_values < critical) + chance * (p_values == critical)
    rate = float(rejects.sum() / trials)
    return PowerEstimate(rate, np.where(defined, rejects - rate, 0.0) / trials)


def raw_power(p_values: np.ndarray, alpha: float) -> PowerEstimate | None:
    """The rate of p <= alpha; None without any p-value."""
    return _rate(p_values, alpha, 1.0)


def _ordered(p_values: np.ndarray) -> np.ndarray:
    return np.sort(p_values[~np.isnan(p_values)])


def _calibrated(null: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The critical values, and the chances of rejecting at them, that give exactly these sizes."""
    wanted = sizes * len(null)
    critical = null[np.clip(np.floor(wanted + 1e-9).astype(int), 0, len(null) - 1)]
    below, through = np.searchsorted(null, critical, "left"), np.searchsorted(null, critical, "right")
    return critical, np.clip((wanted - below) / (through - below), 0, 1)


def size_power_curve(
    null: np.ndarray, p_values: np.ndarray, sizes: Sequence[float] | np.ndarray
) -> np.ndarray:
    """The power at each true size (Davidson and MacKinnon 1998), randomising on ties; NaN if unknown."""
    null, p_values, sizes = _ordered(null), _ordered(p_values), np.asarray(sizes, float)
    if not (len(null) and len(p_values)):
        return np.full(len(sizes), np.nan)
    critical, chance = _calibrated(null, sizes)
    below, through = np.searchsorted(p_values, critical, "left"), np.searchsorted(p_values, critical, "right")
    return np.where(sizes >= 1, 1.0, (below + chance * (through - below)) / len(p_values))


def adjusted_power(null: np.ndarray, p_values: np.ndarray, alpha: float) -> PowerEstimate | None:
    """The power when the test is calibrated to reject a fraction alpha of the valid cell's p-values.

    Its error includes the calibration's, through the slope of the size-power curve at alpha.
    """
    ordered = _ordered(null)
    if not len(ordered):
        return None
    critical, chance = (float(x[0]) for x in _calibrated(ordered, np.array([alpha])))
    power, size = _rate(p_values, critical, chance), _rate(null, critical, chance)
    if power is None or size is None:
        return None
    step = min(2 * math.sqrt(alpha * (1 - alpha) / len(ordered)), 0.9 * alpha, 0.9 * (1 - alpha))
    lower, upper = size_power_curve(ordered, p_values, [alpha - step, alpha + step])
    return combination([(1, power), (-(upper - lower) / (2 * step), PowerEstimate(0.0, size.shares))])


def discrepancy(null: np.ndarray, alphas: Sequence[float] | np.ndarray) -> np.ndarray:
    """The size minus the nominal level, at each level; NaN without any p-value."""
    ordered = _ordered(null)
    return np.searchsorted(ordered, alphas, "right") / (len(ordered) or np.nan) - np.asarray(alphas)
