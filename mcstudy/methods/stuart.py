"""Stuart's test, as in Moors and Strijbosch (1997), equations (3.4) and (3.5).

With n_ij pairs in classes (i, j), D_i = n_i. - n_.i, v_ii = n_i. + n_.i - 2 n_ii and
v_ij = -(n_ij + n_ji), the statistic D' V^- D is about chi-square with rank(V) degrees of freedom.

A class includes its upper edge. With no degree of freedom, p = 1.
"""

from typing import ClassVar

from mcstudy.contract import ONE_DISTRIBUTION, Facts
from mcstudy.methods._classes import SquareTableMethod


class Stuart(SquareTableMethod):
    """The chi-square test of equal marginal distributions, for pairs of any distribution."""

    symmetry: ClassVar[bool] = False

    @property
    def facts(self) -> Facts:
        return Facts("distributions", f"{ONE_DISTRIBUTION} over the classes", "χ²", first_only=True)
