"""Moors and Strijbosch (1997), equation (4.5)."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import Field

from mcstudy.contract import Batch, Equality, Replications, Scenario, Shape
from mcstudy.kernels.series import normal_series
from mcstudy.parameters import Correlation, Positive, Real, SampleSize


class Binormal(Scenario):
    """Normal pairs: X is standard normal, and Y has its own mean and spread."""

    optional: ClassVar[tuple[str, ...]] = ("phi",)

    n: SampleSize = Field(200, description="pairs")
    rho: Correlation = Field(0.0, description="correlation of X and Y")
    mu_y: Real = Field(0.0, description="mean of Y")
    sigma_y: Positive = Field(1.0, description="standard deviation of Y")
    phi: float = Field(0.0, gt=-1, lt=1, description="autocorrelation of successive rows, which are AR(1)")

    @property
    def shape(self) -> Shape:
        return Shape(self.n)

    @property
    def family(self) -> Hashable:
        return self.n, self.phi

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
        return 3.0 * self.n

    @classmethod
    def draw(cls, cells: Sequence[Self], replications: Replications) -> Iterator[Batch]:
        series = np.empty((2, len(replications), 1, cells[0].n))
        for source in (0, 1):
            normal_series(
                replications.key("binormal"), replications.start, source, cells[0].phi, series[source]
            )
        x, noise = series[:, :, 0]
        rho, standard = None, noise
        for cell in cells:
            if cell.rho != rho:
                rho = cell.rho
                standard = rho * x + math.sqrt(1 - rho * rho) * noise
            y = cell.sigma_y * standard
            y += cell.mu_y
            yield Batch(x, y[:, None])
