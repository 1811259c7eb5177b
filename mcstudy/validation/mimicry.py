"""How closely a model mimics each real value: Moors and Strijbosch (1997), equations (2.2) and (2.6).

    M = mean((Y - X)^2) / S_x^2
      = [(mean Y - mean X)^2 + (S_y - S_x)^2 + 2 (1 - r) S_x S_y] / S_x^2,

with variances divided by n. The paper gives no interval for unknown S_x. Ours is the jackknife's,
for log M with Student's t, and so allows for the error in S_x and for skewed data.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special


class Mimicry(NamedTuple):
    """M is 0 for a perfect model, and 1 for one that always gives the real mean."""

    value: float
    mean_term: float
    spread_term: float
    correlation_term: float
    ci_low: float
    ci_high: float


def mimicry(real: np.ndarray, simulated: np.ndarray, *, confidence: float = 0.95) -> Mimicry | None:
    """M of n finite pairs, or None if the real values are all equal, as M then has no unit.

    The interval assumes independent pairs. Its ends are NaN below four pairs, and where a single
    pair holds all of the difference or all of the real variation.
    """
    real, simulated = np.asarray(real, float), np.asarray(simulated, float)
    if real.size < 2 or real.min() == real.max():
        return None
    x = real - real[0]
    unit = np.abs(x).max()  # keeps squares from overflowing or vanishing
    x /= unit
    x -= x.mean()
    d = (simulated - real) / unit
    e = d - d.mean()
    var_x, var_d = np.mean(x * x), np.mean(e * e)
    # S_y - S_x from the difference of the variances, which does not cancel when the model is close.
    spread = (2 * np.mean(x * e) + var_d) / (math.sqrt(var_x) + math.sqrt(np.mean((x + e) ** 2)))
    value = float(np.mean(d * d) / var_x)
    terms = d.mean() ** 2, spread**2, max(var_d - spread**2, 0.0)
    mean_term, spread_term, correlation_term = (float(term / var_x) for term in terms)
    return Mimicry(value, mean_term, spread_term, correlation_term, *_interval(value, x, d, confidence))


def _interval(value: float, centred: np.ndarray, d: np.ndarray, confidence: float) -> tuple[float, float]:
    n = d.size
    if n < 4:
        return math.nan, math.nan
    if value == 0:
        return 0.0, 0.0
    # The share of each sum of squares that goes when a pair is left out.
    of_d, of_x = d * d / np.sum(d * d), centred * centred * (n / (n - 1)) / np.sum(centred * centred)
    if max(of_d.max(), of_x.max()) > 1 - 1e-12:
        return math.nan, math.nan
    shifts = np.log1p(-of_d) - np.log1p(-of_x)
    half_width = special.stdtrit(n - 1, (1 + confidence) / 2) * math.sqrt((n - 1) * shifts.var())
    centre = math.log(value)
    with np.errstate(over="ignore"):
        return float(np.exp(centre - half_width)), float(np.exp(centre + half_width))
