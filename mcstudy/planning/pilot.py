"""The covariance of the differences in a pilot sample."""

import numpy as np

from mcstudy.errors import InputError
from mcstudy.kernels.hotelling import t_squared


def pilot_covariance(real: np.ndarray, simulated: np.ndarray, name: str) -> list[list[float]]:
    """Balci and Sargent's equation (7), for (n, responses) data from the file `name`."""
    n, k = real.shape
    if n <= k:
        raise InputError(f"{name}: the covariance of {k} responses needs at least {k + 1} rows, not {n}.")
    if np.isnan(t_squared(real[None], simulated[None])[0]):
        raise InputError(
            f"{name}: the differences have a singular covariance: those of a response are constant, or "
            "follow from the others'. Check the columns, drop that response, or collect more rows."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        covariance = np.atleast_2d(np.cov((real - simulated).T))
    if not (np.isfinite(covariance).all() and (np.diag(covariance) > 1e-300).all()):
        raise InputError(f"{name}: the differences are too large or too small to square. Change their unit.")
    return covariance.tolist()
