"""Families of positive durations, each set by its coefficient of variation (cv)."""

import functools
import math
from typing import Annotated, Literal

from pydantic import Field

from mcstudy.kernels.variates import FAMILIES

Family = Literal["exponential", "gamma", "lognormal", "weibull", "deterministic"]
Variation = Annotated[float, Field(ge=0, le=100)]

FIXED_CV = {"exponential": 1.0, "deterministic": 0.0}
SMALLEST_CV = 1e-3  # the shape parameters grow without bound as the cv nears 0


def check_cv(key: str, family: str, cv: float) -> None:
    if family not in FIXED_CV and cv < SMALLEST_CV:
        raise ValueError(f'{key}: {family} needs at least {SMALLEST_CV}, not {cv:g}; or use "deterministic"')


def distribution(family: str, cv: float) -> tuple[str, float]:
    """The same value for any two ways to name one distribution."""
    return ("exponential", cv) if family in ("gamma", "weibull") and cv == 1 else (family, cv)


@functools.cache
def kernel_form(family: str, cv: float) -> tuple[int, float]:
    """The family's code and shape parameter for `fill_durations`."""
    family, cv = distribution(family, cv)
    if family == "gamma":
        shape = cv**-2
    elif family == "weibull":
        shape = _weibull_shape(cv)
    else:
        shape = math.sqrt(math.log1p(cv * cv))
    return FAMILIES.index(family), shape


def _weibull_shape(cv: float) -> float:
    from scipy.optimize import brentq

    def gap(shape: float) -> float:
        return math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape) - math.log1p(cv * cv)

    return float(brentq(gap, 0.05, 1e4, xtol=1e-14))
