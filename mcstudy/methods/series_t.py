"""A t test of equal means for rows that may depend on each other.

Testing for autocorrelation first, and then choosing a test, fails: short series pass the first test. So
this one makes a t test under each of many kinds of dependence, and averages their p-values with the
weights that the data give those kinds (see `_serial`). It is approximate for every kind, and on
independent rows less powerful than Student's. The interval holds the differences that it does not reject.

Pairs give one series, their differences. Unpaired samples give two, each with its own dependence.
"""

from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from mcstudy.contract import EQUAL_MEANS, Batch, Facts, Outcome, Shape
from mcstudy.methods._difference import (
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
from mcstudy.methods._serial import Errors, errors_of_mean

_GROUPS = 12  # of each sample's kinds, since two samples' kinds are crossed
_HALVINGS, _INTERPOLATIONS = 7, 5  # they find an interval's end to about 9 digits


class Mixture(NamedTuple):
    """An estimate whose error is a mixture of t distributions. The other arrays are [replication, kind]."""

    estimate: np.ndarray
    standard_errors: np.ndarray
    weights: np.ndarray
    df: np.ndarray | int

    @property
    def standard_error(self) -> np.ndarray:
        """The weighted geometric mean, which the few very large ones do not swamp."""
        return np.prod(self.standard_errors**self.weights, axis=1)

    def tails(self, distance: np.ndarray) -> np.ndarray:
        """The chance of an error of this size or more."""
        t = ratio(distance[:, None], self.standard_errors)
        return np.minimum(2 * (self.weights * special.stdtr(self.df, -t)).sum(axis=1), 1.0)

    def outcome(self) -> Outcome:
        p_value = np.where(self.estimate == 0, 1.0, self.tails(np.abs(self.estimate)))
        return Outcome(p_value, ratio(self.estimate, self.standard_error))

    def half_width(self, alpha: float) -> np.ndarray:
        """It lies between the least and the largest kind's. The search is in logarithms, on both axes."""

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


allow_paired_as_parameter()


class SeriesT(DifferenceMethod):
    """The t test of equal means for rows in time order, which may depend on each other."""

    multivariate: ClassVar[bool] = True

    paired: Paired = True  # type: ignore[misc]
    replicates: WhichReplicates = "mean"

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

    def needs(self, shape: Shape) -> str | None:
        return "n >= 2" if min(shape.n, shape.n_simulated or shape.n) < 2 else None

    def cost(self, shape: Shape) -> float:
        return (2e4 if self.paired else 6e4) * shape.responses + 15.0 * shape.values

    def difference(self, batch: Batch) -> Mixture:
        x, y = compared_pair(batch, self.replicates)
        real_times, simulated_times = batch.times
        if self.paired:
            return Mixture(paired_difference(x, y).estimate, *errors_of_mean(x - y, real_times))
        real = _grouped(errors_of_mean(x, real_times))
        simulated = _grouped(errors_of_mean(y, simulated_times))
        errors, df = welch_error(
            real.standard_errors[:, :, None], real.df, simulated.standard_errors[:, None], simulated.df
        )
        weights = real.weights[:, :, None] * simulated.weights[:, None]
        crossed = (each.reshape(len(x), -1) for each in (errors, weights, df))
        return Mixture(welch_difference(x, y).estimate, *crossed)


def _grouped(errors: Errors) -> Errors:
    """Kinds with neighbouring standard errors as one, which has their weighted mean."""
    order = np.argsort(errors.standard_errors, axis=1, kind="stable")
    sizes, weights = (np.take_along_axis(each, order, axis=1) for each in errors[:2])
    weights = np.maximum(weights, 1e-100)  # so that every group has a mean
    starts = np.linspace(0, order.shape[1], _GROUPS, endpoint=False).astype(int)
    totals = np.add.reduceat(weights, starts, axis=1)
    shares = weights / np.repeat(totals, np.diff([*starts, order.shape[1]]), axis=1)
    return Errors(np.add.reduceat(shares * sizes, starts, axis=1), totals, errors.df)
