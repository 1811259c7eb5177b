"""Power from stored p-values: raw, size-adjusted, and the lesser of the two.

In all arrays of p-values, NaN is a replication without one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.analysis.estimates import Interval, MonteCarloEstimate, combination, difference, mean_of
from mcstudy.columns import Z95


class Powers(NamedTuple):
    """A method's power in a cell, or its mean over cells. None stands for what cannot be known."""

    raw: MonteCarloEstimate | None
    adjusted: MonteCarloEstimate | None

    @property
    def usable(self) -> MonteCarloEstimate | None:
        """The lesser. Nobody can calibrate a test on real data, and a test earns nothing by its excess size."""
        if self.raw is None or self.adjusted is None:
            return None
        return self.raw if self.raw.value <= self.adjusted.value else self.adjusted


def lead(first: Powers, second: Powers, z: float = Z95) -> Interval | None:
    """The first's usable power minus the second's.

    Which of a method's two powers is the lesser is uncertain too, so each end allows for both.
    """
    if first.usable is None or second.usable is None:
        return None
    low = min(difference(own, second.usable).interval(-1.0, z)[0] for own in first if own)
    high = max(difference(first.usable, other).interval(-1.0, z)[1] for other in second if other)
    return Interval(first.usable.value - second.usable.value, low, high)


def _rate(p_values: np.ndarray, critical: float, chance: float) -> MonteCarloEstimate | None:
    """The rate of a test that rejects below `critical`, and at it with this chance."""
    rejects = (p_values < critical) + chance * (p_values == critical)
    return mean_of(np.where(np.isnan(p_values), np.nan, rejects))


def raw_power(p_values: np.ndarray, alpha: float) -> MonteCarloEstimate | None:
    """The rate of p <= alpha; None without any p-value."""
    return _rate(p_values, alpha, 1.0)


def paired_difference(first: np.ndarray, second: np.ndarray, alpha: float) -> tuple[float, float, float]:
    """One rate minus another, from p-values on the same data, with its 95% interval; NaN without p-values."""
    one, other = raw_power(first, alpha), raw_power(second, alpha)
    if one is None or other is None:
        return math.nan, math.nan, math.nan
    gain = difference(one, other)
    return gain.value, *gain.interval(-1.0)


def _ordered(p_values: np.ndarray) -> np.ndarray:
    return np.sort(p_values[~np.isnan(p_values)])


def _calibrated(null: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The critical values, and the chances of rejecting at them, that give exactly these sizes."""
    wanted = sizes * len(null)
    critical = null[np.clip(np.floor(wanted + 1e-9).astype(int), 0, len(null) - 1)]
    below, through = np.searchsorted(null, critical, "left"), np.searchsorted(null, critical, "right")
    return critical, np.clip((wanted - below) / (through - below), 0, 1)


def critical_value(null: np.ndarray, alpha: float) -> float:
    """The p-value at which a calibrated test starts to accept."""
    return float(_calibrated(_ordered(null), np.array([alpha]))[0][0])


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


def adjusted_power(null: np.ndarray, p_values: np.ndarray, alpha: float) -> MonteCarloEstimate | None:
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
    return combination([(1, power), (-(upper - lower) / (2 * step), MonteCarloEstimate(0.0, size.shares))])


def discrepancy(null: np.ndarray, alphas: Sequence[float] | np.ndarray) -> np.ndarray:
    """The size minus the nominal level, at each level; NaN without any p-value."""
    ordered = _ordered(null)
    return np.searchsorted(ordered, alphas, "right") / (len(ordered) or np.nan) - np.asarray(alphas)
