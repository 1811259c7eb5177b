"""Anagnostopoulos, Dalakas and Nikolaidou (2004), section 3.

1. Estimate the real series' spectrum by Welch's method, with a 256-point Hann window and the mean left in.
2. omega_max is the least frequency up to which it holds a share 1 - l of the power, and
   m = floor(pi / omega_max), at most 128. Below 2 the method does not apply.
3. Keep every k-th value, from the first on, for m' steps k spread evenly from 1 to m.
4. Compare the means of these m' series with the means of the s model series by Welch's interval.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field

from mcstudy.contract import EQUAL_MEANS, Batch, Facts, Shape
from mcstudy.kernels.means import batch_means, decimated_means
from mcstudy.kernels.spectrum import last_bins, windowed_segments
from mcstudy.methods._difference import Difference, DifferenceMethod, first_values, welch_difference

_WINDOW = np.hanning(256)
_BINS = _WINDOW.size // 2  # bin j is the frequency pi j / 128


class Decimation(DifferenceMethod):
    """Welch's test on decimated copies of one real series. The copies overlap, so it is too liberal."""

    paired: ClassVar[bool] = False

    loss: float = Field(0.05, gt=0, lt=1, description="l: the share of the spectrum's power that may be lost")
    sets: int = Field(5, ge=2, le=_BINS, description="m': the most decimated series to use")

    @property
    def facts(self) -> Facts:
        return Facts("means", EQUAL_MEANS, "t", "series", independent_rows=False, normality=True)

    def needs(self, shape: Shape) -> str | None:
        if shape.n < _WINDOW.size:
            return f"n >= {_WINDOW.size}, the length of the spectrum's window"
        return "s >= 2 model series" if shape.s < 2 else None

    def cautions(self, shape: Shape) -> dict[str, str]:
        return {
            "a liberal test": "decimation can reject a valid model far more often than alpha. "
            "Use `--method batch_means`."
        }

    def why_undefined(self, batch: Batch) -> str:
        if np.ptp(batch.real):
            return "the real series varies too fast to be thinned (m < 2). Use `--method batch_means`."
        return f"the real values are all {batch.real[0, 0]:g}. Check that this is the right column."

    def interval(self, batch: Batch, alpha: float) -> None:
        """Its own is too narrow to be shown as the uncertainty of a user's data."""

    def cost(self, shape: Shape) -> float:
        return 15.0 * shape.n + 1.5 * shape.values

    def degree(self, real: np.ndarray) -> np.ndarray:
        """m for each row of real series. Where it is 1, the replication is undefined."""
        transforms = np.fft.rfft(windowed_segments(np.ascontiguousarray(real), _WINDOW))
        return _BINS // np.maximum(last_bins(transforms, self.loss), 1)

    def difference(self, batch: Batch) -> Difference:
        real = np.ascontiguousarray(batch.real)
        m, origin = self.degree(real), first_values(real)
        x = decimated_means(real, m, self.sets, origin)
        y = batch_means(np.ascontiguousarray(batch.simulated), 1, origin)
        return welch_difference(x, y, np.minimum(m, self.sets))
