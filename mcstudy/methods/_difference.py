"""What the t tests of equal means share: an estimated difference, and Welch's rule for its error."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from mcstudy.contract import Batch, Method, Outcome, Replications
from mcstudy.kernels.means import mean_and_error


class Difference(NamedTuple):
    """The real mean less the simulated one, for each replicate. NaN marks an undefined one."""

    estimate: np.ndarray
    standard_error: np.ndarray
    df: np.ndarray


class DifferenceMethod(Method):
    """A two-sided t test, which rejects at alpha just when the 1 - alpha interval leaves out 0."""

    @abstractmethod
    def difference(self, batch: Batch) -> Difference: ...

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        estimate, error, df = self.difference(batch)
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.where((estimate == 0) & (error == 0), 0.0, estimate / error)
        return Outcome(2 * special.stdtr(df, -np.abs(t)), t, (df,))


def first_values(real: np.ndarray) -> np.ndarray:
    """An origin near the data, for each replicate."""
    return real[:, 0].copy()


def welch_difference(x: np.ndarray, y: np.ndarray, counts: np.ndarray | None = None) -> Difference:
    """Welch's (1938) comparison of rows, of which x's may hold only `counts` values.

    The degrees of freedom are undefined where neither sample varies.
    """
    n, m = np.full(len(x), x.shape[1]) if counts is None else counts, np.full(len(y), y.shape[1])
    origin = first_values(x)
    (mean_x, error_x), (mean_y, error_y) = mean_and_error(x, n, origin), mean_and_error(y, m, origin)
    error = np.hypot(error_x, error_y)
    with np.errstate(divide="ignore", invalid="ignore"):
        share_x, share_y = np.square(error_x / error), np.square(error_y / error)
        df = 1 / (share_x * share_x / (n - 1) + share_y * share_y / (m - 1))
    return Difference(mean_x - mean_y, error, df)
