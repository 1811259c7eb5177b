"""Hotelling's one-sample test, as in Balci and Sargent (1982), equations (10) to (12).

The n differences D = X - Y of k responses have the mean d and the covariance S. Then

    T^2 = n d' inv(S) d,    F = (n - k) / (k (n - 1)) T^2

and F has the F distribution with k and n - k degrees of freedom if D is normal with mean zero.

A singular S is undefined. The simultaneous intervals are the shadows of the test's ellipsoid. One that excludes
0 shows which response is off, but the test may reject while all include 0.
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from mcstudy.contract import EQUAL_MEANS, Batch, Facts, Outcome, Replications, Shape
from mcstudy.errors import InputError
from mcstudy.kernels.hotelling import t_squared
from mcstudy.methods._difference import MeansMethod, WhichReplicates, compared_pair, paired_difference


class Hotelling(MeansMethod):
    """The T-squared test of equal means, for normal pairs with one or several responses."""

    multivariate: ClassVar[bool] = True
    optional: ClassVar[tuple[str, ...]] = ("confidence", "replicates")

    replicates: WhichReplicates = "first"

    @property
    def facts(self) -> Facts:
        claim = f"{EQUAL_MEANS} for every response"
        return Facts("means", claim, "T²", first_only=self.replicates == "first", normality=True)

    def needs(self, shape: Shape) -> str | None:
        return f"n >= {shape.responses + 1}" if shape.n <= shape.responses else None

    def cost(self, shape: Shape) -> float:
        return 300.0 + shape.n * shape.responses * (8.0 + shape.responses)

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        x, y = (values.reshape(*values.shape[:2], -1) for values in compared_pair(batch, self.replicates))
        _, n, k = x.shape
        value = t_squared(x, y)
        outcome = Outcome(special.fdtrc(k, n - k, value * ((n - k) / (k * (n - 1)))), value, (k, n - k))
        if self.confidence:  # of a single response, where T is Student's t
            return self.with_interval(outcome, paired_difference(x[..., 0], y[..., 0]))
        return outcome

    def interval(self, batch: Batch, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        pairs = zip(*compared_pair(batch, self.replicates), strict=True)
        each = [simultaneous_intervals(x, y, alpha) for x, y in pairs]
        return np.array([one.low for one in each]), np.array([one.high for one in each])


class Intervals(NamedTuple):
    """The mean of real minus simulated with its bounds. Each array has a value per response."""

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


def critical_f(alpha: Any, responses: int, n: Any) -> np.ndarray:
    """The F above which the test rejects. Both tails are inverted, so no digit is lost to 1 - x."""
    a, b = responses / 2, (np.asarray(n, float) - responses) / 2
    return b / a * special.betainccinv(a, b, alpha) / special.betaincinv(b, a, alpha)


def simultaneous_intervals(real: np.ndarray, simulated: np.ndarray, alpha: float) -> Intervals:
    """Intervals that together cover the mean differences with probability at least 1 - alpha.

    The data are (n,) or (n, responses).
    """
    differences = (np.asarray(real, float) - simulated).reshape(len(real), -1)
    n, k = differences.shape
    if n <= k:
        raise InputError(f"intervals for {k} responses need at least {k + 1} pairs, not {n}.")
    unit = np.abs(differences).max(axis=0).clip(np.finfo(float).tiny)  # keeps the squares in range
    scaled = np.ascontiguousarray((differences / unit).T)
    mean, spread = unit * scaled.mean(axis=1), unit * scaled.std(axis=1, ddof=1)
    half_width = np.sqrt(k * (n - 1) / (n - k) * critical_f(alpha, k, n) / n) * spread
    return Intervals(mean, mean - half_width, mean + half_width)
