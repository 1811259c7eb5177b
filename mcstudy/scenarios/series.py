"""Anagnostopoulos, Dalakas and Nikolaidou (2004), section 4, with autocorrelation added.

Each series is F^-1(Phi(Z_i)), where Z_i = phi Z_(i-1) + sqrt(1 - phi^2) E_i starts in its steady
state. So every value has the distribution F, whatever phi is. The s + 1 series are independent.
"""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from mcstudy.contract import Batch, Equality, Replications, Scenario, Shape
from mcstudy.kernels.series import normal_series
from mcstudy.parameters import SAME, ModelReplicates, Positive, Real, SampleSize
from mcstudy.scenarios._marginals import Distribution, Marginal

Coefficient = Annotated[float, Field(gt=-1, lt=1)]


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
    def _real(self) -> Marginal:
        return Marginal(self.distribution, self.mean, self.sd)

    @property
    def _model(self) -> Marginal:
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


def _sd(values: Mapping[str, Any], suffix: str) -> Any:
    mean = values[f"mean{suffix}"]
    if values[f"distribution{suffix}"] == "poisson" and isinstance(mean, int | float) and 0 < mean <= 1e12:
        return math.sqrt(mean)
    return values[f"sd{suffix}"]
