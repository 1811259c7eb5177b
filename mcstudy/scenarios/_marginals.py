"""Distributions set by their mean and standard deviation, as increasing functions of a normal score."""

import functools
import math
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from mcstudy.kernels.series import REACH, STEPS, count_below, interpolate

Distribution = Literal["normal", "gamma", "lognormal", "poisson", "uniform"]

_NODES = np.arange(-REACH * STEPS, REACH * STEPS + 1) / STEPS
# Beyond these, SciPy's incomplete gamma function or the table of quantiles loses accuracy.
_LARGEST_POISSON_MEAN, _GAMMA_CV = 1e6, (1e-3, 100.0)
_LOGNORMAL_CV = 1e12


class Marginal(NamedTuple):
    distribution: Distribution
    mean: float
    sd: float

    def check(self, suffix: str) -> None:
        """Raise a ValueError that names the parameter, which ends in `suffix`."""
        name, mean, sd = self
        if name in ("normal", "uniform"):
            return
        if mean <= 0:
            raise ValueError(f"mean{suffix}: {name} needs a positive mean, not {mean:g}")
        if name == "poisson" and mean > _LARGEST_POISSON_MEAN:
            raise ValueError(f'mean{suffix}: poisson allows at most {_LARGEST_POISSON_MEAN:g}; use "normal"')
        least, most = {"gamma": _GAMMA_CV, "lognormal": (0, _LOGNORMAL_CV)}.get(name, (0, math.inf))
        if not least <= sd / mean <= most:
            raise ValueError(
                f"sd{suffix}: {name} needs sd / mean from {least:g} to {most:g}, not {sd / mean:g}"
            )

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        """The values that have these normal scores."""
        name, mean, sd = self
        if name == "poisson":
            least, thresholds, guide = _poisson_table(mean)
            out = count_below(scores.ravel(), thresholds, guide).reshape(scores.shape)
            return np.add(out, least, out=out)
        if name == "normal":
            out = sd * scores
            return np.add(out, mean, out=out)
        if name == "uniform":
            return mean + sd * math.sqrt(3) * special.erf(scores / math.sqrt(2))
        if name == "gamma":
            out = interpolate(scores.ravel(), *_gamma_table((mean / sd) ** 2)).reshape(scores.shape)
        else:
            sigma = math.sqrt(math.log1p((sd / mean) ** 2))
            out = sigma * (scores - sigma / 2)
        return np.multiply(np.exp(out, out=out), mean, out=out)


@functools.lru_cache(maxsize=256)
def _gamma_table(shape: float) -> tuple[np.ndarray, np.ndarray]:
    """The logarithm of the quantile at mean 1, and its slope. A table is far quicker than inversion."""
    tail = special.ndtr(-np.abs(_NODES))
    x = np.where(_NODES < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))
    near_zero = (special.log_ndtr(_NODES) + math.lgamma(shape + 1)) / shape  # where x would underflow
    log_x = np.where(x > 1e-100, np.log(np.maximum(x, 1e-100)), near_zero)
    log_slope = x - shape * log_x + math.lgamma(shape) - (_NODES**2 + math.log(2 * math.pi)) / 2
    return log_x - math.log(shape), np.exp(log_slope) / STEPS


@functools.lru_cache(maxsize=256)
def _poisson_table(mean: float) -> tuple[int, np.ndarray, np.ndarray]:
    """The least count that the table covers, the scores at which the count rises, and a guide to them."""
    margin = REACH * math.sqrt(mean) + REACH**2
    counts = np.arange(max(0, int(mean - margin)), int(mean + margin))
    below, above = special.pdtr(counts, mean), special.pdtrc(counts, mean)
    thresholds = np.append(np.where(below < above, special.ndtri(below), -special.ndtri(above)), np.inf)
    return int(counts[0]), thresholds, np.searchsorted(thresholds, _NODES)
