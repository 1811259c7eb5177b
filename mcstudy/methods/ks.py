"""The two-sample Kolmogorov-Smirnov test, which Moors and Strijbosch (1997) name for independent runs.

D is the largest gap between the two empirical distribution functions. Its p-value is that of
continuous data, so with ties the test is conservative. It is exact, but for large samples of unequal size.
"""

import functools
import math
from typing import ClassVar

import numpy as np
from scipy import special

from mcstudy.contract import ONE_DISTRIBUTION, Batch, Facts, Method, Outcome, Replications, Shape
from mcstudy.kernels.smirnov import equal_sizes_tail, largest_gaps, lattice_tail
from mcstudy.methods._causes import sample_sizes

_MANY = 30  # with so many values in each sample, the least p-value is below 1e-16
_LATTICE_POINTS = 2e8  # about a second's work, and more than any two samples of 10,000 need


class Ks(Method):
    """The Kolmogorov-Smirnov test that two independent samples have one distribution."""

    paired: ClassVar[bool] = False

    @property
    def facts(self) -> Facts:
        return Facts("distributions", ONE_DISTRIBUTION, "D", "samples", first_only=True)

    def smallest_p(self, shape: Shape) -> float:
        n, m = sample_sizes(shape)
        return _tail(max(n, m), min(n, m), n * m) if min(n, m) < _MANY else 0.0

    def cost(self, shape: Shape) -> float:
        return 200.0 + 15.0 * sum(sample_sizes(shape))

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        x, y = (np.sort(values, axis=1) for values in batch.first_pair())
        n, m = x.shape[1], y.shape[1]
        gaps = largest_gaps(x, y)
        distinct, which = np.unique(gaps, return_inverse=True)
        tails = np.array([_tail(max(n, m), min(n, m), gap) for gap in distinct.tolist()])
        return Outcome(tails[which], gaps / (n * m))


@functools.lru_cache(maxsize=2**16)
def _tail(n: int, m: int, gap: int) -> float:
    """P(n m D >= gap) for n >= m: exact, or else Kolmogorov's limit with Hodges' (1958) correction."""
    if n == m:
        return _tidy(equal_sizes_tail(n, gap // n))
    if min(n * m, 2 * gap) <= _LATTICE_POINTS:
        return _tidy(lattice_tail(n, m, gap))
    return float(special.kolmogorov((gap + (n + 2 * m) / 6) / math.sqrt(n * m * (n + m))))


def _tidy(p_value: float) -> float:
    """Drop the rounding error, so that an exact tail of 1 / 10 rejects at alpha = 0.1."""
    return float(f"{p_value:.13g}")
