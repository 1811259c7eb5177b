"""Bowker's test, as in Moors and Strijbosch (1997), equation (3.1).

The sum over i < j of (n_ij - n_ji)^2 / (n_ij + n_ji) is about chi-square, with a degree of freedom
for each pair of classes that is not empty.

A class includes its upper edge. With no degree of freedom, p = 1.
"""

from typing import ClassVar

from mcstudy.contract import Facts
from mcstudy.methods._classes import SquareTableMethod


class Bowker(SquareTableMethod):
    """The chi-square test that X and Y are exchangeable."""

    symmetry: ClassVar[bool] = True

    @property
    def facts(self) -> Facts:
        return Facts(
            "distributions", "the table of real against simulated classes is symmetric", "χ²", first_only=True
        )
