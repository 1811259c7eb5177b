"""The chi-square test of homogeneity, which Moors and Strijbosch (1997) name for independent runs.

With a_i of n real and b_i of m simulated values in class i, the statistic is the sum of
(m a_i - n b_i)^2 / (n m (a_i + b_i)) over the classes that are not empty, and the degrees of freedom
are one fewer than those classes. There is no correction for continuity.

A class includes its upper edge. With no degree of freedom, p = 1.
"""

from typing import ClassVar

from mcstudy.contract import ONE_DISTRIBUTION, Batch, Facts, Outcome, Replications, Shape
from mcstudy.kernels.contingency import homogeneity_statistic
from mcstudy.methods._causes import sample_sizes
from mcstudy.methods._classes import ClassifiedMethod, chi_square_outcome


class Homogeneity(ClassifiedMethod):
    """The chi-square test that two independent samples have one distribution over classes."""

    paired: ClassVar[bool] = False

    @property
    def facts(self) -> Facts:
        return Facts(
            "distributions", f"{ONE_DISTRIBUTION} over the classes", "χ²", "samples", first_only=True
        )

    def cost(self, shape: Shape) -> float:
        return 500.0 + 15.0 * sum(sample_sizes(shape))

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        x, y = batch.first_pair()
        edges, overfull = self.edges_for(x, y)
        return chi_square_outcome(*homogeneity_statistic(x, y, edges), overfull)
