"""Schuirmann's two one-sided t tests of equivalence. Rejecting shows that the model is close enough.

The null hypothesis is |mean X - mean Y| >= tolerance. One test is against each end of the tolerance,
and the p-value is the larger of theirs. So it rejects at alpha when the 1 - 2 alpha interval lies inside.

A relative tolerance r is a share of the real system's true mean, which is not known. The two tests are
then of Y against (1 - r) X and against (1 + r) X, which allows for the error in the real sample's mean.
"""

import math
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from mcstudy.contract import Batch, Facts, Outcome, Replications, Scenario
from mcstudy.kernels.means import mean_and_error
from mcstudy.methods._difference import (
    Difference,
    MeansMethod,
    Paired,
    WhichReplicates,
    allow_paired_as_parameter,
    compared_pair,
    first_values,
    interval_ends,
    paired_difference,
    ratio,
    welch_difference,
)
from mcstudy.parameters import Positive

allow_paired_as_parameter()


class Tost(MeansMethod):
    """The equivalence test. It rejects when the model's mean is shown to be within a tolerance."""

    paired: Paired = True  # type: ignore[misc]
    tolerance: Positive | None = Field(None, description="the largest acceptable error of the mean")
    relative_tolerance: Positive | None = Field(None, description="or that error as a share of the real mean")
    pooled: bool = Field(False, description="for unpaired samples: take their variances to be equal")
    replicates: WhichReplicates = "mean"

    @classmethod
    def settle(cls, values: dict[str, Any]) -> dict[str, Any]:
        return values | {"pooled": False} if values["paired"] is True and values["pooled"] is True else values

    @model_validator(mode="after")
    def _one_tolerance(self) -> Self:
        if (self.tolerance is None) == (self.relative_tolerance is None):
            raise ValueError("tolerance: give either tolerance or relative_tolerance")
        return self

    @property
    def facts(self) -> Facts:
        return Facts(
            "tolerance",
            "the simulated mean is off by the tolerance or more",
            "t",
            "pairs" if self.paired else "samples",
            first_only=self.replicates == "first",
            normality=True,
        )

    def null_holds(self, cell: Scenario) -> bool | None:
        """A model that is off by just the tolerance, but for rounding, is not close enough."""
        truth, limit = cell.truth, self.tolerance
        if self.relative_tolerance is not None:
            limit = None if cell.real_mean is None else self.relative_tolerance * abs(cell.real_mean)
        if truth is None or limit is None:  # a mean that is not known is taken not to be 0
            return False if cell.holds("means") else None
        return abs(truth) >= limit or math.isclose(abs(truth), limit, rel_tol=1e-9)

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        x, y = compared_pair(batch, self.replicates)
        if self.relative_tolerance is None:
            assert self.tolerance is not None
            lower = upper = self._difference(x, y)
            margin = self.tolerance
        else:
            share = self.relative_tolerance * np.sign(x.mean(axis=1, keepdims=True))
            lower, upper = self._difference(x, y, 1 + share), self._difference(x, y, 1 - share)
            margin = 0.0
        t_lower = ratio(lower.estimate + margin, lower.standard_error)
        t_upper = ratio(margin - upper.estimate, upper.standard_error)
        p_lower, p_upper = special.stdtr(lower.df, -t_lower), special.stdtr(upper.df, -t_upper)
        weaker = p_lower >= p_upper
        outcome = Outcome(
            np.maximum(p_lower, p_upper),
            np.where(weaker, t_lower, t_upper),
            (np.where(weaker, lower.df, upper.df),),
        )
        return self.with_interval(outcome, self._difference(x, y)) if self.confidence else outcome

    def interval(self, batch: Batch, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        low, high = interval_ends(self._difference(*compared_pair(batch, self.replicates)), alpha)
        return low[:, None], high[:, None]

    def _difference(self, x: np.ndarray, y: np.ndarray, factor: np.ndarray | float = 1.0) -> Difference:
        """The mean of factor times X, less that of Y."""
        if self.paired:
            return paired_difference(factor * x, y)
        if not self.pooled:
            return welch_difference(factor * x, y)
        n, m = x.shape[1], y.shape[1]
        (_, error_x), (_, error_y) = (
            mean_and_error(side, np.full(len(x), side.shape[1]), first_values(x)) for side in (x, y)
        )
        root_squares = np.hypot(error_x * math.sqrt(n * (n - 1)), error_y * math.sqrt(m * (m - 1)))
        sd = root_squares / math.sqrt(n + m - 2)
        error = sd * np.sqrt(np.square(np.ravel(factor)) / n + 1 / m)
        return Difference(welch_difference(factor * x, y).estimate, error, np.full(len(x), n + m - 2.0))
