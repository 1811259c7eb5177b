"""The paired t interval, as in Anagnostopoulos, Dalakas and Nikolaidou (2004), section 2."""

import numpy as np

from mcstudy.contract import EQUAL_MEANS, Batch, Facts, Shape
from mcstudy.kernels.means import mean_and_error
from mcstudy.methods._difference import Difference, DifferenceMethod


class PairedT(DifferenceMethod):
    """The t test that the differences of independent pairs have mean zero."""

    @property
    def facts(self) -> Facts:
        return Facts("means", EQUAL_MEANS, "t", first_only=True, normality=True)

    def needs(self, shape: Shape) -> str | None:
        return "n >= 2" if shape.n < 2 else None

    def difference(self, batch: Batch) -> Difference:
        x, y = batch.first_pair()
        n = np.full(len(x), x.shape[1])
        mean, error = mean_and_error(x - y, n, np.zeros(len(x)))
        return Difference(mean, error, n - 1.0)
