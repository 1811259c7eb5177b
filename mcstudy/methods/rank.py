"""Andronov (2002): one real response among the s responses of a model on the same trace.

The response of a run is the mean of its n values. One tail's p-value is
(1 + simulated responses at least as extreme) / (s + 1), and two sides double the smaller. Without
ties, one tail's size is floor((s + 1) alpha) / (s + 1); ties can only lower it.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from mcstudy.contract import Batch, Facts, Method, Outcome, Replications, Scenario, Shape

_ROUNDING = 4 * np.finfo(float).eps  # of the values' size: sums that differ by less are equal


class Rank(Method):
    """The exact test that places the real mean response among the model's s mean responses."""

    tail: Literal["two-sided", "upper", "lower"] = Field(
        "two-sided", description="upper rejects when the real response is too large"
    )

    @property
    def facts(self) -> Facts:
        claim = "the real response is like one more replicate of the model"
        return Facts("distributions", claim, "rank", "ranks", independent_rows=False)

    def null_holds(self, cell: Scenario) -> bool | None:
        """It concerns whole runs, whose means can differ in spread while single values are alike."""
        holds = super().null_holds(cell)
        return None if holds and not cell.valid else holds

    def smallest_p(self, shape: Shape) -> float:
        return (2 if self.tail == "two-sided" else 1) / (shape.s + 1)

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        real, simulated = batch.real[:, None], batch.simulated
        _, s, n = simulated.shape
        excess = np.subtract(simulated, real, order="C").sum(axis=2)
        tie = 0.0
        if n > 1:
            tie = _ROUNDING * np.maximum(np.abs(simulated), np.abs(real), order="C").sum(axis=2)
        above, below = (excess >= -tie).sum(axis=1), (excess <= tie).sum(axis=1)
        extreme = {"upper": 1 + above, "lower": 1 + below, "two-sided": 2 * (1 + np.minimum(above, below))}
        return Outcome(np.minimum(extreme[self.tail] / (s + 1), 1.0), 1 + (below + s - above) / 2)
