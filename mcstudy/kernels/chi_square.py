"""The upper tail of the chi-square distribution, as the finite sum that whole degrees of freedom allow."""

import math

import numpy as np

from mcstudy.kernels.compiling import kernel

_MOST_DF = 200  # past this the sum is no faster than the general method
_LARGEST_STATISTIC = 1400  # past this its first term underflows


@kernel
def chi_square_tail(statistic: np.ndarray, df: np.ndarray) -> tuple[np.ndarray, bool]:
    """P(chi-square > statistic); 1 with no degree of freedom, and NaN where the sum does not serve.

    The flag says whether there is such a place.
    With h = statistic / 2 it is the sum of exp(-h) h^a / a! over a = df / 2 - 1, df / 2 - 2, ... >= 0,
    plus erfc(sqrt(h)) if df is odd.
    """
    tail, incomplete = np.ones(len(df)), False
    for r in range(len(df)):
        if df[r] > _MOST_DF or statistic[r] > _LARGEST_STATISTIC:
            tail[r], incomplete = np.nan, True
        elif df[r] > 0:
            h, a, total = statistic[r] / 2, 0.0, 0.0
            term = math.exp(-h)
            if int(df[r]) % 2:
                a, total, term = 0.5, math.erfc(math.sqrt(h)), term * math.sqrt(h * (4 / math.pi))
            while a < df[r] / 2:
                total += term
                a += 1
                term *= h / a
            tail[r] = min(total, 1.0)
    return tail, incomplete
