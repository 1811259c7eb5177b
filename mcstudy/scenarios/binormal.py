"""Moors and Strijbosch (1997), equation (4.5)."""

import math
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from pydantic import Field

from mcstudy.contract import Batch, Replications, Scenario, Shape
from mcstudy.kernels.variates import normals
from mcstudy.parameters import Correlation, Positive, Real, SampleSize


class Binormal(Scenario):
    """Normal pairs: X is standard normal, and Y has its own mean and spread."""

    n: SampleSize = Field(200, description="pairs")
    rho: Correlation = Field(0.0, description="correlation of X and Y")
    mu_y: Real = Field(0.0, description="mean of Y")
    sigma_y: Positive = Field(1.0, description="standard deviation of Y")

    @property
    def shape(self) -> Shape:
        return Shape(self.n)

    def reference(self) -> Self:
        return self.model_copy(update={"mu_y": 0.0, "sigma_y": 1.0})

    def cost(self) -> float:
        return 3.0 * self.n

    @classmethod
    def draw(cls, cells: Sequence[Self], replications: Replications) -> Iterator[Batch]:
        x, noise = np.empty((2, len(replications), cells[0].n))
        key = replications.key("binormal")
        normals(key, replications.start, 0, x)
        normals(key, replications.start, 1, noise)
        rho, standard = None, noise
        for cell in cells:
            if cell.rho != rho:
                rho = cell.rho
                standard = rho * x + math.sqrt(1 - rho * rho) * noise
            y = cell.sigma_y * standard
            y += cell.mu_y
            yield Batch(x, y[:, None])
