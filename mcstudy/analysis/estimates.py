"""Estimates that can be added and subtracted with the right Monte Carlo error.

An estimate carries each replication's first-order share in its error. Replications are independent,
while methods share data and cells share random numbers. So adding shares replication by replication
gives the standard error of any mean or difference.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from mcstudy.columns import Z95


class Interval(NamedTuple):
    """An estimate and its interval, which is at 95% unless its maker says otherwise."""

    value: float
    low: float
    high: float


class MonteCarloEstimate(NamedTuple):
    value: float
    shares: np.ndarray  # by replication; their squares sum to the variance

    @property
    def mcse(self) -> float:
        return math.sqrt(np.square(self.shares).sum())

    def interval(self, lowest: float = 0.0) -> tuple[float, float]:
        """At 95%, of a rate, or with `lowest` = -1 of a difference of rates."""
        low, high = share_interval(self.value, self.mcse, len(self.shares), lowest).tolist()
        return low, high


def unseen_variance(replications: Any) -> Any:
    """That of two imaginary replications, which keep a share honest where all real ones agree.

    They follow Bonett and Price (2012).
    """
    return 2 / np.maximum(1.0, replications) ** 2


def share_interval(value: Any, mcse: Any, replications: Any, lowest: float = 0.0) -> np.ndarray:
    """The low and the high end of the 95% interval of a share, or of an array of shares."""
    half_width = Z95 * np.sqrt(mcse**2 + unseen_variance(replications))
    return np.clip([value - half_width, value + half_width], lowest, 1)


def combination(terms: Iterable[tuple[float, MonteCarloEstimate]]) -> MonteCarloEstimate:
    """A weighted sum. It takes the terms one by one, so that memory does not grow with their number."""
    value, shares = 0.0, np.zeros(0)
    for weight, estimate in terms:
        if len(estimate.shares) > len(shares):
            shares = np.pad(shares, (0, len(estimate.shares) - len(shares)))
        shares[: len(estimate.shares)] += weight * estimate.shares
        value += weight * estimate.value
    return MonteCarloEstimate(float(value), shares)


def difference(first: MonteCarloEstimate, second: MonteCarloEstimate) -> MonteCarloEstimate:
    return combination([(1, first), (-1, second)])
