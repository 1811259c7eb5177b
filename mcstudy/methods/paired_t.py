"""The paired t interval, as in Anagnostopoulos, Dalakas and Nikolaidou (2004), section 2.

t is the mean of the differences X - Y over its standard error. It assumes that they are normal.
"""

from typing import ClassVar

from mcstudy.contract import EQUAL_MEANS, Batch, Facts
from mcstudy.methods._difference import (
    Difference,
    DifferenceMethod,
    WhichReplicates,
    compared_pair,
    paired_difference,
)


class PairedT(DifferenceMethod):
    """The t test that the differences of independent pairs have mean zero."""

    optional: ClassVar[tuple[str, ...]] = ("confidence", "replicates")

    replicates: WhichReplicates = "first"

    @property
    def facts(self) -> Facts:
        return Facts("means", EQUAL_MEANS, "t", first_only=self.replicates == "first", normality=True)

    def difference(self, batch: Batch) -> Difference:
        return paired_difference(*compared_pair(batch, self.replicates))
