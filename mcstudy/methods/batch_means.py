"""A t interval on the means of batches that do not overlap.

Each series is cut into batches of equal length, and the few values left at its end are not used.
The real series' batch means are compared with those of all s model series, by Welch's test.
With `paired`, each is compared with the model's mean of the same batch, by the paired t test.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field

from mcstudy import limits
from mcstudy.contract import EQUAL_MEANS, Basis, Batch, Facts, Shape
from mcstudy.kernels.means import batch_means
from mcstudy.methods._causes import sample_sizes
from mcstudy.methods._difference import (
    Difference,
    DifferenceMethod,
    Paired,
    allow_paired_as_parameter,
    compared_pair,
    first_values,
    paired_difference,
    welch_difference,
)

allow_paired_as_parameter()


class BatchMeans(DifferenceMethod):
    """A t test on batch means, for long series whose values may be autocorrelated."""

    optional: ClassVar[tuple[str, ...]] = ("confidence", "paired")

    batches: int = Field(10, ge=2, le=limits.N, description="batches in each series")
    paired: Paired = False  # type: ignore[misc]

    @property
    def facts(self) -> Facts:
        basis: Basis = "pairs" if self.paired else "series"
        return Facts("means", EQUAL_MEANS, "t", basis, independent_rows=False, normality=True)

    def needs(self, shape: Shape) -> str | None:
        shortest = min(sample_sizes(shape))
        return f"n >= {self.batches}, a value for each batch" if shortest < self.batches else None

    def cost(self, shape: Shape) -> float:
        return 500.0 + 1.5 * shape.values

    def difference(self, batch: Batch) -> Difference:
        origin = first_values(batch.real)
        if self.paired:
            pair = compared_pair(batch, "mean")
            return paired_difference(*(batch_means(side[:, None], self.batches, origin) for side in pair))
        x, y = (
            batch_means(np.ascontiguousarray(series), self.batches, origin)
            for series in (batch.real[:, None], batch.simulated)
        )
        return welch_difference(x, y)
