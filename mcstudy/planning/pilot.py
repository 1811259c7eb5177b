"""The covariance of the differences in a pilot sample."""

from typing import NamedTuple

import numpy as np

from mcstudy.errors import InputError
from mcstudy.kernels.hotelling import t_squared
from mcstudy.scenarios._autoregression import FEWEST_ROWS, fit

_ENOUGH = 30  # independent rows, or their worth


class Spread(NamedTuple):
    covariance: list[list[float]]  # for dependent rows the long-run one: n times that of a long mean
    inflation: float | None  # the most that dependence multiplies a mean's variance by; None if independent
    remarks: list[str]
    warnings: list[str]


def spread(real: np.ndarray, simulated: np.ndarray, name: str, rows: str | None) -> Spread:
    """Rows count as independent unless they are said to be a series, but signs of dependence get a warning."""
    covariance, differences, n = pilot_covariance(real, simulated, name), real - simulated, len(real)
    if rows != "series":
        inflation = max(fit(series, least=0).inflation for series in differences.T)
        warning = (
            f"{name}: the differences seem to depend on each other, so that about {inflation:.1f} rows are worth "
            "one independent row. This plan takes them for independent, and so asks for too few. Use `--rows series`."
        )
        return Spread(covariance, None, [], [warning] if inflation > 1.5 else [])
    if n < FEWEST_ROWS:
        raise InputError(f"{name}: estimating the dependence takes at least {FEWEST_ROWS} rows, not {n}.")
    models = [fit(series, least=1) for series in differences.T]
    sums = [
        model.gain * model.innovations(series) for model, series in zip(models, differences.T, strict=True)
    ]
    inflation = max(model.inflation for model in models)
    # A plan does not count on negative autocorrelation, which a short pilot shows by chance half the time.
    long_run = np.atleast_2d(np.cov(sums, ddof=0))
    raised = np.sqrt(np.maximum(np.diag(covariance) / np.diag(long_run), 1))
    inflation = max(inflation, 1.0)
    remark = (
        f"The rows are a series, in which about {inflation:.1f} rows are worth one independent row. "
        "The risks allow for that, and are approximate."
    )
    warning = (
        f"{name}: its {n:,} rows are worth only about {max(n / inflation, 1):.0f} independent ones, which shows "
        "their dependence poorly. The n of this plan may be out by a factor of two or more."
    )
    long_run = long_run * np.outer(raised, raised)
    return Spread(long_run.tolist(), inflation, [remark], [warning] if n / inflation < _ENOUGH else [])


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
