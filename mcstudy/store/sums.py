"""Exact sums of methods' outputs, from which performance measures follow.

Rounded sums would depend on how replications were split among jobs. These are fractions, so any split
gives the same bits, and a study that keeps only counts has the same measures as one that keeps all.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from mcstudy.columns import ESTIMATE_OUTPUTS, Z95

_LARGEST = 1e150  # beyond this a square could overflow, and a value counts as infinite


class Sums(NamedTuple):
    """The count, sum and sum of squares of the values that are not NaN. A sum is a float only if it is not finite."""

    n: int
    values: Fraction | float
    squares: Fraction | float

    def plus(self, other: "Sums") -> "Sums":
        return Sums(self.n + other.n, self.values + other.values, self.squares + other.squares)

    @property
    def mean(self) -> float:
        return float(self.values / self.n)

    @property
    def variance(self) -> float:
        """With n - 1 as the divisor; NaN for a single value."""
        if self.n < 2:
            return math.nan
        return float(max(self.squares - self.values * self.values / self.n, 0) / (self.n - 1))

    def to_json(self) -> list[Any]:
        return [self.n, str(self.values), str(self.squares)]

    @classmethod
    def from_json(cls, stored: Sequence[Any]) -> "Sums":
        n, *texts = stored
        values, squares = (float(text) if text.endswith(("inf", "nan")) else Fraction(text) for text in texts)
        return cls(n, values, squares)


# By the name of the measure that rests on them.
SumsByMeasure = dict[str, Sums]


def add_sums(total: SumsByMeasure, more: Mapping[str, Sums]) -> None:
    for name, sums in more.items():
        total[name] = total[name].plus(sums) if name in total else sums


def interval_ends(outputs: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each replication's interval: `low` to `high`, or else the normal 95% one around `estimate`."""
    missing = np.full(max(map(len, outputs.values()), default=0), np.nan)
    estimate, se, low, high = (outputs.get(name, missing) for name in ("estimate", "se", "low", "high"))
    without = np.isnan(low) & np.isnan(high)
    with np.errstate(all="ignore"):
        return np.where(without, estimate - Z95 * se, low), np.where(without, estimate + Z95 * se, high)


def sums_of_outputs(outputs: Mapping[str, np.ndarray]) -> SumsByMeasure:
    """The sums behind each measure that these outputs allow."""
    defined = {name: values[~np.isnan(values)] for name, values in series_of_outputs(outputs).items()}
    return {name: _sums(values) for name, values in defined.items() if values.size}


def series_of_outputs(outputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """By measure, each replication's term: its error for `bias`, its squared error for `rmse`. NaN where none."""
    missing = np.full(len(next(iter(outputs.values()))), np.nan)
    estimate, se, truth = (outputs.get(name, missing) for name in ("estimate", "se", "truth"))
    low, high = interval_ends(outputs)
    with np.errstate(all="ignore"):
        known = ~(np.isnan(low) | np.isnan(high) | np.isnan(truth))
        error = estimate - truth
        series = {
            "estimate": np.where(np.isnan(truth), estimate, np.nan),
            "bias": error,
            "rmse": error * error,
            "model_se": se * se,
            "coverage": np.where(known, (low <= truth) & (truth <= high), np.nan),
            "width": high - low,
        }
    return series | {name: values for name, values in outputs.items() if name not in ESTIMATE_OUTPUTS}


def _sums(values: np.ndarray) -> Sums:
    infinite = np.abs(values) > _LARGEST
    if infinite.any():
        return Sums(
            values.size, sum(math.inf * sign for sign in set(np.sign(values[infinite]).tolist())), math.inf
        )
    # Veltkamp's split into two halves of 26 bits, whose products are exact.
    scaled = values * (2.0**27 + 1)
    high = scaled - (scaled - values)
    low = values - high
    squares = np.concatenate([high * high, 2 * high * low, low * low])
    return Sums(values.size, _exact_sum(values), _exact_sum(squares))


def _exact_sum(values: np.ndarray) -> Fraction:
    """Mantissas are cut in two and added by exponent, which is exact for up to 2**26 values."""
    mantissas, exponents = np.frexp(values)
    least = int(exponents.min())
    upper = np.floor(mantissas * 2.0**26)
    lower = mantissas * 2.0**53 - upper * 2.0**27
    uppers, lowers = (np.bincount(exponents - least, half).tolist() for half in (upper, lower))
    total = sum(
        ((int(a) << 27) + int(b)) << shift
        for shift, (a, b) in enumerate(zip(uppers, lowers, strict=True))
        if a or b
    )
    return total * Fraction(2) ** (least - 53)
