"""A t test of equal means for rows that may depend on each other.

Testing for autocorrelation first, and then choosing a test, fails: short series pass the first test. So
this one makes a t test under each of many kinds of dependence, and averages their p-values.

1. The differences are reduced to their mean and their 60 slowest cosine transforms, after Müller (2014), and
   Lazarus, Lewis, Stock and Watson (2018).
2. A kind is an AR(1) series, of whose variance none, a quarter, a half or three quarters is white noise. Its
   coefficient is 0, or one of 20 values from -0.9 to nearly 1. Above 512 rows, it is the coefficient between
   512 evenly spread rows.
3. Under each kind, the transforms give a standard error for the mean, and so a t test.
4. A kind's weight is a prior times the likelihood of the transforms. The prior was tuned by simulation, to
   hold the size on short dependent series at the least cost in power.

The level is approximate, and on independent rows the test is less powerful than Student's. The interval holds
the differences that it does not reject. The reported t uses the weighted geometric mean of the standard errors,
and has no degrees of freedom of its own. Several responses share alpha equally.

Unpaired samples each have their own kind, and pairs of kinds get Welch's test. With autocorrelation = "positive",
the kinds without positive correlation get 1.25 times the weight. In `validate`, rows on the two sides of a gap
in time are taken to be less alike.

On skewed data nearly all of a t test's error falls in one tail. Hall's (1992) transformation replaces t by

    g(t) = t + a t^2 / 3 + a^2 t^3 / 27 + a / 6,

where a is the rows' skewness over the root of their worth in independent rows, which is kept from 2 to n.
The interval is then lopsided.
"""

from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field
from scipy import special

from mcstudy.contract import EQUAL_MEANS, Batch, Facts, Outcome, Shape
from mcstudy.kernels.dependence import Errors, errors_of_mean
from mcstudy.methods._difference import (
    Difference,
    DifferenceMethod,
    Paired,
    WhichReplicates,
    allow_paired_as_parameter,
    compared_pair,
    paired_difference,
    ratio,
    welch_difference,
    welch_error,
)

_GROUPS = 12  # of each sample's kinds, since two samples' kinds are crossed
_TRUST = 1.25  # in independent rows, which wins back the power that the floor under the interval costs
_HALVINGS, _INTERPOLATIONS = 7, 5  # they find an interval's end to about 9 digits

allow_paired_as_parameter()


class SeriesT(DifferenceMethod):
    """The t test of equal means for rows in time order, which may depend on each other."""

    multivariate: ClassVar[bool] = True
    optional: ClassVar[tuple[str, ...]] = ("confidence", "skewness", "autocorrelation")

    paired: Paired = True  # type: ignore[misc]
    replicates: WhichReplicates = "mean"
    skewness: Literal["ignored", "corrected"] = Field(
        "ignored", description="corrected by Hall's transformation"
    )
    autocorrelation: Literal["any", "positive"] = Field(
        "any", description="if positive, the interval is never narrower than for independent rows"
    )

    @property
    def facts(self) -> Facts:
        return Facts(
            "means",
            EQUAL_MEANS,
            "t",
            "pairs" if self.paired else "samples",
            first_only=self.replicates == "first",
            independent_rows=False,
            normality=True,
        )

    def cost(self, shape: Shape) -> float:
        return (2e4 if self.paired else 6e4) * shape.responses + 15.0 * shape.values

    def difference(self, batch: Batch) -> "_Mixture":
        x, y = compared_pair(batch, self.replicates)
        trust = _TRUST if self.autocorrelation == "positive" else 1.0
        if self.paired:
            plain, errors = paired_difference(x, y), errors_of_mean(x - y, batch.times[0], trust)
            found, terms = _Mixture(plain.estimate, *errors), [(x - y, errors)]
        else:
            plain = welch_difference(x, y)
            real, simulated = map(_grouped, map(errors_of_mean, (x, y), batch.times, (trust, trust)))
            sizes, df = welch_error(
                real.standard_errors[:, :, None], real.df, simulated.standard_errors[:, None], simulated.df
            )
            weights = real.weights[:, :, None] * simulated.weights[:, None]
            sizes, weights, df = (each.reshape(len(x), -1) for each in (sizes, weights, df))
            found = _Mixture(plain.estimate, sizes, weights, df)
            terms = [(x, real), (-y, simulated)]
        return found._replace(
            skewness=_skewness_of_sum(terms) if self.skewness == "corrected" else None,
            floor=plain if self.autocorrelation == "positive" else None,
        )


class _Mixture(NamedTuple):
    """An estimate whose error is a mixture of t distributions. The other arrays are [replication, kind]."""

    estimate: np.ndarray
    standard_errors: np.ndarray
    weights: np.ndarray
    df: np.ndarray | int
    skewness: np.ndarray | None = None  # Hall's a, for each replication
    # The test for independent rows, if no p-value may be smaller than its own.
    floor: Difference | None = None

    @property
    def standard_error(self) -> np.ndarray:
        typical = _typical(self.standard_errors, self.weights)
        return typical if self.floor is None else np.maximum(typical, self.floor.standard_error)

    def tails(self, distance: np.ndarray) -> np.ndarray:
        """The chance of an error of this size or more."""
        t = ratio(distance[:, None], self.standard_errors)
        return np.minimum(2 * (self.weights * special.stdtr(self.df, -t)).sum(axis=1), 1.0)

    def outcome(self) -> Outcome:
        distance, error = self.estimate, self.standard_error
        if (a := self.skewness) is not None:
            at = a * ratio(distance, np.where(error > 0, error, np.inf))
            distance = distance * (1 + at / 3 + at * at / 27) + error * a / 6
        p_value = self.tails(np.abs(distance))
        if self.floor is not None:
            p_value = np.fmax(p_value, self.floor._replace(estimate=distance).outcome().p_value)
        return Outcome(np.where(distance == 0, 1.0, p_value), ratio(distance, error))

    def half_width(self, alpha: float) -> np.ndarray:
        half = self._quantile(alpha)
        if self.floor is not None:
            half = np.fmax(half, self.floor.half_width(alpha))
        if (a := self.skewness) is None:
            return half
        error, sides = self.standard_error, np.array([[1.0], [-1.0]])
        shifted = sides * ratio(half, error) - a / 6
        root = np.cbrt(1 + a * shifted)
        return sides * error * 3 * shifted / (root * root + root + 1)  # the inverse of g, also where a is 0

    def _quantile(self, alpha: float) -> np.ndarray:
        """The distance whose `tails` are alpha, found between the least and the largest kind's in logarithms."""

        def excess(log_width: np.ndarray) -> np.ndarray:
            return np.log(self.tails(np.exp(log_width)) / alpha)

        smallest, largest = self.standard_errors.min(axis=1), self.standard_errors.max(axis=1)
        fewest = np.broadcast_to(self.df, self.weights.shape).min(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            low = np.log(-special.ndtri(alpha / 2) * smallest)
            high = np.log(-special.stdtrit(fewest, alpha / 2) * largest)
            at_low, at_high = excess(low), excess(high)
            for step in range(_HALVINGS + _INTERPOLATIONS):
                share = 0.5 if step < _HALVINGS else np.nan_to_num(at_low / (at_low - at_high))
                middle = low + share * (high - low)
                found = excess(middle)
                short = found > 0
                low, at_low = np.where(short, middle, low), np.where(short, found, at_low)
                high, at_high = np.where(short, high, middle), np.where(short, at_high, found)
        return np.where(largest == 0, 0.0, np.exp(middle))


def _typical(standard_errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted geometric mean, which the few very large ones do not swamp."""
    return np.prod(standard_errors**weights, axis=1)


def _skewness_of_sum(terms: list[tuple[np.ndarray, Errors]]) -> np.ndarray:
    """The skewness of a sum of independent means, each of a series [replication, row] with its errors."""
    sizes = [_typical(errors.standard_errors, errors.weights) for _, errors in terms]
    total, found = np.hypot.reduce(sizes), np.zeros(len(sizes[0]))
    for (series, _), size in zip(terms, sizes, strict=True):
        z = series - series[:, :1]
        unit = np.abs(z).max(axis=1)
        z = ratio(z, unit[:, None])  # keeps the cubes in range
        z -= z.mean(axis=1, keepdims=True)
        variance, n = np.mean(z * z, axis=1), series.shape[1]
        worth = np.clip(variance * ratio(unit, size) ** 2, 2, n)
        found += ratio(np.mean(z * z * z, axis=1), variance**1.5) / np.sqrt(worth) * ratio(size, total) ** 3
    return found


def _grouped(errors: Errors) -> Errors:
    """Kinds with neighbouring standard errors as one, which has their weighted mean."""
    order = np.argsort(errors.standard_errors, axis=1, kind="stable")
    sizes, weights = (np.take_along_axis(each, order, axis=1) for each in errors[:2])
    weights = np.maximum(weights, 1e-100)  # so that every group has a mean
    starts = np.linspace(0, order.shape[1], _GROUPS, endpoint=False).astype(int)
    totals = np.add.reduceat(weights, starts, axis=1)
    shares = weights / np.repeat(totals, np.diff([*starts, order.shape[1]]), axis=1)
    return Errors(np.add.reduceat(shares * sizes, starts, axis=1), totals, errors.df)
