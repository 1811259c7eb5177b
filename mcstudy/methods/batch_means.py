"""Welch's interval on the means of batches that do not overlap.

Each series is cut into batches of equal length, and the few values left at its end are not used.
The real series' batch means are compared with those of all s model series.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field

from mcstudy import limits
from mcstudy.contract import EQUAL_MEANS, Batch, Facts, Shape
from mcstudy.kernels.means import batch_means
from mcstudy.methods._difference import Difference, DifferenceMethod, first_values, welch_difference


class BatchMeans(DifferenceMethod):
    """Welch's test on batch means, for long series whose values may be autocorrelated."""

    paired: ClassVar[bool] = False

    batches: int = Field(10, ge=2, le=limits.N, description="batches in each series")

    @property
    def facts(self) -> Facts:
        return Facts("means", EQUAL_MEANS, "t", "series", independent_rows=False, normality=True)

    def needs(self, shape: Shape) -> str | None:
        shortest = min(shape.n, shape.n_simulated or shape.n)
        return f"n >= {self.batches}, a value for each batch" if shortest < self.batches else None

    def cost(self, shape: Shape) -> float:
        return 500.0 + 1.5 * shape.values

    def difference(self, batch: Batch) -> Difference:
        origin = first_values(batch.real)
        x, y = (
            batch_means(np.ascontiguousarray(series), self.batches, origin)
            for series in (batch.real[:, None], batch.simulated)
        )
        return welch_difference(x, y)
