"""Kleijnen, Bettonvil and Van Groenendaal's test, as in Moors and Strijbosch (1997), equation (4.4).

Regress D = X - Y on Q = X + Y. Equal means and variances make both coefficients zero, and then

    F = ((sum D^2 - SSE) / 2) / (SSE / (n - 2))

has the F distribution with 2 and n - 2 degrees of freedom if the pairs are normal.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from mcstudy.contract import Batch, Facts, Method, Outcome, Replications, Scenario, Shape
from mcstudy.kernels.statistics import f_tail, regression_f
from mcstudy.methods._causes import logarithm_cause


class Kleijnen(Method):
    """The regression F test of equal means and equal variances, for normal pairs."""

    transform: Literal["none", "log"] = Field("none", description="applied to both responses first")

    @property
    def facts(self) -> Facts:
        return Facts(
            "means and variances",
            "the means are equal, and so are the variances",
            "F",
            first_only=True,
            normality=True,
        )

    def needs(self, shape: Shape) -> str | None:
        return "n >= 3" if shape.n < 3 else None

    def null_holds(self, cell: Scenario) -> bool | None:
        """A scenario knows nothing of its logarithms' moments, unless the distributions are equal."""
        if self.transform == "log":
            return cell.holds("distributions") or None
        return super().null_holds(cell)

    def why_undefined(self, batch: Batch) -> str | None:
        first = batch._replace(simulated=batch.simulated[:, :1])
        return logarithm_cause(first) if self.transform == "log" else None

    def cost(self, shape: Shape) -> float:
        return 50.0 + (20.0 if self.transform == "log" else 0.6) * shape.n

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        x, y = batch.first_pair()
        if self.transform == "log":
            x, y = _logarithms(x, y)
        f, df = regression_f(x, y), x.shape[1] - 2
        return Outcome(f_tail(f, df), f, (2, df))


def _logarithms(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Logarithms in units of the first X, which F ignores; NaN where a value is not positive."""
    unit = np.where((x > 0).all(axis=1) & (y > 0).all(axis=1), x[:, 0], np.nan)[:, None]
    return np.log(x / unit), np.log(y / unit)
