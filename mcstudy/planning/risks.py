"""The model user's risk of Hotelling's test: Balci and Sargent (1982), equations (13) to (16).

A model whose means are off by mu gives the noncentrality n mu' inv(Sigma) mu. The user's risk is the
probability that the test accepts it, which is a value of the noncentral F distribution.
"""

import bisect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mcstudy.methods.hotelling import critical_f
from mcstudy.scenarios._covariance import cholesky

MOST_PAIRS = 1_000_000_000
_NODES = np.arange(-96, 97)
_NO_SPREAD = 1e9  # a Poisson variable with a larger mean is as good as constant
_MOST_DF = 60

Risk = Callable[[Any, int, Any, Any], np.ndarray]  # of the noncentrality, responses, n and alpha


class Distances(NamedTuple):
    """Noncentralities per pair."""

    corner: float  # of a model that is off by the whole tolerance in every response, in one direction
    worst: float  # the least of any model that is off by the tolerance in some response


def distances(covariance: Sequence[Sequence[float]], tolerance: Sequence[float]) -> Distances:
    spreads = np.sqrt(np.diag(covariance))
    standard = np.divide(tolerance, spreads).clip(max=1e100)
    whitened = np.linalg.solve(cholesky(covariance) / spreads[:, None], standard)
    return Distances(float(whitened @ whitened), float(standard.min() ** 2))


def user_risk(noncentrality: Any, responses: int, n: Any, alpha: Any) -> np.ndarray:
    """The probability of accepting, as a Poisson mixture of beta distributions. Arguments broadcast.

    SciPy's noncentral F gives NaN at some noncentralities in the thousands. Here a wide Poisson
    distribution is sampled at 4 to 8 points per standard deviation, which loses nothing.
    """
    mean, n, alpha = (np.asarray(each, float)[..., None] for each in (np.divide(noncentrality, 2), n, alpha))
    a, b = responses / 2, (n - responses) / 2
    odds = critical_f(alpha, responses, n) * a / b
    bounded = mean.clip(max=_NO_SPREAD)
    counts = np.floor(bounded) + np.floor(np.sqrt(bounded) / 4).clip(1) * _NODES
    possible, counts = counts >= 0, counts.clip(0)
    weights = possible * np.exp(special.xlogy(counts, bounded) - bounded - special.gammaln(counts + 1))
    shapes = a + np.where(mean > _NO_SPREAD, mean, counts)
    accepted = np.where(
        odds < 1, special.betainc(shapes, b, odds / (1 + odds)), special.betaincc(b, shapes, 1 / (1 + odds))
    )
    return (weights * accepted).sum(axis=-1) / weights.sum(axis=-1)


def series_risk(noncentrality: Any, responses: int, n: Any, alpha: Any, *, inflation: float) -> np.ndarray:
    """The same for the t test of dependent rows, whose mean varies `inflation` times as much as others' would.

    That test has to learn the dependence from the rows. By simulation, it is about as powerful as a t
    test with 0.8 + m / 6 degrees of freedom, where m is the rows' worth in independent ones. It tests
    each response at alpha over their number.
    """
    df = np.minimum(0.8 + np.divide(n, 6 * max(inflation, 1)), _MOST_DF)
    return user_risk(noncentrality, 1, 1 + df, np.divide(alpha, responses))


def series_distances(covariance: Sequence[Sequence[float]], tolerance: Sequence[float]) -> Distances:
    """With the long-run covariance. At the corner only the response that shows most counts, which is cautious."""
    standard = np.divide(tolerance, np.sqrt(np.diag(covariance))).clip(max=1e100)
    return Distances(float(standard.max() ** 2), float(standard.min() ** 2))


def fewest_pairs(
    risk: float, distance: float, responses: int, alpha: float, risk_of: Risk = user_risk
) -> int | None:
    """The least n whose user's risk is at most `risk`, or None if that is over MOST_PAIRS."""
    sizes = range(responses + 1, MOST_PAIRS + 1)
    found = bisect.bisect_left(
        sizes, True, key=lambda n: float(risk_of(n * distance, responses, n, alpha)) <= risk
    )
    return sizes[found] if found < len(sizes) else None
