"""Bowker's test, as in Moors and Strijbosch (1997), equation (3.1).

The sum over i < j of (n_ij - n_ji)^2 / (n_ij + n_ji) is about chi-square, with a degree of freedom
for each pair of classes that is not empty.
"""

from mcstudy.contract import Batch, Facts, Outcome, Replications
from mcstudy.kernels.contingency import square_table_statistic
from mcstudy.methods._classes import ClassifiedMethod, chi_square_outcome


class Bowker(ClassifiedMethod):
    """The chi-square test that X and Y are exchangeable."""

    @property
    def facts(self) -> Facts:
        return Facts(
            "distributions", "the table of real against simulated classes is symmetric", "χ²", first_only=True
        )

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        x, y = batch.first_pair()
        edges, served = self.edges_for(x, y)
        return chi_square_outcome(*square_table_statistic(x, y, edges, True), served)
