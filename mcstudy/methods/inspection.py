"""The inspection approach of Anagnostopoulos, Dalakas and Nikolaidou (2004), section 2.

The model passes if the mean of all its replicates lies within the real mean times 1 +- dr, ends included.

It has no level. Its stored p-value is 0 or 1.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field

from mcstudy.contract import Batch, Facts, Method, Outcome, Replications
from mcstudy.kernels.means import batch_means
from mcstudy.parameters import Positive

_ROUNDING = 4 * np.finfo(float).eps  # so that a mean at an end of the range passes


class Inspection(Method):
    """Checks that the model's mean is near the real one. It has a verdict, the same at every alpha."""

    paired: ClassVar[bool] = False
    gives_p_value: ClassVar[bool] = False

    relative_range: Positive = Field(
        0.05, description="dr: the deviation allowed, as a share of the real mean"
    )

    @property
    def facts(self) -> Facts:
        return Facts(None, "the simulated mean is within a share of the real one", "relative difference")

    def why_undefined(self, batch: Batch) -> str:
        return "the real mean is 0, so a share of it means nothing. Use `--tolerance` with another method."

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        origin = batch.real[:, 0].copy()
        real, simulated = (
            batch_means(np.ascontiguousarray(values).reshape(len(origin), 1, -1), 1, origin)[:, 0]
            for values in (batch.real, batch.simulated)
        )
        size = np.abs(origin + real)
        with np.errstate(divide="ignore", invalid="ignore"):
            deviation = np.where(size > 0, (real - simulated) / size, np.nan)
        passes = np.abs(deviation) <= self.relative_range + _ROUNDING * (1 + self.relative_range)
        return Outcome(np.where(np.isnan(deviation), np.nan, passes), deviation)
