"""Anagnostopoulos, Dalakas and Nikolaidou (2004), section 4, with autocorrelation added.

Each series is F^-1(Phi(Z_i)), where Z_i = phi Z_(i-1) + sqrt(1 - phi^2) E_i starts in its steady
state. So every value has the distribution F, whatever phi is. The s + 1 series are independent.

The distribution "student" is Student's t with 4 degrees of freedom, scaled to the mean and the sd.
"""

import functools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from mcstudy.contract import Batch, Equality, Replications, Scenario, Shape
from mcstudy.kernels.series import REACH, STEPS, count_below, interpolate, normal_series
from mcstudy.parameters import SAME, ModelReplicates, Positive, Real, SampleSize

Coefficient = Annotated[float, Field(gt=-1, lt=1)]
Distribution = Literal["normal", "gamma", "lognormal", "poisson", "uniform", "student"]
_NODES = np.arange(-REACH * STEPS, REACH * STEPS + 1) / STEPS
# Beyond these, SciPy's incomplete gamma function or the table of quantiles loses accuracy.
_LARGEST_POISSON_MEAN, _GAMMA_CV = 1e6, (1e-3, 100.0)
_LOGNORMAL_CV = 1e12


class Series(Scenario):
    """One long real series and s series of a model, each independent or autocorrelated."""

    n: SampleSize = Field(3000, description="values in each series")
    s: ModelReplicates = Field(5, description="series of the model")
    distribution: Distribution = Field("normal", description="of each value")
    distribution_model: Distribution = SAME
    mean: Real = Field(10.0, description="its mean")
    mean_model: Real = SAME
    sd: Positive = Field(1.0, description="its standard deviation, which for poisson follows from the mean")
    sd_model: Positive = SAME
    phi: Coefficient = Field(0.0, description="lag-1 autocorrelation of the values' normal scores")
    phi_model: Coefficient = SAME

    @classmethod
    def with_defaults(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """A model's sd defaults to the real one, also where that follows from a Poisson mean."""
        values = super().with_defaults(given)
        return values if "sd_model" in given else values | {"sd_model": _sd(values, "")}

    @classmethod
    def settle(cls, values: dict[str, Any]) -> dict[str, Any]:
        return values | {"sd": _sd(values, ""), "sd_model": _sd(values, "_model")}

    @model_validator(mode="after")
    def _possible(self) -> Self:
        self._real.check("")
        self._model.check("_model")
        return self

    @property
    def _real(self) -> "Marginal":
        return Marginal(self.distribution, self.mean, self.sd)

    @property
    def _model(self) -> "Marginal":
        return Marginal(self.distribution_model, self.mean_model, self.sd_model)

    @property
    def shape(self) -> Shape:
        return Shape(self.n, self.s)

    @property
    def family(self) -> Hashable:
        return self.shape, self.phi, self.phi_model

    @property
    def valid(self) -> bool:
        return self._real == self._model and (self.phi == self.phi_model or self.n == 1)

    def holds(self, equality: Equality) -> bool:
        """Of single values, whose distribution does not depend on phi."""
        if equality == "means":
            return self.mean == self.mean_model
        if equality == "means and variances":
            return self.mean == self.mean_model and self.sd == self.sd_model
        return self._real == self._model

    @property
    def truth(self) -> float:
        return self.mean - self.mean_model

    @property
    def real_mean(self) -> float:
        return self.mean

    def cost(self) -> float:
        return (4.0 if self.distribution_model == "normal" else 12.0) * self.shape.values

    @classmethod
    def draw(cls, cells: Sequence[Self], replications: Replications) -> Iterator[Batch]:
        first, key = cells[0], replications.key("series")
        x, y = np.empty((len(replications), 1, first.n)), np.empty((len(replications), first.s, first.n))
        normal_series(key, replications.start, 0, first.phi, x)
        normal_series(key, replications.start, 1, first.phi_model, y)
        real, simulated, before = x, y, None
        for cell in cells:
            if before is None or cell._real != before._real:
                real = cell._real.quantiles(x[:, 0])
            if before is None or cell._model != before._model:
                simulated = cell._model.quantiles(y)
            before = cell
            yield Batch(real, simulated)


def _sd(values: Mapping[str, Any], side: str) -> Any:
    """One side's standard deviation: as given, or for a Poisson distribution the root of its mean."""
    mean = values[f"mean{side}"]
    if values[f"distribution{side}"] == "poisson" and isinstance(mean, int | float) and 0 < mean <= 1e12:
        return math.sqrt(mean)
    return values[f"sd{side}"]


class Marginal(NamedTuple):
    """The distribution F of each value, set by its mean and standard deviation."""

    distribution: Distribution
    mean: float
    sd: float

    def check(self, side: str) -> None:
        """Raise a ValueError that names the parameter, which ends in `side`."""
        name, mean, sd = self
        if name in ("normal", "uniform", "student"):
            return
        if mean <= 0:
            raise ValueError(f"mean{side}: {name} needs a positive mean, not {mean:g}")
        if name == "poisson" and mean > _LARGEST_POISSON_MEAN:
            raise ValueError(f'mean{side}: poisson allows at most {_LARGEST_POISSON_MEAN:g}; use "normal"')
        least, most = {"gamma": _GAMMA_CV, "lognormal": (0, _LOGNORMAL_CV)}.get(name, (0, math.inf))
        if not least <= sd / mean <= most:
            raise ValueError(
                f"sd{side}: {name} needs sd / mean from {least:g} to {most:g}, not {sd / mean:g}"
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
        if name == "student":  # Shaw's (2006) closed form for 4 degrees of freedom, scaled
            tail = special.ndtr(-np.abs(scores))
            cosine = 2 * np.sqrt(tail * (1 - tail))
            third = np.copysign(np.arctan2(1 - 2 * tail, cosine), scores) / 3
            return mean + sd * np.sin(third) * np.sqrt(8 * np.cos(third) / cosine)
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
