"""Whether the differences D = X - Y look normal: Balci and Sargent (1982), Tables 2 and 3.

Each response's D + shift is raised to its own exponent by the Box-Cox transformation. Normal data
need none, so twice the log-likelihood gained over exponents of 1 is about chi-square, with a degree
of freedom per response. That test sees skewness only, so Shapiro and Wilk's stands beside it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mcstudy.errors import InputError
from mcstudy.kernels.hotelling import t_squared

BOX_COX, _SHAPIRO_WILK = "box_cox", "shapiro_wilk"
_SHAPIRO_ROWS = 5000  # its p-value is not calibrated beyond
_LARGEST_LOG = 150.0  # the search keeps powers below e^150, so that their squares cannot overflow


class NormalityTest(NamedTuple):
    """One test. Where it is undefined, its value and p-value are None and `note` says why."""

    method: str
    response: int | None  # its position, or None for all responses jointly
    value: float | None = None  # the likelihood ratio statistic, or W
    p_value: float | None = None
    df: int | None = None
    exponents: tuple[float, ...] = ()
    shift: tuple[float, ...] = ()  # what was added to the differences
    note: str | None = None


def normality_tests(
    real: np.ndarray, simulated: np.ndarray, *, shift: float | Sequence[float] | None = None
) -> list[NormalityTest]:
    """Both tests of each response of (n,) or (n, responses) data, then the joint Box-Cox test if several.

    `shift`, one for all responses or one each, must make the differences positive. By default it
    moves them to between their range and twice their range, so that units do not matter.
    """
    x, y = (np.asarray(values, float).reshape(len(values), -1) for values in (real, simulated))
    differences = x - y
    shifts = _shifts(differences, shift)
    tests = []
    for j in range(x.shape[1]):
        obstacle = _obstacle(x[:, [j]], y[:, [j]])
        if obstacle:
            tests += [NormalityTest(method, j, note=obstacle) for method in (BOX_COX, _SHAPIRO_WILK)]
        else:
            tests += [_box_cox(differences[:, [j]], shifts[[j]], j), _shapiro_wilk(differences[:, j], j)]
    if x.shape[1] > 1:
        obstacle = _obstacle(x, y)
        tests.append(
            NormalityTest(BOX_COX, None, note=obstacle) if obstacle else _box_cox(differences, shifts, None)
        )
    return tests


def _shifts(differences: np.ndarray, shift: float | Sequence[float] | None) -> np.ndarray:
    lowest = differences.min(axis=0)
    if shift is None:
        return np.ptp(differences, axis=0) - lowest
    given = np.atleast_1d(np.asarray(shift, float))
    if given.shape not in ((1,), lowest.shape) or not np.isfinite(given).all():
        raise InputError(f"shift: give one finite number, or one for each of the {lowest.size} responses.")
    shifts = np.broadcast_to(given, lowest.shape)
    for j in np.flatnonzero(lowest + shifts <= 0):
        raise InputError(
            f"shift: Box-Cox needs positive values, and a difference of response {j + 1} is {lowest[j]:g}. "
            f"Give a shift above {0 - lowest[j]:g}, or leave it out."
        )
    return shifts


def _obstacle(x: np.ndarray, y: np.ndarray) -> str | None:
    n, k = x.shape
    if n <= 2 * k:  # k exponents could then flatten the data, and the likelihood would have no maximum
        return f"it needs at least {2 * k + 1} pairs"
    if np.isnan(t_squared(np.ascontiguousarray(x)[None], np.ascontiguousarray(y)[None])[0]):
        return "the differences are constant" if k == 1 else "the differences have a singular covariance"
    return None


def _shapiro_wilk(differences: np.ndarray, response: int) -> NormalityTest:
    from scipy.stats import shapiro

    n, note = differences.size, None
    if n > _SHAPIRO_ROWS:
        differences = differences[np.arange(_SHAPIRO_ROWS) * n // _SHAPIRO_ROWS]
        note = f"on {_SHAPIRO_ROWS:,} evenly spaced pairs of the {n:,}"
        if not np.ptp(differences):
            return NormalityTest(_SHAPIRO_WILK, response, note=f"the differences are constant {note}")
    value, p_value = shapiro((differences - differences.min()) / np.ptp(differences))
    return NormalityTest(_SHAPIRO_WILK, response, float(value), float(p_value), note=note)


def _box_cox(differences: np.ndarray, shifts: np.ndarray, response: int | None) -> NormalityTest:
    """Logarithms are centred, which removes the Jacobian, and scaled, which makes exponents of order 1."""
    from scipy.optimize import minimize

    n, k = differences.shape
    rows = np.ascontiguousarray(differences.T)
    lowest = rows.min(axis=1, keepdims=True)
    logs = np.log1p((rows - lowest) / (lowest + shifts[:, None]))  # accurate however large the shift
    logs -= logs.mean(axis=1, keepdims=True)
    extent = np.abs(logs).max(axis=1)
    if not ((extent > 1e-100) & (extent < _LARGEST_LOG)).all():
        note = "the shift is out of all proportion to the differences"
        return NormalityTest(BOX_COX, response, shift=tuple(shifts.tolist()), note=note)
    units = logs.std(axis=1)
    logs /= units[:, None]
    best = minimize(
        _log_determinant,
        units,
        (logs,),
        "L-BFGS-B",
        jac=True,
        bounds=np.column_stack([_LARGEST_LOG / logs.min(axis=1), _LARGEST_LOG / logs.max(axis=1)]),
        options={"ftol": 1e-14, "gtol": 1e-8},
    )
    value = max(0.0, float(n * (_log_determinant(units, logs)[0] - best.fun)))
    exponents, p_value = tuple((best.x / units).tolist()), float(special.chdtrc(k, value))
    return NormalityTest(BOX_COX, response, value, p_value, k, exponents, tuple(shifts.tolist()))


def _log_determinant(exponents: np.ndarray, logs: np.ndarray) -> tuple[float, np.ndarray]:
    """Of the transformed rows' covariance, with its gradient. The log-likelihood is -n / 2 times it."""
    values, slopes = np.empty((2, *logs.shape))
    for j, (exponent, row) in enumerate(zip(exponents, logs, strict=True)):
        values[j] = row * special.exprel(exponent * row)
        if abs(exponent) < 1e-7:
            slopes[j] = row * row / 2
        else:
            slopes[j] = (row - values[j]) / exponent + row * values[j]
    values -= values.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(values, axis=1, keepdims=True)
    values /= lengths
    roots, axes = np.linalg.eigh(values @ values.T)
    roots = roots.clip(1e-15)  # where powers of two responses are collinear
    gradient = 2 * np.diag((axes / roots) @ axes.T @ (values @ (slopes / lengths).T))
    return float(np.log(roots).sum() + 2 * np.log(lengths).sum()), gradient
