"""Welch's interval, as in Anagnostopoulos, Dalakas and Nikolaidou (2004), section 2.

t is the difference of the means over its standard error, with Welch's degrees of freedom. It assumes normal values.
"""

from typing import ClassVar

from mcstudy.contract import EQUAL_MEANS, Batch, Facts
from mcstudy.methods._difference import (
    Difference,
    DifferenceMethod,
    WhichReplicates,
    compared_pair,
    welch_difference,
)


class Welch(DifferenceMethod):
    """The t test of equal means for two independent samples, whose variances may differ."""

    paired: ClassVar[bool] = False
    optional: ClassVar[tuple[str, ...]] = ("confidence", "replicates")

    replicates: WhichReplicates = "first"

    @property
    def facts(self) -> Facts:
        first_only = self.replicates == "first"
        return Facts("means", EQUAL_MEANS, "t", "samples", first_only=first_only, normality=True)

    def difference(self, batch: Batch) -> Difference:
        return welch_difference(*compared_pair(batch, self.replicates))


class WelchOnEach(Welch):
    """Welch's test on each of several responses, which `validate` chooses for independent samples."""

    multivariate: ClassVar[bool] = True
