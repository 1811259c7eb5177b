"""The two-way analysis of variance of subrun by source, with the contrast of real against simulated.

Each of n subruns has s + 1 responses: the real one and the model's. Take out the means of the subruns
and of the sources, and let MSE be the mean square of what is left, on (n - 1) s degrees of freedom. Then

    t = (mean X - mean Y) / sqrt(MSE (1 + 1 / s) / n).

The model's noise stands in for the real system's. That gains degrees of freedom over `paired_t`, and
makes the test liberal for a model with too little noise. At s = 1 the two tests are the same.
"""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcstudy.contract import EQUAL_MEANS, Batch, Facts, Scenario
from mcstudy.methods._causes import logarithm_cause
from mcstudy.methods._difference import Difference, DifferenceMethod, compared_pair, paired_difference


class Anova(DifferenceMethod):
    """The t test of the real response against the replicates' mean, with their pooled error."""

    transform: Literal["none", "log"] = Field("none", description="applied to all responses first")

    @model_validator(mode="after")
    def _estimates_the_difference(self) -> Self:
        if self.confidence and self.transform == "log":
            raise ValueError("confidence: on logarithms there is no interval for the difference of the means")
        return self

    @property
    def facts(self) -> Facts:
        claim = EQUAL_MEANS if self.transform == "none" else "the means of the logarithms are equal"
        return Facts(
            "means", f"{claim}, taking the model to be as noisy as the real system", "t", normality=True
        )

    def null_holds(self, cell: Scenario) -> bool | None:
        """A scenario knows nothing of its logarithms' means, unless the distributions are equal."""
        if self.transform == "log":
            return cell.holds("distributions") or None
        return super().null_holds(cell)

    def why_undefined(self, batch: Batch) -> str | None:
        return logarithm_cause(batch) if self.transform == "log" else None

    def interval(self, batch: Batch, alpha: float) -> tuple[np.ndarray, np.ndarray] | None:
        return None if self.transform == "log" else super().interval(batch, alpha)

    def difference(self, batch: Batch) -> Difference:
        """MSE is the mean of s variances of orthogonal contrasts among the sources, of which X's is one."""
        if self.transform == "log":
            batch = batch._replace(real=_logarithms(batch.real), simulated=_logarithms(batch.simulated))
        s = batch.simulated.shape[1]
        estimate, error, df = paired_difference(*compared_pair(batch, "mean"))
        root_squares = error / np.sqrt(1 + 1 / s)
        earlier = batch.first_pair()[1]  # the mean of the replicates before the j-th
        for j in range(1, s):
            replicate = np.ascontiguousarray(batch.simulated[:, j])
            contrast_error = paired_difference(replicate, earlier).standard_error
            root_squares = np.hypot(root_squares, contrast_error / np.sqrt(1 + 1 / j))
            earlier = earlier + (replicate - earlier) / (j + 1)
        return Difference(estimate, root_squares * np.sqrt((1 + 1 / s) / s), df * s)


def _logarithms(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))
