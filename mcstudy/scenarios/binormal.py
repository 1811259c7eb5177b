"""Moors and Strijbosch (1997), equation (4.5).

The model is valid where mu_y = 0 and sigma_y = 1. The pairs are independent, unless `phi` makes X and Y each
a stationary AR(1) series, or `window` makes each a moving average. Neither changes their variances.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from mcstudy.contract import Batch, Equality, Replications, Scenario, Shape
from mcstudy.kernels.pairs import autoregress, correlated
from mcstudy.kernels.variates import normals
from mcstudy.parameters import Correlation, Positive, Real, SampleSize


class Binormal(Scenario):
    """Normal pairs: X is standard normal, and Y has its own mean and spread."""

    optional: ClassVar[tuple[str, ...]] = ("phi", "window")

    n: SampleSize = Field(200, description="pairs")
    rho: Correlation = Field(0.0, description="correlation of X and Y")
    mu_y: Real = Field(0.0, description="mean of Y")
    sigma_y: Positive = Field(1.0, description="standard deviation of Y")
    phi: float = Field(0.0, gt=-1, lt=1, description="autocorrelation of successive rows, which are AR(1)")
    window: int = Field(
        1, ge=1, le=1000, description="each row is a moving average of so many independent ones"
    )

    @model_validator(mode="after")
    def _one_dependence(self) -> Self:
        if self.phi and self.window > 1:
            raise ValueError("window: rows are a moving average or AR(1), not both. Drop it, or phi")
        return self

    @property
    def shape(self) -> Shape:
        return Shape(self.n)

    @property
    def family(self) -> Hashable:
        return self.n, self.phi, self.window

    def reference(self) -> Self:
        return self.model_copy(update={"mu_y": 0.0, "sigma_y": 1.0})

    def holds(self, equality: Equality) -> bool:
        return self.mu_y == 0 if equality == "means" else self.valid

    @property
    def truth(self) -> float:
        return 0.0 - self.mu_y

    @property
    def real_mean(self) -> float:
        return 0.0

    def cost(self) -> float:
        return 3.0 * (self.n + self.window)

    @classmethod
    def draw(cls, cells: Sequence[Self], replications: Replications) -> Iterator[Batch]:
        n, window = cells[0].n, cells[0].window
        x, noise = np.empty((2, len(replications), n + window - 1))
        for role, values in enumerate((x, noise)):
            normals(replications.key("binormal"), replications.start, role, values)
            if cells[0].phi:
                autoregress(cells[0].phi, values)
        if window > 1:
            x, noise = _moving_average(x, window), _moving_average(noise, window)
        for cell in cells:
            y = np.empty_like(x)
            correlated(x, noise, cell.rho, cell.mu_y, cell.sigma_y, y)
            yield Batch(x, y[:, None])


def _moving_average(values: np.ndarray, window: int) -> np.ndarray:
    """The sums of `window` neighbours in each row of standard normals, scaled to be standard normal again."""
    totals = np.pad(values.cumsum(axis=1), ((0, 0), (1, 0)))
    return (totals[:, window:] - totals[:, :-window]) / np.sqrt(window)
