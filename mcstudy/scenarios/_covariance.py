"""The check of a covariance matrix that a user gives."""

from collections.abc import Sequence

import numpy as np

from mcstudy.errors import InputError

_SMALLEST_ROOT = 1e-12  # of the correlation matrix, so that units do not matter


def cholesky(covariance: Sequence[Sequence[float]]) -> np.ndarray:
    """The lower triangle L with L L' = covariance."""
    size = len(covariance)
    if not size or any(len(row) != size for row in covariance):
        raise InputError("covariance: it must be square, with a row and a column for each response")
    matrix = np.array(covariance, float)
    if not (np.diag(matrix) > 0).all():
        raise InputError("covariance: the variances on its diagonal must be positive")
    spreads = np.sqrt(np.diag(matrix))
    correlation = matrix / spreads / spreads[:, None]
    for i, j in np.argwhere(np.abs(correlation - correlation.T) > 1e-9):
        raise InputError(
            f"covariance: it must be symmetric, but row {i + 1}, column {j + 1} holds {matrix[i, j]} "
            f"and row {j + 1}, column {i + 1} holds {matrix[j, i]}"
        )
    if not np.linalg.eigvalsh(correlation)[0] > _SMALLEST_ROOT:
        raise InputError(
            "covariance: it is not positive definite. "
            "Check the entries off the diagonal, or drop a response that the others determine"
        )
    return spreads[:, None] * np.linalg.cholesky(correlation)
