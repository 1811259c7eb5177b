"""Moors and Strijbosch (1997), equation (4.7).

X and Y share a gamma component of shape rho sqrt(p q), so rho runs from 0 to sqrt(min(p, q) / max(p, q)).
Both have mean 0 and variance 1. Only the shape can be wrong.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from mcstudy.contract import Batch, Equality, Replications, Scenario, Shape
from mcstudy.kernels.variates import gammas
from mcstudy.parameters import Correlation, Positive, SampleSize


class GammaPair(Scenario):
    """Skewed pairs: standardised gamma variables that share a component. Valid where p = q."""

    n: SampleSize = Field(200, description="pairs")
    rho: Correlation = Field(0.0, description="correlation of X and Y")
    p: Positive = Field(2.0, description="shape of X")
    q: Positive = Field(2.0, description="shape of Y")

    @model_validator(mode="after")
    def _possible(self) -> Self:
        largest = math.sqrt(min(self.p, self.q) / max(self.p, self.q))
        if not 0 <= self.rho <= largest * (1 + 1e-12):
            raise ValueError(
                f"rho: a gamma pair with p = {self.p:g} and q = {self.q:g} needs rho between 0 and "
                f"{largest:.6g}, not {self.rho:g}. Change a level, or leave the cell out with exclude"
            )
        return self

    @property
    def shape(self) -> Shape:
        return Shape(self.n)

    def reference(self) -> Self:
        return self.model_copy(update={"q": self.p})

    def holds(self, equality: Equality) -> bool:
        """Both variables are standardised, so only their shapes can differ."""
        return equality != "distributions" or self.valid

    @property
    def truth(self) -> float:
        return 0.0

    @property
    def real_mean(self) -> float:
        return 0.0

    def cost(self) -> float:
        return 50.0 * self.n

    @classmethod
    def draw(cls, cells: Sequence[Self], replications: Replications) -> Iterator[Batch]:
        key = replications.key("gamma_pair")
        parts = np.empty((3, len(replications), cells[0].n))
        drawn: list[float | None] = [None] * 3
        for cell in cells:
            shared = min(cell.rho * math.sqrt(cell.p * cell.q), cell.p, cell.q)
            for role, shape in enumerate((shared, cell.p - shared, cell.q - shared)):
                if drawn[role] != shape:
                    gammas(key, replications.start, role, shape, parts[role])
                    drawn[role] = shape
            x = (parts[0] + parts[1] - cell.p) / math.sqrt(cell.p)
            y = (parts[0] + parts[2] - cell.q) / math.sqrt(cell.q)
            yield Batch(x, y[:, None])
